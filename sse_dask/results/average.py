"""The mean of a result over one of its dimensions, such as samples of disorder."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from sse_dask.errors import InputError
from sse_dask.physics.inputs.values import brief, short_text
from sse_dask.results.jackknife import SUFFIX, scaled_shifts
from sse_dask.results.labels import OUTPUT
from sse_dask.results.reading import find_output_coordinate, own_variable, trusted
from sse_dask.statistics.estimate import group_factor
from sse_dask.statistics.tally import GROUPS

WORST_FIRST = ("failed", "pending", "unreliable", "budget", "complete", "converged")


def _variance(shifts: xr.DataArray) -> xr.DataArray:
    return (abs(shifts.astype(np.result_type(shifts.dtype, float))) ** 2).sum("group", skipna=False) * (1 - 1 / GROUPS)


def _shifts_without_samples(deviations: xr.DataArray, dim: str) -> xr.DataArray:
    """Return how the mean shifts when every sixteenth sample is left out, scaled as ``scaled_shifts`` does."""
    count = deviations.sizes[dim]
    is_member = xr.DataArray(np.arange(count) % GROUPS == np.arange(GROUPS)[:, None], dims=("group", dim))
    weights = is_member / (count - is_member.sum(dim)) * group_factor(min(count, GROUPS))
    return -xr.dot(weights, deviations, dim=dim)


def _averaged(ds: xr.Dataset, name: str, dim: str) -> tuple[dict[Hashable, xr.DataArray], xr.DataArray, xr.DataArray]:
    """Return a variable's mean with its errors, and the variances from the scatter and from noise that points share."""
    count, mean = ds.sizes[dim], ds[name].mean(dim, skipna=False)
    deviations, stderr = ds[name] - mean, ds[f"{name}_stderr"]
    scatter = (abs(deviations) ** 2).sum(dim, skipna=False) / (count * (count - 1))
    found: dict[Hashable, xr.DataArray] = {name: mean}
    if name + SUFFIX in ds:
        # Noise that differs between points is part of the scatter already. What they share is their covariance.
        shifts = scaled_shifts(ds, name)
        of_mean = shifts.mean(dim, skipna=False)
        noise = _variance(of_mean)
        shared = ((count * noise - _variance(shifts).mean(dim, skipna=False)) / (count - 1)).clip(0)
        both = of_mean + _shifts_without_samples(deviations, dim)
        both = both / group_factor((both != 0).sum("group"))
        found[name + SUFFIX] = both.astype(ds[name + SUFFIX].dtype)
    else:  # nothing tells how far the points' errors are independent
        noise = shared = stderr.mean(dim, skipna=False) ** 2
    found[f"{name}_stderr"] = (scatter + shared).clip(noise) ** 0.5
    return found, scatter, shared


def _effective_samples(samples: xr.DataArray, scatter: xr.DataArray, shared: xr.DataArray, dim: str) -> xr.DataArray:
    """Return one more than the degrees of freedom of the sum of both variances, by Welch's formula."""
    inner = [other for other in scatter.dims if other not in samples.dims]
    a, b, fewest = scatter.max(inner), shared.max(inner), samples.where(samples > 1).min(dim).fillna(2)
    freedom = (a + b) ** 2 / (a**2 / (samples.sizes[dim] - 1) + b**2 / (fewest - 1))
    effective = 1 + (freedom.fillna(samples.sizes[dim] - 1) + 1e-9) // 1
    return effective.where(samples.min(dim) > 0, 0).astype(int)


def _verdicts(ds: xr.Dataset, dim: str) -> dict[Hashable, xr.DataArray]:
    """Return the worst status along the dimension, and the advice of the first point that has it."""
    worst = sum(i * (ds["status"] == status) for i, status in enumerate(WORST_FIRST))
    place = {dim: xr.DataArray(worst).argmin(dim)}
    found: dict[Hashable, xr.DataArray] = {"status": ds["status"].isel(place).reset_coords(drop=True)}
    if "advice" in ds:
        advice, labels = ds["advice"].isel(place).reset_coords(drop=True), ds[dim].values[place[dim].values]
        texts = [
            text and f"At {dim} = {short_text(at)}: {text}" for at, text in zip(np.ravel(labels), advice.values.flat)
        ]
        found["advice"] = advice.copy(data=np.array(texts, object).reshape(advice.shape))
    return found


def _names_joined(names: np.ndarray) -> str:
    return ", ".join(dict.fromkeys(filter(None, names)))


