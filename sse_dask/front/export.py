"""Results as CSV and netCDF."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sse_dask.errors import InputError
from sse_dask.results.dataset import running_dimension, trusted


def write_file(path: str | os.PathLike, write: Callable[[Path], Any]) -> None:
    """Write beside ``path`` and then rename, so that a failure leaves an earlier file whole."""
    path = Path(path)
    partial = path.with_name(f".{os.getpid()}-{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            write(partial)
            os.replace(partial, path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from None


def _real(ds: xr.Dataset) -> xr.Dataset:
    """Neither format has a portable complex type."""
    variables = {}
    for name, variable in ds.drop_dims("group", errors="ignore").data_vars.items():
        if variable.dtype.kind != "c":
            variables[name] = variable
            continue
        for part, values in (("real", variable.real), ("imag", variable.imag)):
            variables[f"{name}_{part}"] = values.assign_attrs(long_name=f"{part} part of the {variable.long_name}")
    return xr.Dataset(variables, attrs=ds.attrs).drop_encoding()


def _table(ds: xr.Dataset) -> Any:
    """A row for each point and output time, and a column for each entry of each variable."""
    rows = (*ds["status"].dims, running_dimension(ds))
    columns = {}
    for name, variable in _real(ds).assign(trusted=trusted(ds)).drop_vars("advice").data_vars.items():
        inner = [dim for dim in variable.dims if dim not in rows]
        for index in np.ndindex(*(ds.sizes[dim] for dim in inner)):
            labels = "".join(f"[{ds[dim].values[i]}]" for dim, i in zip(inner, index))
            columns[f"{name}{labels}"] = variable.isel(dict(zip(inner, index)), drop=True)
    return xr.Dataset(columns).to_dataframe(dim_order=rows)


def export(ds: xr.Dataset, path: str | os.PathLike) -> None:
    """Write a result as ``.csv`` or ``.nc``, with ``rho`` as ``rho_real`` and ``rho_imag``."""
    suffix = Path(path).suffix.lower()
    if suffix == ".csv":
        write_file(path, _table(ds).to_csv)
    elif suffix == ".nc":
        write_file(path, lambda file: _real(ds).to_netcdf(file, engine="h5netcdf"))
    else:
        raise InputError(f"The output is {path}, but its name must end in .csv or .nc.")
