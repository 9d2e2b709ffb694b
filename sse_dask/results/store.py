"""A Zarr store, and the checkpoints inside it from which its arrays are made.

Zarr has no transaction across arrays, so the truth is one file per point, replaced atomically by a single writer.
The public arrays are rebuilt from those files, in a staging folder, and moved into place.
"""

import json
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import filelock
import numpy as np
import xarray as xr

from sse_dask.errors import InputError, StoreError
from sse_dask.results.dataset import FORMAT, Results
from sse_dask.results.record import Record, read_record, write_record
from sse_dask.spec.run import Run
from sse_dask.statistics.verdict import Verdict

PRIVATE = "_checkpoints"
_METADATA = (".zattrs", ".zgroup", ".zmetadata")


@dataclass(frozen=True)
class Manifest:
    run: Run
    merged_seeds: tuple[int, ...] = ()


def write_zarr(ds: xr.Dataset, path: str | os.PathLike) -> None:
    """Zarr format 2, which every version of xarray opens without a warning."""
    # With NaN as the fill value, a chunk that goes missing cannot pass for zeros.
    encoding = {name: {"_FillValue": complex(np.nan, np.nan)} for name in ds.variables if ds[name].dtype.kind == "c"}
    ds.drop_encoding().to_zarr(path, mode="w", zarr_format=2, consolidated=True, encoding=encoding)


def _check_format(path: Path, version: Any) -> None:
    if version != FORMAT:
        raise InputError(f"{path} has store format {version}, and this sse-dask reads format {FORMAT}. Upgrade it.")


