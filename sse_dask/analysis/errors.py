"""Jackknife errors for the analyses.

Replica 0 of a variable is its estimate from all samples, and each other replica leaves out one group of them. A derived
quantity is computed for every replica, and its scatter among them gives its standard error.
"""

import numpy as np
import xarray as xr

from sse_dask.results.jackknife import replicas, scatter
from sse_dask.results.reading import trusted


def trusted_replicas(ds: xr.Dataset, name: str) -> xr.DataArray:
    """Return the replicas of a variable, with NaN wherever it is untrusted, so that nothing rests on it unnoticed."""
    return replicas(ds, name).where(trusted(ds))


def with_error(name: str, values: xr.DataArray, long_name: str = "") -> dict[str, xr.DataArray]:
    """Reduce the replicas of a quantity to the variables ``name`` and ``name_stderr``."""
    values = values.drop_attrs(deep=False).transpose("replica", ...)
    value = values.isel(replica=0).assign_attrs(long_name=long_name or name)
    error = value.copy(data=np.asarray(scatter(list(values.values[1:]))))
    return {name: value, f"{name}_stderr": error.assign_attrs(long_name=f"standard error of {long_name or name}")}
