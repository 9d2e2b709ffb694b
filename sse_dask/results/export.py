"""Results as CSV and netCDF."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from sse_dask.errors import InputError
from sse_dask.paths import PathName, local_path, write_output
from sse_dask.results.labels import LABELS, is_of_heat, unused_name
from sse_dask.results.netcdf import write_netcdf
from sse_dask.results.reading import as_dataset, running_dimensions, scanned_dimensions, trusted


def _real(ds: xr.Dataset) -> xr.Dataset:
    """Split each complex variable into its two parts, since neither CSV nor netCDF has a portable complex type."""
    variables: dict[Hashable, xr.DataArray] = {}
    for name, variable in ds.data_vars.items():
        if variable.dtype.kind != "c":
            variables[name] = variable
            continue
        for part, values in (("real", variable.real), ("imag", variable.imag)):
            long_name = f"{part} part of the {variable.attrs.get('long_name', name)}"
            variables[unused_name(f"{name}_{part}", ds)] = values.assign_attrs(long_name=long_name)
    return xr.Dataset(variables, attrs=ds.attrs).drop_encoding()


def _lateness(name: Hashable, variable: xr.DataArray) -> int:
    """Return 0 for the columns that programs for earlier releases may have counted on, and more for those after."""
    if variable.attrs.get("long_name") in (LABELS["verified_by"][0], LABELS["verified_until"][0]):
        return 3
    if is_of_heat(variable.attrs):
        return 2
    return str(name).removeprefix("sse_") == "frame" and variable.dtype.kind not in "fc"


def _table(ds: xr.Dataset) -> pd.DataFrame:
    """Return a table with a row for each point and output time, and a column for each entry of each variable."""
    rows = [*scanned_dimensions(ds), *running_dimensions(ds)]
    variables = _real(ds).drop_vars("advice", errors="ignore")
    if "trusted_until" in ds and "time" in ds.coords:
        variables[unused_name("trusted", ds)] = trusted(ds)
    columns = {}
    for name, variable in sorted(variables.data_vars.items(), key=lambda entry: _lateness(*entry)):
        inner = [dim for dim in variable.dims if dim not in rows]
        for index in np.ndindex(*(ds.sizes[dim] for dim in inner)):
            labels = "".join(f"[{ds[dim].values[i]}]" for dim, i in zip(inner, index))
            columns[f"{name}{labels}"] = variable.isel(dict(zip(inner, index)), drop=True)
    if not rows:  # one point at one time
        return xr.Dataset(columns).expand_dims("point").to_dataframe()
    return xr.Dataset(columns).to_dataframe(dim_order=rows)


def export(ds: xr.Dataset | xr.DataArray, path: PathName) -> None:
    """Write a result, or any part of one, as a CSV table or a netCDF file.

    Parameters
    ----------
    ds : xarray.Dataset or xarray.DataArray
        A result, a selection from one, or one of its variables.
    path : str or path
        The file to write. A ``.csv`` file has a row for each point and output, and a ``.nc`` file is netCDF.

    Raises
    ------
    InputError
        If ``ds`` is not a result, the name of the file has another ending, the file cannot be written, or netCDF
        cannot hold the dataset.

    Notes
    -----
    Both formats hold a complex variable in two parts, such as ``rho_real`` and ``rho_imag``. The ``*_jackknife``
    variables are left out, unless there are no others.

    Examples
    --------
    >>> import tempfile, pandas as pd, sse_dask as sse
    >>> ds = sse.simulate(sse.Spin(), sse.OhmicBath(0, 10), [0, 1, 2], tolerance=0.01, seed=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     sse.export(ds.sz.isel(spin=0, drop=True), f"{folder}/sz.csv")
    ...     table = pd.read_csv(f"{folder}/sz.csv")
    >>> table.round(3).to_dict("list")
    {'time': [0.0, 1.0, 2.0], 'sz': [1.0, 0.54, -0.416]}
    """
    result = as_dataset(ds, "export")
    output = local_path(path, "The output")
    suffix = output.suffix.lower()
    if suffix == ".csv":
        write_output(output, _table(result).to_csv)
    elif suffix == ".nc":
        write_output(output, lambda file: write_netcdf(_real(result), file))
    else:
        raise InputError(f"The output is {path}, but its name must end in .csv or .nc.")
