"""Fits of relaxation curves. Errors come from the jackknife, since neighbouring times are far from independent."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import combinations, product
from typing import Any

import numpy as np
import xarray as xr
from scipy.optimize import least_squares

from sse_dask.analysis.errors import trusted_replicas, with_error
from sse_dask.errors import InputError
from sse_dask.physics.values import choice

# Each window as (its start's multiple, the share of its length that is kept). The first is the one asked for.
WINDOWS = ((1, 1), (2, 1), (1, 0.7), (2, 0.7))

_U = np.linspace(-3, 3, 121)  # tanh-sinh quadrature on (0, 1), for the boundary layers at both ends
_NODES = 1 / (1 + np.exp(-np.pi * np.sinh(_U)))
_WEIGHTS = np.pi * np.cosh(_U) * _NODES * _NODES[::-1] * (_U[1] - _U[0])


def mittag_leffler(theta: float, x: Any) -> np.ndarray:
    """E_θ(−x^θ) for 0 < θ < 2 and x ≥ 0: exp(−x) at θ = 1, slower below, and a damped oscillation above.

    >>> round(float(mittag_leffler(1.0, 2.0)), 6) == round(float(np.exp(-2)), 6)
    True
    """
    x = np.asarray(x, float)
    span = np.pi * min(theta, 2 - theta)
    with np.errstate(over="ignore"):
        rates = np.minimum((np.sin(span * _NODES) / np.sin(span * _NODES[::-1])) ** (1 / theta), 1e200)
    cut = span / (np.pi * theta) * (np.exp(-x[..., None] * rates) @ _WEIGHTS)
    if theta <= 1:
        return cut
    return 2 / theta * np.exp(x * np.cos(np.pi / theta)) * np.cos(x * np.sin(np.pi / theta)) - cut


@dataclass(frozen=True)
class _Form:
    """offset + Σ amplitude · shape. Times are in units of the window's end, and rates enter as logarithms."""

    amplitudes: tuple[str, ...]
    nonlinear: tuple[str, ...]
    shapes: Callable[[np.ndarray, np.ndarray], list[np.ndarray]]
    starts: list[tuple[float, ...]]
    bounds: tuple[list[float], list[float]]


def _exponentials(t: np.ndarray, log_rates: np.ndarray) -> list[np.ndarray]:
    return [np.exp(-np.exp(rate) * t) for rate in np.sort(log_rates)[::-1]]


_LOG_RATES = np.linspace(-5, 5, 11)
_FORMS = {
    "exponential": _Form(("amplitude",), ("rate",), _exponentials, list(product(_LOG_RATES)), ([-9], [9])),
    "biexponential": _Form(
        ("amplitude", "slow_amplitude"),
        ("rate", "slow_rate"),
        _exponentials,
        list(combinations(_LOG_RATES[::-1], 2)),
        ([-9, -9], [9, 9]),
    ),
    # The first parameter is θ ln γ, which stays finite as θ → 0.
    "mittag-leffler": _Form(
        ("amplitude",),
        ("rate", "theta"),
        lambda t, p: [mittag_leffler(p[1], np.exp(p[0] / p[1]) * t)],
        list(product(_LOG_RATES, (0.3, 0.7, 1.1, 1.5, 1.8))),
        ([-12, 0.05], [12, 1.99]),
    ),
}


