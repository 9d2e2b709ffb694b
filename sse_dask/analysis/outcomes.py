"""Late-time behaviour: the equilibrium value, the outcome of a sweep, and synchronization."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy.optimize import brentq

from sse_dask.analysis.errors import trusted_replicas, with_error
from sse_dask.errors import InputError
from sse_dask.results.reading import along_own_outputs, error_bar, running_dimension, trusted

FEWEST_OUTPUTS = 4  # in a window, so that each half of it is a mean of at least two
SWEEP_SHARE = 0.1  # the last share of a sweep, which holds many periods of the ripple and little of the approach
SETTLED_STDERRS = 2.5  # noise alone gives a larger drift at about one point in eighty
_ROUNDING_SLACK = 1 + 1e-9  # keeps an output that lies on the window's edge


def late_window(outputs: np.ndarray, share: float) -> int:
    """Return the index of the first output in the last ``share`` of the run."""
    in_window = abs(outputs - outputs[-1]) <= share * abs(outputs[-1] - outputs[0]) * _ROUNDING_SLACK
    return int(np.argmax(in_window))


def _late_average(ds: xr.Dataset, name: str, share: float) -> xr.Dataset:
    """Return the mean of the variable ``name`` over the last ``share`` of the run, with its drift and its errors."""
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
    """Average a variable over the end of a run, and test whether it has settled.

    Parameters
    ----------
    ds : xarray.Dataset
        A result of the dynamics, or a selection of its points and times.
    variable : str, default "szsz"
        The name of the variable, which is called X below.
    share : float, default 0.5
        The fraction of the run, counted from its end, that forms the window of the average.
    within : float, default 0.005
        A drift of at most this size counts as settled, however small the noise is.

    Returns
    -------
    xarray.Dataset
        These variables, with the window's edges as the coordinates ``window_start`` and ``window_end``:

        - ``X``, ``X_stderr``: the mean over the window, and its standard error.
        - ``X_drift``, ``X_drift_stderr``: the mean over the window's second half less that over its first, and its
          standard error.
        - ``X_error``: the full error bar of the mean, plus the size of the drift and the remaining ripple.
        - ``settled``: whether the drift is zero within 2.5 standard errors, or no larger than ``within``.

    Raises
    ------
    InputError
        If ``share`` is not in (0, 1], the window holds fewer than four outputs, or ``ds`` has no dynamics or no such
        sampled variable.

    Notes
    -----
    A relaxation that is far slower than the run looks settled. ``sse_dask.equilibrate`` computes the thermal state
    directly.

    Examples
    --------
    A spin that starts in an eigenstate stays there.

    >>> import sse_dask as sse
    >>> ds = sse.simulate(sse.Spin(initial="-x"), sse.OhmicBath(0, 10), np.arange(9), tolerance=1e-4, seed=1)
    >>> late = equilibrium(ds, "sx")
    >>> round(late.sx.item(), 2), late.settled.item(), late.window_start.item()
    (-1.0, True, 4.0)
    """
    result = _late_average(along_own_outputs(ds).compute(), variable, share)
    drift = abs(result[f"{variable}_drift"])
    is_noise = drift <= SETTLED_STDERRS * result[f"{variable}_drift_stderr"]
    return result.assign(settled=is_noise | (drift <= within))


def late_average(ds: xr.Dataset, names: Sequence[str], share: float) -> xr.Dataset:
    """Return the averages of :func:`sweep_outcome` for the variables in ``names``."""
    along = running_dimension(ds)
    result = xr.merge([_late_average(ds, name, share) for name in names], compat="override")
    start = xr.DataArray(ds[along].values[0], attrs={"along": along})
    return result.assign(status=ds["status"]).assign_coords(sweep_start=start).assign_attrs(ds.attrs)


def sweep_outcome(ds: xr.Dataset, *, share: float = SWEEP_SHARE) -> xr.Dataset:
    """Return the populations and ⟨σz⟩ at the end of a sweep, averaged to remove their ripple.

    Parameters
    ----------
    ds : xarray.Dataset
        The result of a sweep of the bias, or a selection of its points.
    share : float, default 0.1
        The fraction of the sweep, counted from its end, that forms the window of the average.

    Returns
    -------
    xarray.Dataset
        A dataset that ``sse_dask.plot`` can draw. X stands for each of ``population``, ``sz``, ``p_T_plus``,
        ``p_T_zero`` and ``p_T_minus`` that ``ds`` has.

        - ``X``, ``X_stderr``: the mean over the window, and its standard error.
        - ``X_drift``, ``X_drift_stderr``: the mean over the window's second half less that over its first, and its
          standard error.
        - ``X_error``: the full error bar of the mean, plus the size of the drift and the remaining ripple.
        - ``status``: the status of each point.
        - ``sweep_start``, ``window_start``, ``window_end``: coordinates that give the first output and the window.

    Raises
    ------
    InputError
        If ``share`` is not in (0, 1], the window holds fewer than four outputs, or ``ds`` has no dynamics.

    Notes
    -----
    A bath goes on acting until the bias is several ω_c, so an outcome holds only for its window. ``X_drift`` shows what
    still changes there.

    Examples
    --------
    Without a bath, the outcome is close to the Landau-Zener formula.

    >>> import sse_dask as sse
    >>> drive = sse.Drive(epsilon0=-60, v=4, epsilon1=60)
    >>> ds = sse.simulate(sse.Spin(), sse.OhmicBath(0, 10), 201, drive, tolerance=1e-3, seed=1)
    >>> stays_up = (1 + sweep_outcome(ds).sz.item()) / 2
    >>> bool(abs(stays_up - sse.theory.landau_zener(v=4)) < 0.03)
    True
    """
    names = [name for name in ("population", "sz", "p_T_plus", "p_T_zero", "p_T_minus") if name in ds]
    return late_average(along_own_outputs(ds).compute(), names, share)


def _last_crossing(t: np.ndarray, y: np.ndarray, smooth: bool) -> float:
    """Return the time after which y stays positive, or NaN if it does not end positive or is not finite.

    Between the outputs, y is interpolated by a cubic spline if ``smooth``, and otherwise linearly.
    """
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
    """Return the regime of each point, given masks of the times at which ⟨σz_1 σz_2⟩ is certainly of either sign."""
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
    """Find whether ⟨σz_1 σz_2⟩ stays positive, and from what time on.

    Parameters
    ----------
    ds : xarray.Dataset
        A result that holds ``szsz`` over ``time``. Its outputs must resolve the oscillation.

    Returns
    -------
    xarray.Dataset
        These variables:

        - ``regime``: "always" if it is positive at all times, "after a transient" if it is negative at some time but
          positive through the second half of the run, "never" if it is negative somewhere in the second half, and
          otherwise "undecided". A sign counts only beyond the error bar.
        - ``onset``: the time of the last zero, or the first time if there is none. It is NaN in the last two regimes.
        - ``onset_error``: an error that covers every zero that the error bars and the spacing of the outputs allow.
        - ``minimum``, ``minimum_stderr``: the least value of ⟨σz_1 σz_2⟩, and its standard error.
        - ``minimum_error``: two standard errors plus the systematic error.

    Raises
    ------
    InputError
        If ``ds`` has no sampled ``szsz``.

    Examples
    --------
    For Δ_2 = 0.6 and no bath, ``theory.synchronization_boundary`` puts the boundary at K = 0.4.

    >>> import sse_dask as sse
    >>> model = sse.Dimer(delta2=0.6, K=[0.2, 0.6])
    >>> ds = sse.simulate(model, sse.OhmicBath(0, 10), np.linspace(0, 40, 201), tolerance=1e-3, seed=1)
    >>> synchronization(ds).regime.values.tolist()
    ['never', 'always']
    """
    ds = along_own_outputs(ds).compute()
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
