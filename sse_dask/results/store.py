"""A Zarr store, and the checkpoints inside it from which its arrays are made.

Zarr has no transaction across arrays, so the truth is one file per point, replaced atomically by a single writer.
The public arrays are rebuilt from those files, in a staging folder, and moved into place. The marker ``stale`` is on
the disk before anything changes, and leaves it only after the arrays have arrived there.
"""

import errno
import json
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import xarray as xr

from sse_dask import paths
from sse_dask.errors import InputError, StoreError
from sse_dask.paths import PathName
from sse_dask.physics.inputs.values import Axis
from sse_dask.results.arrays import case_twins, read_zarr, write_zarr
from sse_dask.results.dataset import Results
from sse_dask.results.lock import only_writer
from sse_dask.results.record import Record, read_record, write_record
from sse_dask.results.summary import PRIVATE, STALE, is_published
from sse_dask.results.verification import second_key
from sse_dask.spec.run import Run
from sse_dask.spec.scan import Scan
from sse_dask.statistics.verdict import Verdict
from sse_dask.version import FORMAT

_PRIVATE_NAMES = {"points", "run.json", "stale", "lock", "lock.held", "staging", "old", ".zgroup"}
_METADATA = (".zattrs", ".zgroup", ".zmetadata")


@dataclass(frozen=True)
class Manifest:
    scan: Scan
    merged_seeds: tuple[int, ...] = ()


def _axes(run: Run) -> dict[str, Axis]:
    return run.axes | run.question.axes()


def _check_format(path: Path, version: object) -> None:
    if version not in range(1, FORMAT + 1):
        raise InputError(f"{path} has store format {version}, and this sse-dask reads up to {FORMAT}. Upgrade it.")