def _fit_point(t: np.ndarray, y: np.ndarray, error: np.ndarray, form: _Form, fixed: Mapping, start: float) -> tuple:
    """Parameters (window, replica, parameter), the fitted curve and its misfit. ``y`` is (replica, time)."""
    linear = ("offset", *form.amplitudes)
    free = np.array([name not in fixed for name in linear])
    known = np.array([fixed.get(name, 0.0) for name in linear])
    found = np.full((len(WINDOWS), len(y), len(linear) + len(form.nonlinear)), np.nan)
    curve, misfit, usable = np.full(len(t), np.nan), np.nan, np.isfinite(y).all(0)
    if not usable.any():
        return found, curve, misfit
    end = t[usable][-1]
    sigma = np.maximum(error, max(0.1 * error[usable].max(), 1e-12))

    def solve(p: np.ndarray, data: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        design = np.column_stack([np.ones(rows.sum()), *form.shapes(t[rows] / end, p)]) / sigma[rows, None]
        rest, coefficients = data[rows] / sigma[rows] - design @ known, known.copy()
        coefficients[free] = np.linalg.lstsq(design[:, free], rest, rcond=None)[0]
        return coefficients, rest - design[:, free] @ coefficients[free]

    for w, (later, kept) in enumerate(WINDOWS):
        begin = max(later * start, (later - 1) * 0.05 * end)
        rows = usable & (t >= begin) & (t <= start + kept * (end - start) * (1 + 1e-9))
        if rows.sum() <= free.sum() + len(form.nonlinear):
            continue
        guess = np.array(min(form.starts, key=lambda p: np.sum(solve(np.array(p), y[0], rows)[1] ** 2)))
        for replica, data in enumerate(y if w == 0 else y[:1]):
            fit = least_squares(lambda p, *args: solve(p, *args)[1], guess, bounds=form.bounds, args=(data, rows))
            coefficients, residual = solve(fit.x, data, rows)
            if np.abs(fit.x - np.array(form.bounds)).min() > 1e-3:  # at a bound the data does not fix it
                rates = (
                    [np.exp(fit.x[0] / fit.x[1]) / end, fit.x[1]]
                    if "theta" in form.nonlinear
                    else np.exp(np.sort(fit.x)[::-1]) / end
                )
                found[w, replica] = np.r_[coefficients, rates]
            if replica == 0:
                guess = fit.x
                if w == 0:
                    curve[rows], misfit = data[rows] - residual * sigma[rows], np.sqrt(np.mean(residual**2))
    return found, curve, misfit


def fit_relaxation(
    ds: xr.Dataset,
    variable: str,
    form: str = "exponential",
    *,
    start: float | xr.DataArray = 0.0,
    end: float | None = None,
    fixed: Mapping[str, float] | None = None,
) -> xr.Dataset:
    """Fit ``variable`` at each point, from ``start`` to ``end`` or to the last trusted time. The forms are

    - "exponential": offset + amplitude exp(−rate t)
    - "biexponential": the same + slow_amplitude exp(−slow_rate t)
    - "mittag-leffler": offset + amplitude E_θ(−(rate t)^θ), with θ as ``theta``

    ``fixed`` holds an offset or an amplitude. Each parameter X comes with ``X_stderr``, with ``X_by_window`` for a
    start twice as late, an end 30% earlier and both, and with ``X_error``: the standard error and the largest of those
    shifts, in quadrature. ``misfit`` is the root-mean-square residual in error bars. NaN means undetermined.
    """
    try:
        shape = _FORMS[choice(form, among=_FORMS)]
    except ValueError as error:
        raise InputError(f"form is {form!r}, but it {error}.") from None
    if unknown := set(fixed or ()) - {"offset", *shape.amplitudes}:
        raise InputError(
            f"fixed has {sorted(unknown)}, but only offset and {', '.join(shape.amplitudes)} can be fixed."
        )
    if "time" not in ds.dims:
        raise InputError("fit_relaxation needs a result with the dimension time.")
    ds = ds.sel(time=slice(None, end)).compute()
    found, curve, misfit = xr.apply_ufunc(
        lambda t, y, error, begin: _fit_point(t, y, error, shape, fixed or {}, begin),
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
    for i, name in enumerate(("offset", *shape.amplitudes, *shape.nonlinear)):
        result |= with_error(name, found.isel(parameter=i, window=0))
        by_window = result[f"{name}_by_window"] = found.isel(parameter=i, replica=0)
        shift = abs(by_window - result[name]).max("window", skipna=False)
        result[f"{name}_error"] = np.hypot(result[f"{name}_stderr"], shift).drop_attrs(deep=False)
    return xr.Dataset(result)
