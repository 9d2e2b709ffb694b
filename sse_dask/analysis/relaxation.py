"""Fits of relaxation curves. Errors come from the jackknife, since neighbouring times are far from independent.

A *form* is a fit function: an offset plus amplitudes times basis functions, which are called *shapes*. The search runs
only over the shapes' nonlinear parameters p, since the best offset and amplitudes for any p follow by linear least
squares. Each fit is repeated for every jackknife replica (errors.py), which gives its noise, and in other windows of
time, which shows how well the form holds.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import combinations, product

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.optimize import least_squares

from sse_dask.analysis.errors import trusted_replicas, with_error
from sse_dask.errors import InputError
from sse_dask.physics.inputs.values import choice
from sse_dask.results.reading import along_own_outputs

# Each window as (whether it starts late, the share of its length that is kept). The first is the one asked for.
WINDOWS = ((False, 1), (True, 1), (False, 0.7), (True, 0.7))
# A late window starts at twice the requested start, but no earlier than this share of the end time, since doubling
# would not move a start at 0.
LEAST_LATE_START = 0.05
# The least error of any time, as a share of the largest. The first times have almost no noise, and would otherwise
# decide the fit.
ERROR_FLOOR = 0.1
_SMALLEST_ERROR = 1e-12  # keeps the weights finite where nothing is random
_ROUNDING_SLACK = 1 + 1e-9  # keeps an output that lies on the window's edge
_AT_BOUND = 1e-3  # a parameter this near to a bound is not fixed by the data

# Bounds of the search, with times in units of the window's end. Beyond them a curve is a constant or a jump.
_LOG_RATE_BOUND = 9
_THETA_LOG_RATE_BOUND = 12
_LEAST_THETA, _GREATEST_THETA = 0.05, 1.99  # just within the range of ``mittag_leffler``

# The search begins at the best of these, since the misfit has several minima.
_LOG_RATES = np.linspace(-5, 5, 11)
_THETAS = (0.3, 0.7, 1.1, 1.5, 1.8)

_FASTEST_RATE = 1e200  # stands in for an overflow, which would give ∞ · 0 at x = 0
_U = np.linspace(-3, 3, 121)  # tanh-sinh quadrature on (0, 1), for the boundary layers at both ends
_NODES = 1 / (1 + np.exp(-np.pi * np.sinh(_U)))
_WEIGHTS = np.pi * np.cosh(_U) * _NODES * _NODES[::-1] * (_U[1] - _U[0])


def mittag_leffler(theta: float, x: ArrayLike) -> np.ndarray:
    """Evaluate the Mittag-Leffler relaxation function E_θ(−x^θ).

    Parameters
    ----------
    theta : float
        The exponent θ, with 0 < θ < 2.
    x : array_like
        The scaled times, which must not be negative.

    Returns
    -------
    numpy.ndarray
        The values, in the shape of ``x``. They are exp(−x) at θ = 1, a slower decay for θ < 1, and a damped oscillation
        for θ > 1.

    Notes
    -----
    E_θ(−x^θ) is the inverse Laplace transform of s^(θ−1) / (s^θ + 1). The branch cut gives a mixture of exponentials,
    whose rates are parametrized by an angle that makes their weight uniform. For θ > 1 two poles add the oscillation.

    Examples
    --------
    >>> bool(np.allclose(mittag_leffler(1.0, [0, 1, 2]), np.exp([0, -1, -2])))
    True
    """
    x = np.asarray(x, float)
    span = np.pi * min(theta, 2 - theta)
    with np.errstate(over="ignore"):
        rates = np.minimum((np.sin(span * _NODES) / np.sin(span * _NODES[::-1])) ** (1 / theta), _FASTEST_RATE)
    cut = span / (np.pi * theta) * (np.exp(-x[..., None] * rates) @ _WEIGHTS)
    if theta <= 1:
        return cut
    poles = 2 / theta * np.exp(x * np.cos(np.pi / theta)) * np.cos(x * np.sin(np.pi / theta))
    return poles - cut


@dataclass(frozen=True, eq=False)
class _Form:
    """A fit function, offset + Σ amplitude · shape.

    Times are in units of the window's end, and rates enter as logarithms.
    """

    amplitudes: tuple[str, ...]
    nonlinear: tuple[str, ...]
    shapes: Callable[[np.ndarray, np.ndarray], list[np.ndarray]]  # from (t, p), one for each amplitude
    reported: Callable[[np.ndarray, float], np.ndarray]  # from (p, the window's end), the values of ``nonlinear``
    starts: list[tuple[float, ...]]
    bounds: tuple[list[float], list[float]]  # the least and the greatest p
    searches: int = 1  # how many of the best starts are refined by a search

    @property
    def linear(self) -> tuple[str, ...]:
        return ("offset", *self.amplitudes)


def _fastest_first(log_rates: np.ndarray) -> np.ndarray:
    return np.sort(log_rates)[::-1]


def _exponentials(t: np.ndarray, log_rates: np.ndarray) -> list[np.ndarray]:
    return [np.exp(-np.exp(log_rate) * t) for log_rate in _fastest_first(log_rates)]


def _rates(log_rates: np.ndarray, end: float) -> np.ndarray:
    return np.exp(_fastest_first(log_rates)) / end


def _mittag_leffler_shape(t: np.ndarray, p: np.ndarray) -> list[np.ndarray]:
    theta_log_rate, theta = p  # θ ln γ stays finite as θ → 0, where ln γ does not
    return [mittag_leffler(theta, np.exp(theta_log_rate / theta) * t)]


def _rate_and_theta(p: np.ndarray, end: float) -> np.ndarray:
    theta_log_rate, theta = p
    return np.array([np.exp(theta_log_rate / theta) / end, theta])


_FORMS = {
    "exponential": _Form(
        amplitudes=("amplitude",),
        nonlinear=("rate",),
        shapes=_exponentials,
        reported=_rates,
        starts=[(log_rate,) for log_rate in _LOG_RATES],
        bounds=([-_LOG_RATE_BOUND], [_LOG_RATE_BOUND]),
    ),
    "biexponential": _Form(
        amplitudes=("amplitude", "slow_amplitude"),
        nonlinear=("rate", "slow_rate"),
        shapes=_exponentials,
        reported=_rates,
        starts=list(combinations(_fastest_first(_LOG_RATES), 2)),
        bounds=([-_LOG_RATE_BOUND] * 2, [_LOG_RATE_BOUND] * 2),
        searches=12,  # many starts lead to two equal rates, which can hide a better pair
    ),
    "mittag-leffler": _Form(
        amplitudes=("amplitude",),
        nonlinear=("rate", "theta"),
        shapes=_mittag_leffler_shape,
        reported=_rate_and_theta,
        starts=list(product(_LOG_RATES, _THETAS)),
        bounds=([-_THETA_LOG_RATE_BOUND, _LEAST_THETA], [_THETA_LOG_RATE_BOUND, _GREATEST_THETA]),
    ),
}


@lru_cache(maxsize=2 * len(WINDOWS))
def _shapes_at_starts(form: _Form, t: tuple[float, ...]) -> list[list[np.ndarray]]:
    """Return the shapes at each starting guess of the search.

    They are cached because they take half of a fit's time, and the points of a scan mostly have the same windows.
    """
    return [form.shapes(np.array(t), np.array(start)) for start in form.starts]


class _WindowFit:
    """Fits of one form to data at the times ``t`` of one window, whose errors are ``sigma``."""

    def __init__(self, form: _Form, fixed: Mapping[str, float], t: np.ndarray, sigma: np.ndarray, end: float) -> None:
        self.form = form
        self.scaled_t = t / end
        self.sigma = sigma
        self.end = end
        self.is_free = np.array([name not in fixed for name in form.linear])
        self.known = np.array([fixed.get(name, 0.0) for name in form.linear])

    @property
    def has_enough_times(self) -> bool:
        return len(self.scaled_t) > self.is_free.sum() + len(self.form.nonlinear)

    def _solve(self, shapes: list[np.ndarray], data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the best offset and amplitudes for these shapes, and the residual in units of the errors."""
        columns = [np.ones(len(data)), *shapes]
        design = np.column_stack(columns) / self.sigma[:, None]
        rest = data / self.sigma - design @ self.known
        free_design = design[:, self.is_free]
        coefficients = self.known.copy()
        coefficients[self.is_free] = np.linalg.lstsq(free_design, rest, rcond=None)[0]
        return coefficients, rest - free_design @ coefficients[self.is_free]

    def residual(self, p: np.ndarray, data: np.ndarray) -> np.ndarray:
        _, residual = self._solve(self.form.shapes(self.scaled_t, p), data)
        return residual

    def best(self, data: np.ndarray) -> np.ndarray:
        """Return the p that fits best, by searching from the most promising of the form's starting guesses."""
        at_starts = _shapes_at_starts(self.form, tuple(self.scaled_t))
        misfits = [np.sum(self._solve(shapes, data)[1] ** 2) for shapes in at_starts]
        best_starts = np.array(self.form.starts)[np.argsort(misfits, kind="stable")[: self.form.searches]]
        found = [self.search(data, start) for start in best_starts]
        return min(found, key=lambda p: np.sum(self.residual(p, data) ** 2))

    def search(self, data: np.ndarray, guess: np.ndarray) -> np.ndarray:
        """Return the p that fits best near ``guess``."""
        return least_squares(self.residual, guess, bounds=self.form.bounds, args=(data,)).x

    def parameters(self, p: np.ndarray, data: np.ndarray) -> np.ndarray:
        """Return the linear and then the nonlinear parameters as they are reported, or NaN if p is at a bound."""
        coefficients, _ = self._solve(self.form.shapes(self.scaled_t, p), data)
        values = np.concatenate([coefficients, self.form.reported(p, self.end)])
        distance_to_bounds = np.abs(p - np.array(self.form.bounds)).min()
        if distance_to_bounds > _AT_BOUND:
            return values
        return np.full(len(values), np.nan)


