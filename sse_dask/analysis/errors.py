"""Jackknife errors for the analyses.

Replica 0 of a variable is its estimate from all samples, and each other replica leaves out one group of them. A derived
quantity is computed for every replica, and its scatter among them gives its standard error.
"""

import numpy as np
import xarray as xr

from sse_dask.results.jackknife import replicas, scatter
from sse_dask.results.labels import DERIVED
from sse_dask.results.reading import own_variable, trusted
from sse_dask.statistics.estimate import group_factor

VERDICTS = ("trusted_until", "status", "advice")


def trusted_replicas(ds: xr.Dataset, name: str) -> xr.DataArray:
    """Return the replicas of a variable, with NaN wherever it is untrusted, so that nothing rests on it unnoticed."""
    return replicas(ds, name).where(trusted(ds))


def with_error(name: str, values: xr.DataArray, long_name: str = "") -> dict[str, xr.DataArray]:
    """Reduce the replicas of a quantity to the variables ``name`` and ``name_stderr``."""
    values = values.drop_attrs(deep=False).transpose("replica", ...)
    value = values.isel(replica=0).assign_attrs(long_name=long_name or name)
    error = value.copy(data=np.asarray(scatter(list(values.values[1:]))))
    return {name: value, f"{name}_stderr": error.assign_attrs(long_name=f"standard error of {long_name or name}")}


def with_all_errors(
    name: str, values: xr.DataArray, systematic: xr.DataArray, long_name: str, units: str = "1"
) -> dict[str, xr.DataArray]:
    """Reduce the replicas of a quantity to a variable with the three companions that a result's variables have."""
    found = with_error(name, values) | {f"{name}_systematic": systematic}
    shifts = (values.isel(replica=slice(1, None)) - found[name]).rename(replica="group")
    precision = np.complex64 if shifts.dtype.kind == "c" else np.float32
    found[f"{name}_jackknife"] = (shifts / group_factor((shifts != 0).sum("group"))).astype(precision)
    return {
        name + suffix: found[name + suffix].assign_attrs(long_name=wording.format(long_name), units=units)
        for suffix, wording in ({"": "{}"} | DERIVED).items()
    }


def with_verdicts(ds: xr.Dataset, variables: dict[str, xr.DataArray]) -> xr.Dataset:
    """Return derived variables with what error bars and pictures need to know of the points of their result."""
    verdicts = {"samples": own_variable(ds, "samples")} | {name: ds.get(name) for name in VERDICTS}
    known = {name: variable.variable.compute() for name, variable in verdicts.items() if variable is not None}
    return xr.Dataset(variables | known, attrs=ds.attrs)
