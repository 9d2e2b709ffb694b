"""Results as CSV and netCDF."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from sse_dask.errors import InputError
from sse_dask.front.series import as_dataset, scanned_dimensions
from sse_dask.paths import PathName, local_path, write_output
from sse_dask.results.labels import RUNNING, unused_name
from sse_dask.results.reading import trusted


def _real(ds: xr.Dataset) -> xr.Dataset:
    """Neither format has a portable complex type."""
    variables: dict[Hashable, xr.DataArray] = {}
    for name, variable in ds.data_vars.items():
        if variable.dtype.kind != "c":
            variables[name] = variable
            continue
        for part, values in (("real", variable.real), ("imag", variable.imag)):
            long_name = f"{part} part of the {variable.attrs.get('long_name', name)}"
            variables[unused_name(f"{name}_{part}", ds)] = values.assign_attrs(long_name=long_name)
    return xr.Dataset(variables, attrs=ds.attrs).drop_encoding()


def _table(ds: xr.Dataset) -> pd.DataFrame:
    """A row for each point and output time, and a column for each entry of each variable."""
    rows = [*scanned_dimensions(ds), *(dim for dim in RUNNING if dim in ds.dims)]
    variables = _real(ds).drop_vars("advice", errors="ignore")
    if "trusted_until" in ds and "time" in ds.coords:
        variables[unused_name("trusted", ds)] = trusted(ds)
    columns = {}
    for name, variable in variables.data_vars.items():
        inner = [dim for dim in variable.dims if dim not in rows]
        for index in np.ndindex(*(ds.sizes[dim] for dim in inner)):
            labels = "".join(f"[{ds[dim].values[i]}]" for dim, i in zip(inner, index))
            columns[f"{name}{labels}"] = variable.isel(dict(zip(inner, index)), drop=True)
    if not rows:  # one point at one time
        return xr.Dataset(columns).expand_dims("point").to_dataframe()
    return xr.Dataset(columns).to_dataframe(dim_order=rows)


def export(ds: xr.Dataset | xr.DataArray, path: PathName) -> None:
    """Write the result ``ds``, or any part of one, to ``path``.

    A ``.csv`` file has a row for each point and output, and a ``.nc`` file is netCDF. Both hold a complex variable in
    two parts, such as ``rho_real`` and ``rho_imag``.
    """
    result = as_dataset(ds, "export")
    output = local_path(path, "The output")
    suffix = output.suffix.lower()
    if suffix == ".csv":
        write_output(output, _table(result).to_csv)
    elif suffix == ".nc":
        write_output(output, lambda file: _real(result).to_netcdf(file, engine="h5netcdf"))  # type: ignore[call-overload]
    else:
        raise InputError(f"The output is {path}, but its name must end in .csv or .nc.")