def _fit_point(
    t: np.ndarray,
    y: np.ndarray,
    error: np.ndarray,
    start: float,
    form: _Form,
    fixed: Mapping[str, float],
    error_floor: float,
) -> tuple[np.ndarray, np.ndarray, float]:
    """Fit the curve ``y`` of one point, which has the shape (replica, time), in every window.

    Return the parameters with the shape (window, replica, parameter), the fitted curve and its misfit.
    """
    found = np.full((len(WINDOWS), len(y), len(form.linear) + len(form.nonlinear)), np.nan)
    curve = np.full(len(t), np.nan)
    misfit = np.nan
    usable = np.isfinite(y).all(0)
    if not usable.any():
        return found, curve, misfit
    end = t[usable][-1]
    least_sigma = max(error_floor * error[usable].max(), _SMALLEST_ERROR)
    sigma = np.maximum(error, least_sigma)

    for window, (starts_late, kept) in enumerate(WINDOWS):
        first = max(2 * start, LEAST_LATE_START * end) if starts_late else max(start, 0.0)
        last = start + kept * (end - start) * _ROUNDING_SLACK
        rows = usable & (t >= first) & (t <= last)
        fit = _WindowFit(form, fixed, t[rows], sigma[rows], end)
        if not fit.has_enough_times:
            continue
        data = y[0][rows]
        best = fit.best(data)
        found[window, 0] = fit.parameters(best, data)
        if window == 0:
            residual = fit.residual(best, data)
            curve[rows] = data - residual * sigma[rows]
            misfit = np.sqrt(np.mean(residual**2))
            for replica in range(1, len(y)):
                resampled = y[replica][rows]
                is_empty_group = np.array_equal(resampled, data)
                p = best if is_empty_group else fit.search(resampled, best)
                found[window, replica] = fit.parameters(p, resampled)
    return found, curve, misfit


