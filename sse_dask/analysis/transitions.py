"""Boundaries along one scanned number."""

import numpy as np
import xarray as xr

from sse_dask.errors import InputError

WIDEST_THETA = 0.35  # an exponent with a larger error is left out
BENDING = 0.2  # θ(α) need not be straight, so this share of the distance extrapolated counts as an error
FARTHEST = 3.0  # θ is extrapolated no further than this times the range over which it was measured


def _crossing(x: np.ndarray, y: np.ndarray, sigma: np.ndarray, level: float) -> tuple[float, float]:
    """Where a weighted line reaches ``level``. Its error grows if the points scatter more than their own allow."""
    (slope, intercept), covariance = np.polyfit(x, y, 1, w=1 / sigma, cov="unscaled")
    if slope > -3 * np.sqrt(covariance[0, 0]):
        return np.nan, np.nan
    excess = np.sum(((y - slope * x - intercept) / sigma) ** 2) / (len(x) - 2)
    root = (level - intercept) / slope
    return root, np.sqrt(np.array([root, 1]) @ covariance @ [root, 1] * max(excess, 1)) / -slope


def _boundary(x: np.ndarray, by_window: np.ndarray, error: np.ndarray, level: float) -> tuple[float, float]:
    good = np.flatnonzero(np.isfinite(by_window).all(1) & (error <= WIDEST_THETA))
    theta = by_window[good, 0]
    if len(good) < 3 or max(theta.min() - level, level - theta.max()) > FARTHEST * np.ptp(theta):
        return np.nan, np.nan

    def root(rows: np.ndarray, window: int = 0) -> tuple[float, float]:
        return _crossing(x[rows], by_window[rows, window], np.maximum(error[rows], 1e-9), level)

    # An interpolation needs only its neighbours, and an extrapolation needs every point. The other choice shows how
    # much θ(α) bends.
    nearest = good[np.argsort(abs(x[good] - root(good)[0]))]
    half = nearest[: max(3, (len(good) + 1) // 2)]
    is_local = theta.min() < level and np.isfinite([root(half, w)[0] for w in range(by_window.shape[1])]).all()
    rows, others = (half, nearest) if is_local else (nearest, half)
    value, noise = root(rows)
    variants = [root(rows, window)[0] for window in range(by_window.shape[1])]
    beyond = max(value - x[good].max(), x[good].min() - value, 0)
    shifts = np.max(np.abs(np.subtract(variants, value))), np.nan_to_num(root(others)[0] - value)
    uncertainty = float(np.linalg.norm([noise, *shifts, BENDING * beyond]))
    return (value, uncertainty) if np.isfinite(uncertainty) else (np.nan, np.nan)


def transitions(fit: xr.Dataset, dim: str = "alpha") -> xr.Dataset:
    """The coherent-incoherent ``crossover`` (θ = 1) and the ``critical`` coupling (θ → 0), from a Mittag-Leffler fit.

    Both come from lines through θ along ``dim``. Their errors include the fits' own, the shift of the whole line with
    the fit's window, the choice of points, and a fifth of any distance extrapolated.
    NaN means that the data cannot decide.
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
    below, above = x[value + error < 0], x[value - error > 0]
    if not (len(below) and len(above)):
        return np.nan, np.nan
    low, high = (below.max(), above.min()) if below.min() < above.min() else (above.max(), below.min())
    return ((low + high) / 2, (high - low) / 2) if low < high else (np.nan, np.nan)


def sign_change(value: xr.DataArray, error: xr.DataArray, dim: str) -> xr.Dataset:
    """The ``position`` along ``dim`` at which ``value`` changes sign, if it does so once beyond its ``error``.

    ``position_error`` is half the gap between the nearest points of certain sign.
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