def _times_and_trust(ds: xr.Dataset, dim: str) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the mean of times that differ along the dimension, and the last of those that all points vouch for."""
    time = ds["time"].reset_coords(drop=True).mean(dim, keep_attrs=True).assign_attrs(long_name="mean time t")
    along = [other for other in time.dims if other not in ds["trusted_until"].dims]
    return time, time.where(trusted(ds).all(dim)).max(along)


def _verified_until(ds: xr.Dataset, until: xr.DataArray, dim: str) -> xr.DataArray:
    """Return the last time up to which every point along the dimension is verified."""
    if "trusted_until" in ds and "time" in ds.coords and dim in ds["time"].dims:
        return _times_and_trust(ds.assign(trusted_until=until), dim)[1]
    return until.min(dim, skipna=False)


def average(ds: xr.Dataset, dim: str) -> xr.Dataset:
    """Return the mean of a result over a dimension, with errors that include the scatter along it.

    Parameters
    ----------
    ds : xarray.Dataset
        A result, or any selection from one.
    dim : str
        A scanned dimension whose points are independent samples, such as those of disorder.

    Returns
    -------
    xarray.Dataset
        A result without that dimension, which :func:`error_bar`, :func:`jackknife` and :func:`plot` take like any
        other. It has the worst ``status`` of its points, and is trusted as far as all of them are. Its errors may
        exceed the tolerance, which applied to each point. ``realizations`` is the sum over the points. Sweeps of
        different speeds are averaged at each bias, and ``time`` is then their mean time.

    Raises
    ------
    InputError
        If ``dim`` is not scanned, has fewer than two points, or its points have different outputs.

    Notes
    -----
    For n points x_i with the mean x̄, the squared standard error is

        Σ |x_i − x̄|² / (n (n − 1)) + c

    The first term is the scatter. The second is the mean covariance between the errors of two points, which share their
    memories and their random numbers, so that this part does not fall with n. It is measured with the jackknife's
    groups. Systematic errors are averaged, since they may all have one sign.

    Examples
    --------
    >>> import numpy as np, sse_dask as sse
    >>> biases = np.random.default_rng(1).normal(size=100)
    >>> ds = sse.simulate(sse.Spin(0, "+x"), sse.OhmicBath(0, 1), [1], sse.Drive(biases), tolerance=0.01)
    >>> mean = sse.average(ds, "epsilon0")
    >>> bool(abs(mean.sx - np.exp(-1 / 2)) < 2 * sse.error_bar(mean, "sx") < 0.2)
    True
    """
    names = [str(name) for name in getattr(ds, "data_vars", ()) if f"{name}_stderr" in ds]
    if not names:
        raise InputError(f"average needs a result with its errors, and got {brief(ds)}. Pass the whole dataset.")
    scanned = list(map(str, ds["status"].dims if "status" in ds else ds[names[0]].dims))
    if not isinstance(dim, str) or dim not in scanned:
        raise InputError(
            f"Cannot average over {brief(dim)}. The scanned dimensions are: {', '.join(scanned) or 'none'}."
        )
    outputs = find_output_coordinate(ds)
    if outputs is not None and {dim, OUTPUT} <= set(ds[outputs].dims):
        raise InputError(
            f"The points along {dim} have different values of {outputs}, so their mean is no curve. Give them the same "
            "outputs, or pick one output of each first, as with .isel(output=-1)."
        )
    if ds.sizes[dim] < 2:
        raise InputError(f"The scatter along {dim} needs at least two points, and this has {ds.sizes[dim]}.")

    found: dict[Hashable, xr.DataArray] = _verdicts(ds, dim) if "status" in ds else {}
    samples = own_variable(ds, "samples")
    for name in names:
        variables, scatter, shared = _averaged(ds, name, dim)
        found |= variables
        if name == names[0] and samples is not None:
            found[samples.name] = _effective_samples(samples, scatter, shared, dim)
    coords = {name: coordinate for name, coordinate in ds.coords.variables.items() if dim not in coordinate.dims}
    if "trusted_until" in ds and "time" in ds.coords and dim in ds["time"].dims:
        time, found["trusted_until"] = _times_and_trust(ds, dim)
        coords["time"] = time.variable
    if (until := own_variable(ds, "verified_until")) is not None:
        found[until.name] = _verified_until(ds, until, dim)

    result = {}
    for key, variable in ds.data_vars.items():
        if key in found:
            value = found[key]
        elif dim not in variable.dims:
            value = variable
        elif variable.dtype.kind in "OUT":
            value = xr.apply_ufunc(_names_joined, variable, input_core_dims=[[dim]], vectorize=True, output_dtypes="O")
        else:
            reduction = {"realizations": "sum", "trusted_until": "min"}.get(str(key), "mean")
            value = getattr(variable, reduction)(dim, skipna=False)
        ordered = value.variable.transpose(*(other for other in variable.dims if other != dim))
        result[key] = xr.Variable(ordered.dims, ordered.data, variable.attrs)
    return xr.Dataset(result, coords, ds.attrs)