def fit_relaxation(
    ds: xr.Dataset,
    variable: str,
    form: str = "exponential",
    *,
    start: float | xr.DataArray = 0.0,
    end: float | None = None,
    fixed: Mapping[str, float] | None = None,
    error_floor: float = ERROR_FLOOR,
) -> xr.Dataset:
    """Fit a relaxation law to the time dependence of a variable, at each point of a scan.

    Parameters
    ----------
    ds : xarray.Dataset
        A result with the dimension ``time``, or a selection of its points and times.
    variable : str
        The name of the variable to fit.
    form : {"exponential", "biexponential", "mittag-leffler"}, default "exponential"
        The fit function. See the notes.
    start : float or xarray.DataArray, default 0.0
        The first time of the fit. An array gives each point its own.
    end : float, optional
        The last time of the fit. The fit never goes beyond the last trusted time, which is the default.
    fixed : mapping of str to float, optional
        Values at which to hold the offset or an amplitude, by name.
    error_floor : float, default 0.1
        No time is weighted as if its error were below this share of the largest error. With 0, ``misfit`` tests the
        form against each time's own error.

    Returns
    -------
    xarray.Dataset
        These variables, where X stands for each parameter of the form. NaN means that the data do not determine it.

        - ``X``, ``X_stderr``: the fitted value, and its jackknife standard error.
        - ``X_by_window``: the value in four windows of time. They are the one asked for, one that starts twice as late
          (at 5% of the end time or later), one that ends 30% earlier, and one with both changes.
        - ``X_error``: the standard error and the largest shift among those windows, added in quadrature.
        - ``fit``: the fitted curve over ``time``, which is NaN outside the window.
        - ``misfit``: the root-mean-square residual, in units of the errors that weight the fit.

    Raises
    ------
    InputError
        If the form is unknown, ``fixed`` names anything but the offset or an amplitude, ``error_floor`` is not from 0
        to 1, ``ds`` lacks the dimension ``time`` or the variable, or the variable is complex.

    Notes
    -----
    The forms and the names of their parameters are:

    - "exponential": offset + amplitude exp(−rate t)
    - "biexponential": offset + amplitude exp(−rate t) + slow_amplitude exp(−slow_rate t)
    - "mittag-leffler": offset + amplitude E_θ(−(rate t)^θ), with θ as ``theta``. See :func:`mittag_leffler`.

    Examples
    --------
    A spin that decays through a Lindblad operator at the rate 0.25 has ⟨σz⟩ = −1 + 2 exp(−0.25 t).

    >>> import sse_dask as sse
    >>> model = sse.Spin(delta=0, collapse=[np.array([[0, 0], [0.5, 0]])])
    >>> ds = sse.simulate(model, sse.OhmicBath(0, 10), np.linspace(0, 10, 21), tolerance=1e-4, seed=1)
    >>> fit = fit_relaxation(ds, "sz")
    >>> [round(fit[name].item(), 2) for name in ("offset", "amplitude", "rate")]
    [-1.0, 2.0, 0.25]
    """
    try:
        chosen = _FORMS[choice(form, among=_FORMS)]
    except ValueError as error:
        raise InputError(f"form is {form!r}, but it {error}.") from None
    fixed = fixed or {}
    unknown = set(fixed) - set(chosen.linear)
    if unknown:
        raise InputError(
            f"fixed has {sorted(unknown)}, but only offset and {', '.join(chosen.amplitudes)} can be fixed."
        )
    if not 0 <= error_floor <= 1:
        raise InputError(f"error_floor is {error_floor}, but it must be from 0 to 1.")
    ds = along_own_outputs(ds)
    if "time" not in ds.dims:
        raise InputError("fit_relaxation needs a result with the dimension time.")
    if variable in ds and ds[variable].dtype.kind == "c":
        raise InputError(
            f"fit_relaxation fits real variables, and {variable} is complex. For an observable A, ask for the "
            "Hermitian (A + A†)/2 or (A − A†)/2i."
        )
    ds = ds.sel(time=slice(None, end)).compute()
    found, curve, misfit = xr.apply_ufunc(
        partial(_fit_point, form=chosen, fixed=fixed, error_floor=error_floor),
        ds["time"],
        trusted_replicas(ds, variable),
        ds[f"{variable}_stderr"] + ds[f"{variable}_systematic"],
        start,
        input_core_dims=[["time"], ["replica", "time"], ["time"], []],
        output_core_dims=[["window", "replica", "parameter"], ["time"], []],
        vectorize=True,
        keep_attrs=False,
    )
    result = {"fit": curve.assign_coords(time=ds["time"]), "misfit": misfit}
    for i, name in enumerate(chosen.linear + chosen.nonlinear):
        result |= with_error(name, found.isel(parameter=i, window=0))
        by_window = found.isel(parameter=i, replica=0)
        result[f"{name}_by_window"] = by_window
        shift = abs(by_window - result[name]).max("window", skipna=False)
        result[f"{name}_error"] = np.hypot(result[f"{name}_stderr"], shift).drop_attrs(deep=False)
    return xr.Dataset(result)
