"""A dataset as a Zarr group in a folder."""

import logging
from collections.abc import Hashable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

log = logging.getLogger("sse_dask")

# A smaller dataset is first encoded in memory. On a disk, Zarr's many small requests take over twice as long.
BUFFERED_BYTES = 2**25


def write_zarr(ds: xr.Dataset, folder: Path) -> None:
    """Write ``ds`` into a new folder, in Zarr format 2, which every version of xarray opens without a warning."""
    from zarr.storage import LocalStore, MemoryStore

    folder.mkdir()
    twins = case_twins(ds.variables)
    if twins and ignores_case(folder):
        renamed = {name: f"{name}_{i}" for i, name in enumerate(twins, 2)}
        log.warning("This disk ignores letter case, so plain Zarr shows %s. sse_dask.load has the true names.", renamed)
        ds = ds.rename(renamed).assign_attrs(renamed=renamed)
    # With NaN as the fill value, a chunk that goes missing cannot pass for zeros.
    encoding = {name: {"_FillValue": complex(np.nan, np.nan)} for name in ds.variables if ds[name].dtype.kind == "c"}
    files: dict[str, Any] = {}
    store = MemoryStore(files) if ds.nbytes < BUFFERED_BYTES else LocalStore(folder)
    ds.drop_encoding().to_zarr(store, mode="w-", zarr_format=2, consolidated=True, encoding=encoding)
    for name, content in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(content.to_bytes())


def read_zarr(folder: Path) -> xr.Dataset:
    from zarr.storage import LocalStore

    return xr.open_zarr(LocalStore(folder, read_only=True), chunks=None).load()


def case_twins(names: Iterable[Hashable]) -> list[str]:
    """Return the names that differ from an earlier one only in letter case.

    Each array is a folder, and on macOS two such folders are the same one.
    """
    seen, twins = set(), []
    for name in map(str, names):
        if name.casefold() in seen:
            twins.append(name)
        seen.add(name.casefold())
    return twins


def ignores_case(folder: Path) -> bool:
    probe = folder / "probe"
    probe.mkdir()
    try:
        return (folder / "PROBE").exists()
    finally:
        probe.rmdir()
