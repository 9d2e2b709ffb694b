"""Locating crossovers, transitions and changes of sign along one scanned parameter.

θ is the exponent of a Mittag-Leffler fit (relaxation.py), and falls as the coupling grows. Each fit is repeated in
several *windows* of time, of which window 0 is the one asked for.
"""

import numpy as np
import xarray as xr

from sse_dask.errors import InputError

WIDEST_THETA = 0.35  # an exponent with a larger error is left out
BENDING = 0.2  # θ(α) need not be straight, so this share of the distance extrapolated counts as an error
FARTHEST = 3.0  # θ is extrapolated no further than this times the range over which it was measured
FEWEST_POINTS = 3  # two fix a line, and the third shows the scatter about it
SLOPE_STDERRS = 3  # θ must fall by this many standard errors of the slope, or the crossing could be anywhere
_SMALLEST_ERROR = 1e-9  # keeps the weight of an exact point finite


def _crossing(x: np.ndarray, y: np.ndarray, sigma: np.ndarray, level: float) -> tuple[float, float]:
    """Return the x at which a weighted straight-line fit reaches ``level``, and its standard error.

    The error is enlarged if the points scatter more than ``sigma`` allows. Both are NaN unless the line clearly falls.
    """
    (slope, intercept), covariance = np.polyfit(x, y, 1, w=1 / sigma, cov="unscaled")
    slope_stderr = np.sqrt(covariance[0, 0])
    if slope > -SLOPE_STDERRS * slope_stderr:
        return np.nan, np.nan
    reduced_chi_squared = np.sum(((y - slope * x - intercept) / sigma) ** 2) / (len(x) - 2)
    root = (level - intercept) / slope
    gradient = np.array([root, 1])  # of the line's height at the root, with respect to its slope and its intercept
    height_variance = gradient @ covariance @ gradient * max(reduced_chi_squared, 1)
    return root, np.sqrt(height_variance) / -slope


def _distance_outside(value: float, measured: np.ndarray) -> float:
    """Return how far ``value`` lies beyond the range of ``measured``, or 0 if it lies inside."""
    return max(value - measured.max(), measured.min() - value, 0)


