"""The dimer's critical coupling against Δ/ω_c, at K = 0."""

import xarray as xr
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

import sse_dask as sse

from ..running.assembly import listed, stacked
from ..running.drawing import (
    ALPHA,
    THEORY,
    add_sse_to_legend,
    draw_sse_points,
    label_axes,
    mark_undecided,
    panels,
    points,
)
from ..running.lab import Lab
from .exponents import INVISIBLE, NEAR_CROSSOVER, default_window, draw_exponents, relaxation, sse_crossover

ALPHAS = (0.07, *NEAR_CROSSOVER, 0.18, 0.21, 0.25)  # far enough to enclose the paper's criterion
QUICK_TOLERANCE = 0.008  # of α_c
TOLERANCE = 0.005  # for the other qualities, which tighten it


def bracket(K: float, omega_c: float) -> list[float]:
    """Return two values of α that should enclose the dimer's α_c.

    α_c lies near 1/4 or near K_r = 0, whichever is larger, and above them by an amount of the order of Δ/ω_c.
    """
    limit = max(1 / 4, -K / omega_c)
    return [limit - 0.05, limit + 0.025 + 1.5 / omega_c]


def compute(
    lab: Lab,
    *,
    delta_over_omega_c: ArrayLike = (0.01, 0.02, 0.05, 0.1),
    end: float | None = None,
    realizations: int = 8192,
) -> xr.Dataset:
    """Compute the critical coupling and the coherent-incoherent crossover for each Δ/ω_c.

    ``end`` is the last time of the dynamics, which by default grows with ω_c.

    The histories get one memory for each 2048 ``realizations``, and at least four.
    """

    def column(ratio: float) -> xr.Dataset:
        omega_c = 1 / ratio
        window = end or default_window(omega_c)
        dynamics = relaxation(lab, [0.0], ALPHAS, omega_c, window, realizations).isel(K=0, drop=True)
        tolerance = QUICK_TOLERANCE if lab.is_quick else TOLERANCE
        critical = lab.critical_coupling(sse.Dimer(), sse.OhmicBath(bracket(0, omega_c), omega_c), tolerance)
        by_sse = sse_crossover(lab, 0.0, omega_c, window, realizations)
        return xr.merge([dynamics, critical, by_sse]).assign(end=window)

    return stacked("delta_over_omega_c", listed(delta_over_omega_c), column)


def draw(ds: xr.Dataset) -> Figure:
    figure, (left, right) = panels(2, size=(5.0, 4.6))
    ratio = ds.delta_over_omega_c
    draw_exponents(left, ds, "delta_over_omega_c", r"$\Delta/\omega_c$")
    points(right, ratio, ds, "critical", color="C3", label=r"$\alpha_c$, from the equilibrium")
    points(right, ratio, ds, "crossover", color="C0", marker="s", label=r"crossover: $\theta = 1$")
    draw_sse_points(right, ratio, ds, "crossover", "C0")
    add_sse_to_legend(right)
    for share, marker, window, shift in ((1, "^", "the window", 1.06), (0.5, "v", "half the window", 1.12)):
        label = f"the paper's criterion: $p(T_-) < {INVISIBLE}$ through {window}"
        points(right, shift * ratio, ds.sel(share=share), "frozen", color="grey", marker=marker, label=label)
    right.axhline(0.25, label=r"theory for $\Delta/\omega_c \to 0$: 1/4 and 1/8", **THEORY)
    right.axhline(0.125, **THEORY)
    right.set(xscale="log", ylim=(0, 0.34))
    right.set_xticks(ratio.values, [f"{value:g}" for value in ratio.values])
    right.minorticks_off()
    mark_undecided(right, ratio, ds.critical, r"$\alpha_c$", "C3")
    mark_undecided(right, ratio, ds.crossover, "crossover", "C0", 1)
    label_axes(right, r"$\Delta/\omega_c$", ALPHA, ncols=1)
    return figure