class Store:
    def __init__(self, path: PathName) -> None:
        self.path = paths.local_path(path, "The store")
        self._private = self.path / PRIVATE
        self._points, self._manifest = self._private / "points", self._private / "run.json"
        self._stale = self._private / STALE

    def exists(self) -> bool:
        """Return whether the folder holds anything of a run, even of one that has lost its manifest."""
        published = self._private.is_dir() and (self.path / ".zmetadata").exists()
        return self._manifest.exists() or published or any(self._points.glob("*.npz"))

    def _is_ours(self) -> bool:
        """Return whether the path is a store, the start of one, or free to become one.

        Other programs have folders named _checkpoints too, so that name alone does not tell.
        """
        if not os.path.lexists(self.path):
            return True
        if not self.path.is_dir():
            return False
        names = {entry.name for entry in self.path.iterdir()}
        if not self._private.is_dir():
            return not names
        private_names = {entry.name for entry in self._private.iterdir()}
        if self._points.is_dir() and ".zgroup" in private_names:
            return True
        has_checkpoints = self._points.is_dir() and any(self._points.iterdir())
        if has_checkpoints or self._manifest.exists():  # a copy that has lost its hidden files
            return self._manifest.is_file() and b'"merged_seeds"' in self._manifest.read_bytes()
        return names == {PRIVATE} and all(name in _PRIVATE_NAMES or name.endswith(".tmp") for name in private_names)

    def manifest(self) -> Manifest:
        if not self.exists():
            problem = "is not an sse-dask store" if self.path.exists() else "does not exist"
            raise InputError(f"{self.path} {problem}.")
        try:
            with paths.open_for_reading(self._manifest) as file:
                entries = json.load(file)
            version, seeds = entries["format"], tuple(entries["merged_seeds"])
            _check_format(self.path, version)
            scan = Scan.from_table(entries["scan"]) if "scan" in entries else Scan.of(Run.from_table(entries["run"]))
        except InputError:
            raise
        except (OSError, ValueError, LookupError, TypeError) as error:
            raise StoreError(
                f"{self._manifest} is missing or damaged ({error}). The arrays still open with xarray.open_zarr. "
                "Restore that file, or start again with --overwrite."
            ) from None
        for run, name in product(scan.runs.values(), entries.get("float32", ())):
            _axes(run)[name].is_float32 = True
        return Manifest(scan.with_runs(lambda run: replace(run, scheme=entries.get("scheme", 1))), seeds)

    def read(self, key: str, label: str) -> Record | None:
        path = self._points / f"{key}.npz"
        try:
            with paths.open_for_reading(path) as file:
                record = read_record(file)
            if record.key != key:
                raise ValueError("it holds another point")
        except FileNotFoundError:
            return None
        except Exception as error:
            if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
                raise StoreError(f"{path} cannot be read: {error.strerror}. It may be intact, so keep it.") from None
            raise StoreError(
                f"The checkpoint of {label} is damaged ({error}). The other points are intact. "
                f"Delete {path} and run again to compute that point anew."
            ) from None
        return record

    def read_second(self, key: str, label: str) -> Record | None:
        """Return the record of a point's second answer, given the key of its first."""
        return self.read(second_key(key), f"the second answer at {label}")

    def load(self) -> xr.Dataset:
        """Return the dataset as of the last commit, also while a run is writing or after one was killed."""
        published = self._published()
        if published is not None:
            return published
        manifest = self.manifest()
        scan, results = manifest.scan, Results(manifest.scan, manifest.merged_seeds)
        for point in map(scan.point, scan.indices()):
            try:
                record = self.read(point.key, point.label)
            except StoreError as error:
                record = Record(point.key, point.run.goal_key, (), Verdict("failed", str(error)))
            try:
                second = self.read_second(point.key, point.label)
            except StoreError as error:
                second = Record(second_key(point.key), "", (), Verdict("failed", str(error)))
            if record is not None:
                results.put(point, record, second)
        return results.dataset()

    def _published(self) -> xr.Dataset | None:
        """Return the dataset in the public arrays, or None if they cannot be relied on."""
        if not is_published(self.path):
            return None
        try:
            ds = read_zarr(self.path)
        except Exception as error:
            if self.exists():
                return None
            raise StoreError(f"{self.path} is damaged: {error}") from None
        if "format_version" not in ds.attrs:
            raise InputError(f"{self.path} is a Zarr store, but not the result of an sse-dask run.")
        _check_format(self.path, ds.attrs["format_version"])
        # A copy to a disk that ignores case mixes up names that differ only in case. A store written there
        # has them renamed.
        may_be_mixed = case_twins(ds.variables) or "renamed" in ds.attrs
        return None if may_be_mixed and self._manifest.exists() else ds

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise StoreError(
                f"Cannot write to {self.path}: {paths.describe_failure(error)}. What was committed before is intact. "
                "Free some disk space or mend the permissions, then run the same command to resume."
            ) from None

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the lock that makes this run the store's only writer, and create the folder if it is new."""
        with ExitStack() as stack:
            with self._writing():
                if not self._is_ours():
                    raise InputError(f"{self.path} exists and is not an sse-dask store. It is never overwritten.")
                is_new = not self.path.exists()
                paths.make_folder(self._points)
                stack.enter_context(only_writer(self._private / "lock", self.path))
            try:
                yield
            except InputError:
                if is_new and not any(self._points.iterdir()):  # bad input leaves nothing behind
                    paths.discard_folder(self.path)
                raise

    def admit(self, scan: Scan) -> Scan:
        """Return ``scan`` as it continues this store. Refuse one that would mix with or drop what is stored."""
        manifest = self.manifest()
        if manifest.merged_seeds:
            raise InputError(f"{self.path} is a merge of several seeds. Extend one of its inputs, then merge again.")
        stored = manifest.scan
        scan, seed = scan.adopting(stored), stored.sampling.seed
        differences = scan.differences(stored)
        if scan.sampling.seed not in (None, seed):
            differences.append(f"sampling.seed is {seed} in the store and {scan.sampling.seed} here")
        if differences:
            raise InputError(
                f"{self.path} holds a different run: {'; '.join(differences)}. To add points, list the stored values "
                "too. Otherwise choose another store, or replace this one with --overwrite (overwrite=True)."
            )
        return scan.with_runs(lambda run: replace(run.with_seed(seed), scheme=stored.first.scheme))

    def begin(self, manifest: Manifest, *, fresh: bool) -> None:
        scan, run = manifest.scan, manifest.scan.first
        entries = {
            "format": FORMAT,
            **({"scan": scan.table()} if scan.grid.coordinates else {"run": run.table()}),
            "merged_seeds": manifest.merged_seeds,
            "scheme": run.scheme,
            "float32": [
                name
                for name in _axes(run)
                if all(getattr(_axes(each).get(name), "is_float32", False) for each in scan.runs.values())
            ],
        }
        with self._writing():
            # As a Zarr group, the folder is passed over quietly by readers that list the store.
            self._write(self._private / ".zgroup", b'{"zarr_format": 2}')
            self._write(self._stale, b"")
            if fresh:
                self._withdraw()
            for path in list(self._points.iterdir()):
                if fresh or path.suffix == paths.PARTIAL_SUFFIX:
                    paths.remove_file(path)
            paths.sync(self._points)  # no checkpoint of an earlier run may outlast its manifest
            self._write(self._manifest, json.dumps(entries).encode())

    def _write(self, path: Path, content: bytes) -> None:
        paths.write_atomically(path, lambda file: file.write(content))

    def commit(self, record: Record) -> None:
        with self._writing():
            paths.write_atomically(self._points / f"{record.key}.npz", lambda file: write_record(record, file))

    def _withdraw(self) -> None:
        """Remove the public arrays, metadata first, so that no reader ever sees old and new ones mixed."""
        for name in reversed(_METADATA):
            paths.remove_file(self.path / name)
        paths.sync(self.path)
        for array in list(self.path.glob("*/.zarray")):
            paths.discard_folder(self._private / "old")
            paths.move(array.parent, self._private / "old")
        paths.discard_folder(self._private / "old")

    def publish(self, ds: xr.Dataset, *, final: bool) -> None:
        staging = self._private / "staging"
        with self._writing():
            paths.discard_folder(staging)
            try:
                write_zarr(ds, staging)
                paths.sync_tree(staging)
                self._withdraw()
                for array in [entry for entry in staging.iterdir() if entry.is_dir()]:
                    paths.discard_folder(self.path / array.name)
                    paths.move(array, self.path / array.name)
                paths.sync(self.path)
                for name in _METADATA:
                    paths.move(staging / name, self.path / name)
                paths.sync(self.path)
            finally:
                paths.discard_folder(staging)
            if final:
                paths.remove_file(self._stale)
                paths.sync(self._private)


def load(store: PathName) -> xr.Dataset:
    """Read the result in a store into memory.

    Unlike ``xarray.open_zarr``, this is up to date while a run is writing and after one was killed.

    Parameters
    ----------
    store : str or path
        The Zarr folder that a run or a merge has written.

    Returns
    -------
    xarray.Dataset
        The result as of the last checkpoint of each point. Unfinished points have the status ``pending``.

    Raises
    ------
    InputError
        If there is no sse-dask store at this path, or its format is newer than this version reads.
    StoreError
        If the store is too damaged to be read.

    Examples
    --------
    >>> import tempfile, sse_dask as sse
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     store = f"{folder}/spin.zarr"
    ...     _ = sse.simulate(sse.Spin(), sse.OhmicBath(0, 10), [0, 1, 2], tolerance=0.01, seed=1, store=store)
    ...     ds = sse.load(store)
    >>> ds.sz.values.ravel().round(3).tolist()
    [1.0, 0.54, -0.416]
    """
    return Store(store).load()
