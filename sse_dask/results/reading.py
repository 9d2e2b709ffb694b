"""Queries of a finished dataset: its dimensions, its error bars, and which of its values can be trusted."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from sse_dask.errors import InputError
from sse_dask.physics.inputs.values import brief
from sse_dask.physics.problems.channels import AXIS, ENTRY
from sse_dask.results.labels import INNER, OUTPUT, RUNNING, SCANNED, is_of_heat
from sse_dask.statistics.agreement import MANY_SAMPLES, TWO_SIGMA
from sse_dask.statistics.verdict import GOOD


def as_dataset(value: object, purpose: str) -> xr.Dataset:
    """Return a result, a selection from one, or one variable as a dataset.

    The variables along the jackknife's groups are dropped, unless there are no others. ``purpose`` names the caller in
    the error message.
    """
    if isinstance(value, xr.DataArray):
        value = value.to_dataset(name=value.name if value.name not in (None, *value.coords) else "value")
    if not isinstance(value, xr.Dataset) or not value.data_vars:
        raise InputError(
            f"{purpose} needs a result or one of its variables, and got {brief(value)}. For a store, use load."
        )
    without_groups = value.drop_dims("group", errors="ignore")
    return without_groups if without_groups.data_vars else value


def is_running(ds: xr.Dataset | xr.DataArray, name: Hashable | None) -> bool:
    """Return whether this name is that of the times, biases or frequencies of the outputs, and not a scanned one."""
    return name in RUNNING and not (name in ds.coords and SCANNED in ds[name].attrs)


def running_dimensions(ds: xr.Dataset | xr.DataArray) -> list[str]:
    return [dim for dim in RUNNING if dim in ds.dims and is_running(ds, dim)]


def is_inner(ds: xr.Dataset | xr.DataArray, name: Hashable) -> bool:
    """Return whether a dimension numbers the entries of a variable. A scan may call one of its own ``bath`` too."""
    return name in INNER or _role(ds, name) == ENTRY or (name in ds.coords and is_of_heat(ds[name].attrs))


def _role(ds: xr.Dataset | xr.DataArray, name: Hashable) -> str | None:
    return ds[name].attrs.get("role") if name in ds.coords else None


def own_axes(ds: xr.Dataset | xr.DataArray) -> list[Hashable]:
    """Return the dimensions, such as delays, along which each point is a function that is trusted as a whole.

    They are among the ``scanned_dimensions``, since they are selected, drawn and exported in the same way.
    """
    return [dim for dim in ds.dims if _role(ds, dim) == AXIS]


def scanned_dimensions(ds: xr.Dataset) -> list[Hashable]:
    widest = max(ds.data_vars.values(), key=lambda variable: (len(own_axes(variable)), variable.ndim))
    return [dim for dim in widest.dims if not is_inner(ds, dim) and not is_running(ds, dim)]


def find_running_dimension(ds: xr.Dataset | xr.DataArray) -> str | None:
    """Return the dimension that its points run along, or None if they have a single output."""
    return next(iter(running_dimensions(ds)), None)


def along_own_outputs(ds: xr.Dataset) -> xr.Dataset:
    """Return a result that runs along its times, biases or frequencies, and not along the numbers of its outputs.

    InputError is raised if those differ between its points.
    """
    name = find_output_coordinate(ds)
    if name is None or OUTPUT not in ds.dims:
        return ds
    if ds[name].ndim > 1:
        dims = " and ".join(str(dim) for dim in ds[name].dims if dim != OUTPUT)
        raise InputError(f"This needs one axis of {name}, but that differs along {dims}. Select one value of it first.")
    return ds.swap_dims({OUTPUT: name}).drop_vars(OUTPUT)


def find_output_coordinate(ds: xr.Dataset) -> str | None:
    """Return what the outputs are if they are only numbered, such as ``time``, and otherwise None."""
    names = (name for name in reversed(RUNNING) if name != OUTPUT and name in ds.coords and is_running(ds, name))
    return next(names, None) if OUTPUT in ds.coords else None


def running_dimension(ds: xr.Dataset | xr.DataArray) -> str:
    """Return the dimension that the points run along, such as ``time``, or ``epsilon`` or ``passage`` for a sweep."""
    name = find_running_dimension(ds)
    if name is None:
        raise InputError("This dataset has no dimension time, epsilon or passage.")
    return name


def own_variable(ds: xr.Dataset, name: str) -> xr.DataArray | None:
    """Return a variable that describes each point, such as ``samples``, or None if it is missing.

    It has the prefix ``sse_`` where an observable, which is recognized by its standard error, has taken its name.
    """
    while f"{name}_stderr" in ds:
        name = f"sse_{name}"
    return ds.get(name)


def trusted(ds: xr.Dataset) -> xr.DataArray:
    """Return a mask of the points and output times at which the values of a result can be trusted.

    Parameters
    ----------
    ds : xarray.Dataset
        A result, or a selection of its points and times.

    Returns
    -------
    xarray.DataArray
        True up to and including each point's ``trusted_until``. A result without that variable, such as a thermal
        state or a spectrum, has one value for each point. It is true if the point has samples and its status is
        ``converged``, ``complete`` or ``budget``.

    Examples
    --------
    >>> import sse_dask as sse
    >>> ds = sse.simulate(sse.Spin(), sse.OhmicBath(0, 10), [0, 1, 2], tolerance=0.01, seed=1)
    >>> sse.trusted(ds).values.tolist()
    [True, True, True]
    >>> sz = ds.sz.where(sse.trusted(ds))  # NaN wherever it is not trusted
    """
    if "trusted_until" not in ds:  # there is no time, so a point is trusted as a whole
        samples = own_variable(ds, "samples")
        return ds["status"].isin([*GOOD, "budget"]) & (True if samples is None else samples > 0)
    return ds["trusted_until"] >= ds["time"] - 1e-12 * abs(ds["time"])


def _coverage_factor(ds: xr.Dataset) -> xr.DataArray | float:
    """Return the number of standard errors that cover as much probability as 2 do with many samples."""
    samples = own_variable(ds, "samples")
    if samples is None:
        return 2.0
    are_few = (samples > 1) & (samples < MANY_SAMPLES)
    if not are_few.any():
        return 2.0
    from scipy.special import stdtrit

    return xr.where(are_few, stdtrit(np.maximum(samples - 1, 1), TWO_SIGMA), 2.0)


def error_bar(ds: xr.Dataset, name: str) -> xr.DataArray:
    """Return the full error of a variable, which is its statistical error plus all its systematic errors.

    Parameters
    ----------
    ds : xarray.Dataset
        A result, or a selection of its points and times.
    name : str
        The name of a sampled variable, such as ``"sz"``.

    Returns
    -------
    xarray.DataArray
        The half-width of the error bar, with the dimensions of the variable.

    Raises
    ------
    KeyError
        If ``ds`` lacks the variable's ``*_stderr`` or ``*_systematic``.

    Notes
    -----
    The error bar is

        k · stderr + systematic

    with k = 2. At a point with 1 < n < 100 independent samples, k is larger: it is the quantile of Student's t with
    n − 1 degrees of freedom that covers the same 95.4%.

    Examples
    --------
    >>> import numpy as np, sse_dask as sse
    >>> ds = sse.simulate(sse.Spin(), sse.OhmicBath(0.1, 10), [0, 1, 2], realizations=4000, seed=1)
    >>> np.allclose(sse.error_bar(ds, "sz"), 2 * ds.sz_stderr + ds.sz_systematic)
    True
    """
    bar = ds[f"{name}_stderr"] * _coverage_factor(ds) + ds[f"{name}_systematic"]
    return bar.assign_attrs(long_name=f"error bar of {name}")
