"""The dimer's Landau-Zener outcome over the speed, the coupling to the bath and its temperature."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

import sse_dask as sse
from sse_dask.statistics.verdict import GOOD

from ..running.assembly import curves, listed, prefixed, stacked
from ..running.drawing import (
    BIAS,
    SPEED,
    SZ,
    THEORY,
    TRIPLET,
    add_sse_to_legend,
    band,
    colours,
    draw_sse_points,
    label_axes,
    panels,
    points,
)
from ..running.lab import NO_BATH, Lab
from ..sweeps import outcome, sweep, sweep_by_histories, window_ends, window_text

SPEEDS = (0.1, 0.2, 0.5, 1, 2, 5)
SSE_TIME = 25  # in 1/Δ: the longest sweep for which the SSE is tried
COLDEST = 1 / 32  # the temperature of the equilibrium that stands for T = 0
BIASES = (-4, -2, -1, 0, 1, 2, 4, 8)  # at which the equilibrium is computed
SHOWN_SPEEDS = 3  # the number of sweeps that are drawn along the bias


def compute(
    lab: Lab,
    *,
    v: ArrayLike | None = None,
    alpha: ArrayLike = (0, 0.05, 0.2),
    temperature: ArrayLike = (0, 1),
    omega_c: float = 5,
    K: float = 0,
    window: Sequence[float] = (-20, 25),
) -> xr.Dataset:
    """Sweep the dimer from T+ across the ``window`` of the bias, for each speed, α and temperature.

    By default v runs from 0.1 to 5, or at the quick quality from 0.2.

    ``direct_`` marks sweeps without a bath at the same K_r = K + α ω_c, and ``thermal_sz`` is the equilibrium at a
    fixed bias and the largest α.
    """
    if v is None:
        v = SPEEDS[1:] if lab.is_quick else SPEEDS  # the slowest takes as long as all the others
    speeds, couplings, temperatures = sorted(listed(v)), sorted(listed(alpha)), listed(temperature)
    window = window_ends(window, speeds)
    model, bath = sse.Dimer(K=K), sse.OhmicBath(couplings, omega_c, temperatures)
    bare = sse.Dimer(K=np.round(K + np.multiply(couplings, omega_c), 12))

    def swept(speed: float) -> xr.Dataset:  # a run for each speed, so that each switches Δ on at its own pace
        ds = sweep_by_histories(lab, model, bath, speed, window, tolerance=0.03)
        direct = outcome(sweep(lab, bare, NO_BATH, speed, window, tolerance=2e-3), *TRIPLET)
        parts = [
            outcome(ds, *TRIPLET),
            curves(ds, "sz").isel(spin=0, drop=True).drop_vars(["time", "status"]),
            prefixed("direct", direct).rename(K="alpha").assign_coords(alpha=couplings),
        ]
        return xr.merge(parts, compat="override")

    def swept_by_sse(speed: float) -> xr.Dataset:
        found = outcome(sweep(lab, model, bath, speed, window, tolerance=0.02), *TRIPLET)
        return prefixed("fields", found.drop_vars("status"))

    ds = stacked("v", speeds, swept)
    fast = [speed for speed in speeds if abs((window[1] - window[0]) / speed) <= SSE_TIME]
    if fast:
        ds = ds.merge(stacked("v", fast, swept_by_sse), join="left", compat="override")
    return ds.merge(_thermal(lab, model, couplings[-1], omega_c, temperatures)).assign(
        survival=sse.theory.landau_zener(ds.v, spins=2)
    )


def _thermal(lab: Lab, model: sse.Dimer, alpha: float, omega_c: float, temperatures: list[float]) -> xr.Dataset:
    def at(temperature: float) -> xr.Dataset:
        bath = sse.OhmicBath(alpha, omega_c, temperature or COLDEST)
        ds = lab.equilibrate(model, bath, drive=sse.Drive(BIASES), tolerance=0.02, observables="sz")
        return curves(ds, "sz").isel(spin=0, drop=True).rename(epsilon0="bias")

    return prefixed("thermal", stacked("temperature", temperatures, at), "bias")


def _draw_outcome(axes: Axes, ds: xr.Dataset, name: str) -> None:
    for alpha, colour in zip(ds.alpha.values, colours(ds.sizes["alpha"])):
        one = ds.sel(alpha=alpha)
        if name == "p_T_minus" or ds.temperature > 0:  # elsewhere the closed form joins the points
            axes.plot(ds.v, one[name], color=colour, linewidth=1)
        points(axes, ds.v, one, name, one.status.isin(GOOD), color=colour, label=rf"$\alpha$ = {alpha:g}")
        if f"fields_{name}" in ds:
            draw_sse_points(axes, ds.v, one, name, colour)
        if name == "p_T_minus" and alpha > 0:
            axes.plot(ds.v, one[f"direct_{name}"], ":", color=colour, linewidth=1.3)
    if name == "p_T_plus":
        v = np.geomspace(ds.v.values[0], ds.v.values[-1])
        axes.plot(v, sse.theory.landau_zener(v, spins=2), label=r"$e^{-\pi\Delta^2/v}$", **THEORY)
        add_sse_to_legend(axes)
    else:
        axes.plot([], [], "k:", label="no bath, same $K_r$")
    axes.set_xscale("log" if (ds.v > 0).all() else "linear")
    axes.set_xticks(ds.v.values, [f"{speed:g}" for speed in ds.v.values])
    axes.minorticks_off()
    label_axes(axes, SPEED, f"final $p$({TRIPLET[name]})", f"$T$ = {ds.temperature.item():g}", ncols=3)


def _draw_passage(axes: Axes, ds: xr.Dataset) -> None:
    shown = np.unique(np.linspace(0, ds.sizes["v"] - 1, SHOWN_SPEEDS).round().astype(int))
    for i, colour in zip(shown, ("C3", "C1", "C0")):
        band(axes, ds.isel(v=i), "sz", color=colour, label=f"$v$ = {ds.v.values[i]:g}")
    temperature = ds.temperature.item()
    label = f"equilibrium at $T$ = {temperature or COLDEST:.2g}"
    points(axes, ds.thermal_bias, ds, "thermal_sz", ds.thermal_trusted, color="black", label=label)
    axes.set_xlim(BIASES[0] - 2, BIASES[-1] + 3)
    label_axes(axes, BIAS, SZ, rf"$T$ = {temperature:g}, $\alpha$ = {ds.alpha.item():g}")


def draw(ds: xr.Dataset) -> Figure:
    figure, axes = panels(3 * ds.sizes["temperature"], 3, (4.2, 3.7))
    for row, temperature in enumerate(ds.temperature.values):
        one = ds.sel(temperature=temperature)
        _draw_outcome(axes[3 * row], one, "p_T_plus")
        _draw_outcome(axes[3 * row + 1], one, "p_T_minus")
        _draw_passage(axes[3 * row + 2], one.isel(alpha=-1))
    figure.suptitle(window_text(ds), fontsize=10)
    return figure