class Store:
    def __init__(self, path: str | os.PathLike) -> None:
        self.path = Path(path).expanduser()
        self._private = self.path / PRIVATE
        self._points, self._manifest = self._private / "points", self._private / "run.json"
        self._stale = self._private / "stale"  # present while the public arrays lag behind the checkpoints

    def exists(self) -> bool:
        """Whether it holds anything of a run, even if that has lost its manifest."""
        published = self._private.is_dir() and (self.path / ".zmetadata").exists()
        return self._manifest.exists() or published or any(self._points.glob("*.npz"))

    def manifest(self) -> Manifest:
        if not self.exists():
            raise InputError(
                f"{self.path} " + ("is not an sse-dask store." if self.path.exists() else "does not exist.")
            )
        try:
            entries = json.loads(self._manifest.read_bytes())
            version, table, seeds = entries["format"], entries["run"], tuple(entries["merged_seeds"])
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise StoreError(
                f"{self._manifest} is missing or damaged ({error}). The arrays still open with xarray.open_zarr. "
                "Restore that file, or start again with --overwrite."
            ) from None
        _check_format(self.path, version)
        return Manifest(Run.from_table(table), seeds)

    def read(self, key: str, label: str) -> Record | None:
        path = self._points / f"{key}.npz"
        try:
            with path.open("rb") as file:
                record = read_record(file)
            if record.key != key:
                raise ValueError("it holds another point")
        except FileNotFoundError:
            return None
        except Exception as error:
            raise StoreError(
                f"The checkpoint of {label} is damaged ({error}). The other points are intact. "
                f"Delete {path} and run again to compute that point anew."
            ) from None
        return record

    def load(self) -> xr.Dataset:
        """The dataset as of the last commit, also while a run is writing or after one was killed."""
        if not self._stale.exists() and (self.path / ".zmetadata").exists():
            try:
                ds = xr.open_zarr(self.path, chunks=None).load()
            except Exception as error:
                if not self.exists():
                    raise StoreError(f"{self.path} is damaged: {error}") from None
            else:
                if "format_version" not in ds.attrs:
                    raise InputError(f"{self.path} is a Zarr store, but not the result of an sse-dask run.")
                _check_format(self.path, ds.attrs["format_version"])
                return ds
        manifest = self.manifest()
        run, results = manifest.run, Results(manifest.run, manifest.merged_seeds)
        for index in run.indices():
            problem = run.problem(index)
            try:
                record = self.read(problem.key, run.label(index))
            except StoreError as error:
                record = Record(problem.key, run.goal_key, (), Verdict("failed", str(error)))
            if record is not None:
                results.put(index, problem, record)
        return results.dataset()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise StoreError(
                f"Cannot write to {self.path}: {error.strerror or error}. What was committed before is intact. "
                "Free some disk space or mend the permissions, then run the same command to resume."
            ) from None

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Be the store's only writer. The lock dies with the process, so a killed run leaves none behind."""
        if self.path.exists() and not (self.path.is_dir() and (self._private.is_dir() or not any(self.path.iterdir()))):
            raise InputError(f"{self.path} exists and is not an sse-dask store. It is never overwritten.")
        is_new = not self.path.exists()
        with self._writing():
            self._points.mkdir(parents=True, exist_ok=True)
            lock = filelock.FileLock(self._private / "lock")
            try:
                lock.acquire(timeout=0)
            except filelock.Timeout:
                raise InputError(f"{self.path} is locked: another run is writing to it.") from None
        try:
            yield
        except InputError:
            if is_new and not any(self._points.iterdir()):  # bad input leaves nothing behind
                shutil.rmtree(self.path, ignore_errors=True)
            raise
        finally:
            lock.release()

    def admit(self, run: Run) -> Run:
        """``run`` with the stored seed if it has none. Refuses a run that would mix with or drop what is stored."""
        manifest = self.manifest()
        if manifest.merged_seeds:
            raise InputError(f"{self.path} is a merge of several seeds. Extend one of its inputs, then merge again.")
        seed = manifest.run.sampling.seed
        differences = run.differences(manifest.run)
        if run.sampling.seed not in (None, seed):
            differences.append(f"sampling.seed is {seed} in the store and {run.sampling.seed} here")
        if differences:
            raise InputError(
                f"{self.path} holds a different run: {'; '.join(differences)}. To add points, list the stored values "
                "too. Otherwise choose another store, or replace this one with --overwrite (overwrite=True)."
            )
        return run.with_seed(seed)

    def begin(self, manifest: Manifest, *, fresh: bool) -> None:
        with self._writing():
            self._stale.touch()
            if fresh:
                self._withdraw()
                self._manifest.unlink(missing_ok=True)
            for path in list(self._points.iterdir()):
                if fresh or path.suffix == ".tmp":
                    path.unlink()
        # As a Zarr group, the folder is passed over quietly by readers that list the store.
        self._replace(self._private / ".zgroup", lambda file: file.write(b'{"zarr_format": 2}'))
        entries = {"format": FORMAT, "run": manifest.run.table(), "merged_seeds": manifest.merged_seeds}
        self._replace(self._manifest, lambda file: file.write(json.dumps(entries).encode()))

    def _replace(self, path: Path, write: Callable[[IO[bytes]], Any]) -> None:
        temporary = path.with_name(path.name + ".tmp")
        with self._writing():
            try:
                with temporary.open("wb") as file:
                    write(file)
                    file.flush()
                    os.fsync(file.fileno())
                os.replace(temporary, path)
            finally:
                with suppress(OSError):
                    temporary.unlink(missing_ok=True)

    def commit(self, record: Record) -> None:
        self._replace(self._points / f"{record.key}.npz", lambda file: write_record(record, file))

    def _withdraw(self) -> None:
        """Remove the public arrays, metadata first, so that no reader ever sees old and new ones mixed."""
        for name in reversed(_METADATA):
            (self.path / name).unlink(missing_ok=True)
        for array in list(self.path.glob("*/.zarray")):
            shutil.rmtree(self._private / "old", ignore_errors=True)
            array.parent.rename(self._private / "old")
        shutil.rmtree(self._private / "old", ignore_errors=True)

    def publish(self, ds: xr.Dataset, *, final: bool) -> None:
        staging = self._private / "staging"
        with self._writing():
            try:
                write_zarr(ds, staging)
                self._withdraw()
                for name in (*map(str, ds.variables), *_METADATA):
                    shutil.rmtree(self.path / name, ignore_errors=True)
                    os.replace(staging / name, self.path / name)
            finally:
                shutil.rmtree(staging, ignore_errors=True)
            if final:
                self._stale.unlink()


def load(store: str | os.PathLike) -> xr.Dataset:
    """The dataset in a store, in memory. Unlike ``xarray.open_zarr``, it is up to date during a run or after a kill."""
    return Store(store).load()
