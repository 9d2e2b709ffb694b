"""The dimer's relaxation exponent θ(α), measured where it says most about the crossover and the transition."""

from typing import Any

import numpy as np
import xarray as xr

import sse_dask as sse

from .drawing import ALPHA, THEORY, colours, finish, points
from .lab import Lab

SPACING = 0.02
INVISIBLE = 0.02  # a p(T−) below this at the end of the window counts as no relaxation, for the paper's criterion
LAST_ALPHA = 0.3
WIDEST = 0.35  # an exponent with a larger error says nothing


def default_window(omega_c: float) -> float:
    """About as long as the spread of the realizations stays near 1."""
    return round(5.5 * omega_c**0.66)


def _measure(lab: Lab, alpha: list[float], K: float, omega_c: float, end: float, realizations: int) -> xr.Dataset:
    bath = sse.OhmicBath(np.round(alpha, 4), omega_c)
    count = round(realizations * max(100 / omega_c, 1))
    ds = lab.simulate(sse.Dimer(K=K), bath, np.linspace(0, end, 101), realizations=count)
    start = 4 / (K + ds.alpha * omega_c)  # after the transient through T0
    fit = sse.analysis.fit_relaxation(ds, "p_T_minus", "mittag-leffler", start=start, fixed={"amplitude": -0.5})
    reached = ds.isel(time=[50, 100]).pipe(lambda d: d.p_T_minus.where(sse.trusted(d)))
    ends = xr.Dataset({"reached": reached, "reached_stderr": ds.p_T_minus_stderr.isel(time=[50, 100])})
    return fit[["theta", "theta_error", "theta_by_window"]].merge(
        ends.rename(time="share").assign_coords(share=[0.5, 1])
    )


def _window_criterion(ds: xr.Dataset) -> xr.Dataset:
    """The α at which p(T−) at the end of the window falls to ``INVISIBLE``, by interpolating its logarithm."""

    def crossing(p: np.ndarray) -> float:
        above = np.flatnonzero(p > INVISIBLE)
        if not len(above) or above[-1] + 1 == len(p):
            return np.nan
        pair = [above[-1] + 1, above[-1]]
        return np.interp(np.log(INVISIBLE), np.log(np.maximum(p[pair], 1e-3)), ds.alpha.values[pair])

    low, best, high = (
        xr.apply_ufunc(crossing, ds.reached + n * ds.reached_stderr, input_core_dims=[["alpha"]], vectorize=True)
        for n in (-1, 0, 1)
    )
    return xr.Dataset({"frozen": best, "frozen_error": np.fmax(high - best, best - low)}).drop_attrs()


def locate(lab: Lab, K: float, omega_c: float, end: float, realizations: int) -> xr.Dataset:
    """θ over α, the ``crossover``, the ``critical`` α, and the α at which the dimer looks ``frozen``.

    It starts where K_r is large enough for T+ and T− to form one spin, walks up in α for as long as θ can be measured,
    and then adds a point at the crossover.
    """
    first = np.ceil(100 * max(0.02, 0.025 + (0.5 - K) / omega_c) - 1e-9) / 100

    def extended(ds: xr.Dataset, alpha: float) -> xr.Dataset:
        return xr.concat([ds, _measure(lab, [alpha], K, omega_c, end, realizations)], "alpha").sortby("alpha")

    ds = _measure(lab, list(first + SPACING * np.arange(3)), K, omega_c, end, realizations)
    while (last := ds.isel(alpha=-1)).alpha < LAST_ALPHA and (last.theta_error < 0.1 or last.reached[-1] > INVISIBLE):
        ds = extended(ds, last.alpha.item() + SPACING)
    # The nearest point to the crossover at which there is still a signal.
    measured = ds.alpha.where(ds.theta_error <= WIDEST)
    crossover = np.nan_to_num(sse.analysis.transitions(ds).crossover.item(), nan=LAST_ALPHA)
    if (
        measured.count()
        and (alpha := round(min(max(crossover, first), measured.max().item()) - SPACING / 4, 3)) not in ds.alpha
    ):
        ds = extended(ds, alpha)
    return xr.merge([ds, sse.analysis.transitions(ds), _window_criterion(ds)], compat="override")


def draw_exponents(axes: Any, ds: xr.Dataset, dim: str, symbol: str) -> None:
    for value, colour in zip(ds[dim].values, colours(ds.sizes[dim])):
        column = ds[["theta", "theta_error"]].sel({dim: value})
        if (column := column.where(column.theta_error <= WIDEST, drop=True)).sizes["alpha"]:
            points(axes, column.alpha, column, "theta", color=colour, label=f"{symbol} = {value:g}")
    axes.plot([0, 0.25], [2, 0], label=r"theory: $2 - 8\alpha$", **THEORY)
    axes.axhline(1, color="grey", linewidth=0.5)
    axes.set(xlim=(0, 0.27), ylim=(0, 2))
    finish(axes, ALPHA, r"Mittag-Leffler exponent $\theta$ of $p(T_-)$", ncols=3)
