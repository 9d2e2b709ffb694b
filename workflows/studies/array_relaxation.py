"""The mean-field array relaxing from +z, on both sides of its ferromagnetic transition."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

import sse_dask as sse

from ..running.assembly import curves, listed, prefixed, stacked, with_sse_curves
from ..running.drawing import (
    COUPLING,
    SZ,
    TIME,
    add_sse_to_legend,
    band,
    colours,
    draw_sse_curve,
    label_axes,
    mark_undecided,
    panels,
    points,
    theory_line,
)
from ..running.lab import Lab
from .array_order import draw_exponent, order

STARTS = {"+z": "+z", "inside a well": [np.sqrt(0.8), -np.sqrt(0.2)]}
LATE_SHARE = 0.25  # of the long run, over which the fixed point is averaged

# Near the separatrix the low ranks are far off, and an automatic rank would leap past the one that is enough.
RANKS = {"quick": 50, "standard": 112, "full": 168}
MEMORIES = 4


def compute(
    lab: Lab,
    *,
    coupling: ArrayLike = (0.1, 0.25, 0.35, 0.45, 0.55, 0.7, 0.9, 1.1, 1.4),
    alpha: float = 0.05,
    omega_c: float = 10,
    end: float = 50,
    long_end: float = 240,
) -> xr.Dataset:
    """Compute the array's relaxation and its fixed points for each K_r = K + α ω_c in ``coupling``.

    The SSE runs to the time ``end``, and the histories go on to ``long_end``.

    From +z the spin crosses the barrier between the two wells, and the well that it ends in can hang on the smallest
    noise. So there is also a start inside one well, at ⟨σz⟩ = 0.6 and ⟨σx⟩ = −0.8. The order parameter that both
    should reach, its onset and its exponent come from the equilibrium.
    """
    K_r = listed(coupling)
    K = np.round(np.subtract(K_r, alpha * omega_c), 12)
    bath = sse.OhmicBath(alpha, omega_c)
    times, long_times = np.linspace(0, end, 201), np.linspace(0, max(long_end, end), 481)

    def relaxed(start: str) -> xr.Dataset:
        model = sse.Array(K=K, initial=STARTS[start])
        effort: dict[str, Any] = {"method": "histories", "rank": RANKS[lab.quality], "realizations": MEMORIES}
        ds = lab.simulate_as_given(model, bath, np.union1d(times, long_times), **effort).isel(spin=0, drop=True)
        by_sse = lab.simulate(model, bath, times, tolerance=0.04, realizations=8192).isel(spin=0, drop=True)
        long = ds.sel(time=long_times)
        parts = [
            with_sse_curves(ds.sel(time=times), by_sse, "sz"),
            prefixed("long", curves(long, "sz"), "time"),
            prefixed("late", sse.analysis.equilibrium(long, "sz", share=LATE_SHARE)),
        ]
        return xr.merge(parts)

    tunnelling = sse.theory.renormalized_tunnelling(alpha, omega_c)
    ds = stacked("start", list(STARTS), relaxed).merge(order(lab, K.tolist(), alpha, omega_c))
    return ds.assign_coords(coupling=("K", K_r), delta_r=tunnelling)


def _draw_fixed_points(axes: Axes, ds: xr.Dataset) -> None:
    for start, marker, size in zip(STARTS, "os", (7, 3)):
        one = ds.sel(start=start)
        points(
            axes, ds.coupling, one, "late_sz", one.late_settled, marker=marker, markersize=size, label=f"from {start}"
        )
    style: dict[str, Any] = {"color": "black", "marker": "_", "markersize": 14}
    points(axes, ds.coupling, ds, "order", ds.order_trusted, label="equilibrium", **style)
    points(axes, ds.coupling, ds.assign(order=-ds.order), "order", ds.order_trusted, **style)
    K_r = np.linspace(1e-3, ds.coupling.max().item(), 400)
    for gap, dashes, label in ((1, "--", r"\Delta"), (ds.delta_r.item(), ":", r"\Delta_r")):
        order = np.sqrt(np.maximum(1 - (gap / (2 * K_r)) ** 2, 0))
        axes.plot(K_r, order, label=f"bare spins with ${label}$", **theory_line(dashes))
        axes.plot(K_r, -order, **theory_line(dashes))
    axes.set_ylim(-1.05, 1.25)
    for row, start in enumerate(STARTS):
        mark_undecided(axes, ds.coupling, ds.late_sz.sel(start=start), f"from {start}", f"C{row}", row)
    title = rf"mean over $t\Delta$ = {ds.window_start.item():g} to {ds.window_end.item():g}; hollow: not settled"
    label_axes(axes, COUPLING, f"late {SZ}", title, ncols=3)


def draw(ds: xr.Dataset) -> Figure:
    figure, (early, long, fixed_points, exponent) = panels(4, 2, (5.6, 4.0))
    for i, colour in enumerate(colours(ds.sizes["K"])):
        one = ds.isel(K=i, start=0)
        band(early, one, "sz", color=colour, linewidth=0.9)
        draw_sse_curve(early, one, "sz", colour)
        label = f"$K_r$ = {ds.coupling.values[i]:g}"
        band(long, one.assign(trusted=one.long_trusted), "long_sz", color=colour, linewidth=0.9, label=label)
    add_sse_to_legend(early)
    early.set_ylim(-1.1, 1.1)
    label_axes(early, TIME, SZ, "from $+z$")
    label_axes(long, TIME, SZ, "on to the fixed point", ncols=5, columnspacing=1)
    _draw_fixed_points(fixed_points, ds)
    draw_exponent(exponent, ds)
    return figure
