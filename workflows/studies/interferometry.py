"""Entangling the dimer by a double passage through the T+ / T0 crossing, and what a bath costs the best sweep."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

import sse_dask as sse
from sse_dask.statistics.verdict import GOOD

from ..running.assembly import curves, listed, prefixed, stacked
from ..running.drawing import SPEED, add_sse_to_legend, draw_map, draw_sse_points, label_axes, panels, points
from ..running.lab import Lab

VARIABLES = {"p_T_zero": "$p(T_0)$", "concurrence": "concurrence"}
TURN = r"turning bias $\epsilon_1/\Delta$"
INSIDE = {"loc": "best", "bbox_to_anchor": None, "ncols": 1}  # a legend below one panel would push the rows apart


def compute(
    lab: Lab,
    *,
    alpha: float = 0.02,
    omega_c: float = 20,
    coupling: float = 4,
    epsilon0: float = -4,
    v: ArrayLike | None = None,
    turn: ArrayLike | None = None,
) -> xr.Dataset:
    """Compute p(T0) and the concurrence after a double passage, without a bath and with one.

    From T+, the bias rises from ``epsilon0`` to ``turn`` at the speed ``v``, and returns.

    T+ crosses T0, a Bell state, at ε = 2 K_r. K_r = ``coupling`` is the same with and without the bath.
    """
    size = 10 if lab.is_quick else 19
    speeds = np.linspace(3, 12, size) if v is None else listed(v)
    turns = np.linspace(9, 12.6, size) if turn is None else listed(turn)
    drive = sse.Drive(epsilon0, speeds, epsilon1=turns, passages=2)

    def final(strength: float) -> xr.Dataset:
        model, bath = sse.Dimer(K=coupling - strength * omega_c), sse.OhmicBath(strength, omega_c)
        run = lab.histories if strength else lab.simulate
        ds = run(model, bath, 3, drive, tolerance=0.01).isel(passage=-1).drop_vars("passage")
        entangled = sse.analysis.concurrence(ds)
        error = 2 * entangled.concurrence_stderr + abs(entangled.concurrence_bias) + 2 * ds.rho_systematic
        result = ds[["p_T_zero", "status"]].assign(
            p_T_zero_error=sse.error_bar(ds, "p_T_zero"), concurrence=entangled.concurrence, concurrence_error=error
        )
        result = result.drop_vars("time")
        score = result.concurrence.fillna(-1)  # below any concurrence, so that an untrusted point does not win
        best = result.isel(score.argmax(["v", "epsilon1"])).reset_coords()
        return result.assign(
            {f"best_{name}": best[name] for name in ("concurrence", "concurrence_error", "v", "epsilon1")}
        )

    ds = stacked("alpha", [0.0, alpha], final)
    cut = sse.Drive(epsilon0, speeds, epsilon1=ds.best_epsilon1[-1].item(), passages=2)
    model, bath = sse.Dimer(K=coupling - alpha * omega_c), sse.OhmicBath(alpha, omega_c)
    by_sse = curves(lab.simulate(model, bath, 3, cut, tolerance=0.01), "p_T_zero").isel(passage=-1)
    return ds.merge(
        prefixed("fields", by_sse.where(by_sse.trusted)[["p_T_zero", "p_T_zero_error"]].reset_coords(drop=True))
    )


def draw(ds: xr.Dataset) -> Figure:
    figure, axes = panels(6, 3, (4.2, 3.2))
    for row, (name, label) in zip((axes[:3], axes[3:]), VARIABLES.items()):
        for panel, alpha in zip(row, ds.alpha.values):
            one = ds.sel(alpha=alpha)
            draw_map(panel, one[name], ~one.status.isin(GOOD), label, vmin=0, vmax=1)
            title = rf"$\alpha$ = {alpha:g}"
            if name == "concurrence":
                panel.plot(one.best_v, one.best_epsilon1, "*", color="red", markersize=10, clip_on=False, zorder=5)
                title += (
                    rf": best {one.best_concurrence.item():.4f} $\pm$ {one.best_concurrence_error.item():.4f} (star)"
                )
            label_axes(panel, SPEED, TURN, title)

    coupled = ds.isel(alpha=-1)
    title = rf"$\alpha$ = {coupled.alpha.item():g}"
    cut = coupled.sel(epsilon1=coupled.best_epsilon1)
    points(axes[2], ds.v, cut, "p_T_zero", cut.status.isin(GOOD), color="C0", label="the histories")
    draw_sse_points(axes[2], ds.v, cut, "p_T_zero", "black")
    add_sse_to_legend(axes[2])
    label_axes(axes[2], SPEED, VARIABLES["p_T_zero"], rf"{title}, $\epsilon_1$ = {cut.epsilon1.item():g}", **INSIDE)
    doubtful = ~coupled.status.isin(GOOD)
    draw_map(axes[5], coupled.concurrence_error, doubtful, "error of the concurrence", cmap="Greys", vmin=0)
    label_axes(axes[5], SPEED, TURN, title)
    return figure
