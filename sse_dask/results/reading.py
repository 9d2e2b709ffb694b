"""What a finished dataset says about its own values."""

import numpy as np
import xarray as xr

from sse_dask.errors import InputError
from sse_dask.results.labels import RUNNING
from sse_dask.statistics.verdict import GOOD

MANY_SAMPLES = 100  # from which Student's t is within 1.3% of the Gaussian factor
TWO_SIGMA = 0.9772498680518208  # the Gaussian's cumulative probability at 2


def find_running_dimension(ds: xr.Dataset | xr.DataArray) -> str | None:
    """The dimension that its points run along, or None if they have a single output."""
    return next((dim for dim in RUNNING if dim in ds.dims), None)


def running_dimension(ds: xr.Dataset | xr.DataArray) -> str:
    """``time``, or for a sweep ``epsilon`` or ``passage``."""
    name = find_running_dimension(ds)
    if name is None:
        raise InputError("This dataset has no dimension time, epsilon or passage.")
    return name


def own_variable(ds: xr.Dataset, name: str) -> xr.DataArray | None:
    """One that describes each point. It has a prefix where an observable, which has an error, took its name."""
    while f"{name}_stderr" in ds:
        name = f"sse_{name}"
    return ds.get(name)


def trusted(ds: xr.Dataset) -> xr.DataArray:
    """True at each point and output time that the run vouches for. Use it as ``ds.sz.where(trusted(ds))``."""
    if "trusted_until" not in ds:  # there is no time, so a point is trusted as a whole
        return ds["status"].isin([*GOOD, "budget"])
    return ds["trusted_until"] >= ds["time"] - 1e-12 * abs(ds["time"])


def _coverage_factor(ds: xr.Dataset) -> xr.DataArray | float:
    """Standard errors that cover as much as 2 do with many samples."""
    samples = own_variable(ds, "samples")
    if samples is None:
        return 2.0
    are_few = (samples > 1) & (samples < MANY_SAMPLES)
    if not are_few.any():
        return 2.0
    from scipy.special import stdtrit

    return xr.where(are_few, stdtrit(np.maximum(samples - 1, 1), TWO_SIGMA), 2.0)


def error_bar(ds: xr.Dataset, name: str) -> xr.DataArray:
    """The full error of a variable: two standard errors, or more by Student's t, plus all its systematic errors."""
    bar = ds[f"{name}_stderr"] * _coverage_factor(ds) + ds[f"{name}_systematic"]
    return bar.assign_attrs(long_name=f"error bar of {name}")
