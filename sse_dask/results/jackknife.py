"""Errors of fits and other nonlinear functions of a result."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from sse_dask.errors import InputError
from sse_dask.statistics.estimate import group_factor

SUFFIX = "_jackknife"


def jackknife(ds: xr.Dataset, function: Callable[[xr.Dataset], Any]) -> tuple[Any, Any]:
    """Return a function of a result, such as a fitted rate, with its standard error from the jackknife.

    Parameters
    ----------
    ds : xarray.Dataset
        A result, or any selection from one that keeps its ``*_jackknife`` variables.
    function : callable
        A function of a dataset like ``ds``. It may return a number, an array or an xarray object.

    Returns
    -------
    value
        ``function(ds)``. A list or a tuple becomes an array.
    error
        The standard error of the value, in the same shape. It includes no systematic error.

    Raises
    ------
    InputError
        If ``ds`` has no ``*_jackknife`` variables.

    Notes
    -----
    The realizations of each point fall into G = 16 groups. With f_g the function of the means without group g, and ⟨f⟩
    the average of the f_g,

        error² = (G − 1)/G Σ_g |f_g − ⟨f⟩|²

    This accounts for the strong correlation between times and between variables. With 16 groups, the error is itself
    uncertain by about 18%. A point with fewer samples than that has one group for each.

    Examples
    --------
    >>> import sse_dask as sse
    >>> ds = sse.simulate(sse.Spin(), sse.OhmicBath(0.1, 10), [0, 1, 2], realizations=4000, seed=1)
    >>> ratio, error = sse.jackknife(ds, lambda d: float(d.sz[2, 0] / d.sz[1, 0]))
    >>> bool(0 < error < 0.05)
    True
    """

    def evaluate(data: xr.Dataset) -> Any:
        value = function(data)
        return np.asarray(value) if isinstance(value, list | tuple) else value

    names = [str(name).removesuffix(SUFFIX) for name in ds.data_vars if str(name).endswith(SUFFIX)]
    if not names:
        raise InputError(f"jackknife needs a result's *{SUFFIX} variables. Select points and times, but keep those.")
    means, values = ds.drop_dims("group"), []
    shifts = {name: scaled_shifts(ds, name) for name in names}
    for group in range(ds.sizes["group"]):
        moved = {name: ds[name] + shifts[name].isel(group=group) for name in names}
        values.append(evaluate(means.assign(moved)))
    return evaluate(means), scatter(values)


def scaled_shifts(ds: xr.Dataset, name: str) -> xr.DataArray:
    """Return the jackknife shifts of a variable, rescaled at each point that has fewer samples than groups.

    The empty groups of such a point are recognized by their shift of exactly 0.
    """
    shifts = ds[name + SUFFIX]
    return shifts * group_factor((shifts != 0).sum("group")).astype(np.float32)


def replicas(ds: xr.Dataset, name: str) -> xr.DataArray:
    """Return a variable along the new dimension ``replica``: first the full mean, then the mean without each group."""
    if name + SUFFIX not in ds:
        raise InputError(f"The dataset has no {name}{SUFFIX}, so {name!r} is not one of its sampled variables.")
    return ds[name] + scaled_shifts(ds, name).rename(group="replica").pad(replica=(1, 0), constant_values=0)


def scatter(values: Sequence[Any]) -> Any:
    """Return the jackknife's standard error, from the values that a quantity takes without each group in turn."""
    centre = sum(values) / len(values)
    return (sum(abs(value - centre) ** 2 for value in values) * (len(values) - 1) / len(values)) ** 0.5