def _boundary(x: np.ndarray, by_window: np.ndarray, error: np.ndarray, level: float) -> tuple[float, float]:
    """Return the x at which θ reaches ``level``, and its error. ``by_window`` is θ, with the shape (x, window)."""
    windows = range(by_window.shape[1])
    good = np.flatnonzero(np.isfinite(by_window).all(1) & (error <= WIDEST_THETA))
    theta = by_window[good, 0]
    if len(good) < FEWEST_POINTS or _distance_outside(level, theta) > FARTHEST * np.ptp(theta):
        return np.nan, np.nan

    def root(rows: np.ndarray, window: int = 0) -> tuple[float, float]:
        return _crossing(x[rows], by_window[rows, window], np.maximum(error[rows], _SMALLEST_ERROR), level)

    def roots_by_window(rows: np.ndarray) -> np.ndarray:
        return np.array([root(rows, window)[0] for window in windows])

    # An interpolation needs only its neighbours, and an extrapolation needs every point. The other choice shows how
    # much θ(α) bends.
    rough, _ = root(good)
    nearest_first = good[np.argsort(abs(x[good] - rough))]
    nearer_half = nearest_first[: max(FEWEST_POINTS, (len(good) + 1) // 2)]
    if theta.min() < level and np.isfinite(roots_by_window(nearer_half)).all():
        chosen, alternative = nearer_half, nearest_first
    else:
        chosen, alternative = nearest_first, nearer_half

    value, noise = root(chosen)
    window_shift = np.max(np.abs(roots_by_window(chosen) - value))
    alternative_value, _ = root(alternative)
    choice_shift = np.nan_to_num(alternative_value - value)
    bending = BENDING * _distance_outside(value, x[good])
    uncertainty = float(np.linalg.norm([noise, window_shift, choice_shift, bending]))
    if not np.isfinite(uncertainty):
        return np.nan, np.nan
    return value, uncertainty


def transitions(fit: xr.Dataset, dim: str = "alpha") -> xr.Dataset:
    """Locate the coherent-incoherent crossover and the critical coupling from the exponent of a Mittag-Leffler fit.

    Parameters
    ----------
    fit : xarray.Dataset
        The result of :func:`fit_relaxation` with the form "mittag-leffler", for a scan over ``dim``.
    dim : str, default "alpha"
        The scanned dimension, along which the exponent θ must fall.

    Returns
    -------
    xarray.Dataset
        These variables over the other scanned dimensions. NaN means that the data cannot decide.

        - ``crossover``, ``crossover_error``: the value of ``dim`` at which θ = 1, and its error.
        - ``critical``, ``critical_error``: the value of ``dim`` at which θ → 0, and its error.

    Raises
    ------
    InputError
        If ``fit`` is not a Mittag-Leffler fit, or lacks the dimension ``dim``.

    Notes
    -----
    Both values come from weighted straight lines through θ along ``dim``. Their errors include the fits' own errors,
    the shift of the whole line with the fit's window, the choice of points, and a fifth of any distance extrapolated.

    Examples
    --------
    These exponents follow θ = 2 − 8α in all four windows.

    >>> alpha = xr.Dataset(coords={"alpha": [0.06, 0.09, 0.12, 0.15, 0.18]}).alpha
    >>> theta = (2 - 8 * alpha).expand_dims(window=4)
    >>> found = transitions(xr.Dataset({"theta_by_window": theta, "theta_error": xr.full_like(alpha, 0.01)}))
    >>> round(found.crossover.item(), 4), round(found.critical.item(), 4)
    (0.125, 0.25)
    """
    if "theta_by_window" not in fit or dim not in fit.dims:
        raise InputError(f'transitions needs fit_relaxation(..., "mittag-leffler") of a scan over {dim}.')
    result = {}
    for name, level in (("crossover", 1.0), ("critical", 0.0)):
        result[name], result[f"{name}_error"] = xr.apply_ufunc(
            _boundary,
            fit[dim],
            fit["theta_by_window"],
            fit["theta_error"],
            level,
            input_core_dims=[[dim], [dim, "window"], [dim], []],
            output_core_dims=[[], []],
            vectorize=True,
            keep_attrs=False,
        )
    return xr.Dataset(result)


def _bracket(x: np.ndarray, value: np.ndarray, error: np.ndarray) -> tuple[float, float]:
    """Return the middle and the half width of the gap between the certainly negative and certainly positive points."""
    negative = x[value + error < 0]
    positive = x[value - error > 0]
    if len(negative) == 0 or len(positive) == 0:
        return np.nan, np.nan
    if negative.min() < positive.min():
        low, high = negative.max(), positive.min()
    else:
        low, high = positive.max(), negative.min()
    if low >= high:  # the sign changes more than once
        return np.nan, np.nan
    return (low + high) / 2, (high - low) / 2


def sign_change(value: xr.DataArray, error: xr.DataArray, dim: str) -> xr.Dataset:
    """Locate the place along a scan at which a quantity changes sign beyond its error.

    Parameters
    ----------
    value : xarray.DataArray
        The quantity, with a coordinate along ``dim``.
    error : xarray.DataArray
        Its error bar. A point has a certain sign if its value is farther than this from 0.
    dim : str
        The dimension along which to look.

    Returns
    -------
    xarray.Dataset
        These variables over the other dimensions. They are NaN unless the sign changes exactly once.

        - ``position``: the middle between the two nearest points of certain and opposite sign.
        - ``position_error``: half the distance between those points.

    Examples
    --------
    The sign at K = 2 is not certain, so the change lies between 1 and 3.

    >>> value = xr.DataArray([-1.0, -0.5, 0.05, 0.5], {"K": [0, 1, 2, 3]})
    >>> found = sign_change(value, xr.full_like(value, 0.1), "K")
    >>> found.position.item(), found.position_error.item()
    (2.0, 1.0)
    """
    position, width = xr.apply_ufunc(
        _bracket,
        value[dim],
        value,
        error,
        input_core_dims=[[dim]] * 3,
        output_core_dims=[[], []],
        vectorize=True,
        keep_attrs=False,
    )
    return xr.Dataset({"position": position, "position_error": width})
