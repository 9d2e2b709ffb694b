"""Where the dynamics ends up: equilibrium, the outcome of a sweep, and synchronization."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy.optimize import brentq

from sse_dask.analysis.errors import trusted_replicas, with_error
from sse_dask.errors import InputError
from sse_dask.results.reading import error_bar, running_dimension, trusted

FEWEST_OUTPUTS = 4  # in a window, so that each half of it is a mean of at least two
SWEEP_SHARE = 0.1  # holds many periods of the ripple, and little of the approach
SETTLED_STDERRS = 2.5  # noise alone gives a larger drift at about one point in eighty
_ROUNDING_SLACK = 1 + 1e-9  # keeps an output that lies on the window's edge


def late_window(outputs: np.ndarray, share: float) -> int:
    """The index of the first output in the last ``share`` of the run."""
    in_window = abs(outputs - outputs[-1]) <= share * abs(outputs[-1] - outputs[0]) * _ROUNDING_SLACK
    return int(np.argmax(in_window))


def _late_average(ds: xr.Dataset, name: str, share: float) -> xr.Dataset:
    """The mean of ``name`` over the window that is the last ``share`` of the run, with its drift and its errors."""
    along = running_dimension(ds)
    x = ds[along].values
    first = late_window(x, share)
    count = len(x) - first
    if not 0 < share <= 1 or count < FEWEST_OUTPUTS:
        raise InputError(
            f"The last share = {share} of the run must hold at least {FEWEST_OUTPUTS} outputs. Ask for more points."
        )
    late = trusted_replicas(ds, name).isel({along: slice(first, None)})
    middle = count // 2

    def mean(part: slice) -> xr.DataArray:
        return late.isel({along: part}).mean(along, skipna=False)

    result = with_error(name, mean(slice(None)), ds[name].attrs.get("long_name", name))
    result |= with_error(f"{name}_drift", mean(slice(middle, None)) - mean(slice(middle)))
    drift = abs(result[f"{name}_drift"])
    bar = error_bar(ds.assign({f"{name}_stderr": result[f"{name}_stderr"]}), name)
    # Outputs may alias a fast oscillation, which then averages out only as random numbers would.
    ripple = late.isel(replica=0).std(along) / np.sqrt(late.sizes[along])
    error = bar + drift + ripple
    result[f"{name}_error"] = error.assign_attrs(long_name="2 standard errors + systematic error + drift + ripple")
    return xr.Dataset(result, {"window_start": x[first], "window_end": x[-1]})


def equilibrium(ds: xr.Dataset, variable: str = "szsz", *, share: float = 0.5, within: float = 0.005) -> xr.Dataset:
    """The mean of ``variable`` over the last ``share`` of the run, and whether it has ``settled``.

    Returns the mean as X, with its full bar ``X_error`` and the coordinates ``window_start`` and ``window_end``.
    ``X_drift`` is the mean over the window's second half less that over its first. A point has settled if the drift
    is zero within 2.5 standard errors or smaller than ``within``. A relaxation far slower than the run looks settled.
    """
    result = _late_average(ds.compute(), variable, share)
    drift = abs(result[f"{variable}_drift"])
    is_noise = drift <= SETTLED_STDERRS * result[f"{variable}_drift_stderr"]
    return result.assign(settled=is_noise | (drift <= within))


def late_average(ds: xr.Dataset, names: Sequence[str], share: float) -> xr.Dataset:
    """What :func:`sweep_outcome` gives, for any variables."""
    along = running_dimension(ds)
    result = xr.merge([_late_average(ds, name, share) for name in names], compat="override")
    start = xr.DataArray(ds[along].values[0], attrs={"along": along})
    return result.assign(status=ds["status"]).assign_coords(sweep_start=start).assign_attrs(ds.attrs)


def sweep_outcome(ds: xr.Dataset, *, share: float = SWEEP_SHARE) -> xr.Dataset:
    """The populations and ⟨σz⟩ at the end of the sweep ``ds``, averaged over its last ``share`` to remove the ripple.

    Returns a dataset with each of them as X, ``X_stderr`` and the full bar ``X_error``, which ``plot`` can draw.
    A bath goes on acting until the bias is several ω_c, so an outcome belongs to its window. The coordinates
    ``sweep_start``, ``window_start`` and ``window_end`` state it, and ``X_drift`` shows what still changes there.
    """
    names = [name for name in ("population", "sz", "p_T_plus", "p_T_zero", "p_T_minus") if name in ds]
    return late_average(ds.compute(), names, share)


def _last_crossing(t: np.ndarray, y: np.ndarray, smooth: bool) -> float:
    """The time after which y stays positive, with straight lines or a ``smooth`` spline between the outputs."""
    if not y[-1] > 0 or not np.isfinite(y).all():
        return np.nan
    below = np.flatnonzero(y <= 0)
    if len(below) == 0:
        return float(t[0])
    last = slice(below[-1], below[-1] + 2)
    if smooth:
        from scipy.interpolate import CubicSpline  # slow to import, and every plot loads this module

        return float(brentq(CubicSpline(t, y), *t[last]))
    return float(np.interp(0, y[last], t[last]))


def _regime(ds: xr.Dataset, positive: xr.DataArray, negative: xr.DataArray) -> xr.DataArray:
    """The regime of each point, from the times at which the sign is certain."""
    late = ds["time"] >= ds["time"][-1] / 2
    stays_positive_late = (positive | ~late).all("time")
    conditions = {
        "after a transient": stays_positive_late & negative.any("time"),
        "always": positive.all("time"),
        "never": (negative & late).any("time"),
    }
    regime = xr.full_like(ds["status"], "undecided", object).drop_attrs(deep=False)
    for name, holds in conditions.items():
        regime = regime.where(~holds, name)  # ``where`` replaces the entries at which its condition is false
    return regime


def synchronization(ds: xr.Dataset) -> xr.Dataset:
    """Whether ⟨σz_1 σz_2⟩ stays positive, and from when on.

    ``regime`` is "always", "after a transient" (positive through the second half of the run), "never" (negative
    somewhere in the second half) or "undecided", each beyond the error bars. ``onset`` is the last zero, and
    ``onset_error`` covers every zero that the error bars and the spacing of the outputs allow. ``minimum`` is the
    least value, with its full bar ``minimum_error``. Outputs must resolve the oscillation.
    """
    ds = ds.compute()
    values = trusted_replicas(ds, "szsz")
    bar = error_bar(ds, "szsz")
    t = ds["time"]
    mean = ds["szsz"].where(trusted(ds))
    regime = _regime(ds, positive=mean - bar > 0, negative=mean + bar < 0)

    def onset(y: xr.DataArray, smooth: bool = True) -> xr.DataArray:
        return xr.apply_ufunc(_last_crossing, t, y, smooth, input_core_dims=[["time"], ["time"], []], vectorize=True)

    result = with_error("minimum", values.min("time", skipna=False), "least ⟨σz₁ σz₂⟩")
    result["minimum_error"] = 2 * result["minimum_stderr"] + ds["szsz_systematic"]
    earliest, best, latest = onset(mean + bar), onset(mean), onset(mean - bar)
    interpolation = abs(best - onset(mean, smooth=False))
    spread = xr.ufuncs.maximum(latest - best, best - earliest) + interpolation
    synchronized = regime.isin(["always", "after a transient"])
    return xr.Dataset(
        result | {"regime": regime, "onset": best.where(synchronized), "onset_error": spread.where(synchronized)}
    )
