"""Errors of fits and other nonlinear functions of a result."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from sse_dask.errors import InputError

SUFFIX = "_jackknife"


def jackknife(ds: xr.Dataset, function: Callable[[xr.Dataset], Any]) -> tuple[Any, Any]:
    """``function(ds)`` and its standard error, from leaving out one of the 16 groups of realizations at a time.

    This accounts for the strong correlation between times and between variables. ``function`` may return a number,
    an array or an xarray object, and ``ds`` may be any selection from a result. With 16 groups, the error is itself
    uncertain by about 18%.

    >>> import sse_dask as sse
    >>> ds = sse.simulate(sse.Spin(), sse.OhmicBath(0.1, 10), [0, 1, 2], realizations=4000, seed=1)
    >>> ratio, error = jackknife(ds, lambda d: float(d.sz[2, 0] / d.sz[1, 0]))
    >>> bool(0 < error < 0.05)
    True
    """
    shifts = {str(name).removesuffix(SUFFIX): ds[name] for name in ds.data_vars if str(name).endswith(SUFFIX)}
    if not shifts:
        raise InputError(f"jackknife needs a result's *{SUFFIX} variables. Select points and times, but keep those.")
    means = ds.drop_dims("group")
    groups = ds.sizes["group"]

    def without(group: int) -> xr.Dataset:
        moved = {name: means[name].variable + shift.variable.isel(group=group) for name, shift in shifts.items()}
        return means.assign(moved)

    def evaluate(data: xr.Dataset) -> Any:
        value = function(data)
        return np.asarray(value) if isinstance(value, list | tuple) else value

    value, replicas = evaluate(means), [evaluate(without(group)) for group in range(groups)]
    centre = sum(replicas) / groups
    return value, (sum(abs(replica - centre) ** 2 for replica in replicas) * (groups - 1) / groups) ** 0.5
