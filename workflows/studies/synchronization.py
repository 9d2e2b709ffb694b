"""Two unequal spins from (+z, +z): when does ⟨σz_1 σz_2⟩ stay positive, with a direct or a bath-induced coupling?"""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from numpy.typing import ArrayLike

import sse_dask as sse

from ..running.assembly import bisected, listed, stacked, with_sse_curves
from ..running.drawing import SZSZ, THEORY, TIME, add_sse_to_legend, band, draw_sse_curve, label_axes, panels, points
from ..running.lab import NO_BATH, Lab

REGIMES = {"never": "#f0f0f0", "after a transient": "#fdc086", "always": "#9ecae1", "undecided": "#808080"}
KINDS = ["direct", "bath"]
OUTPUTS_PER_TIME = 5  # in 1/Δ_1, enough to resolve the oscillation whose minimum decides the regime
ROUNDS = {"quick": 0, "standard": 2, "full": 2}  # rounds of bisection between the points that enclose a boundary
MARGIN = 0.012  # by which the axes extend beyond the outermost points, so that their markers are whole


def compute(
    lab: Lab,
    *,
    delta2: ArrayLike = (0.1, 0.25, 0.4, 0.55, 0.7, 0.85),
    coupling: ArrayLike = (0.05, 0.15, 0.25, 0.35, 0.45, 0.55),
    omega_c: float = 20,
    end: float = 50,
    example: Sequence[float] = (0.1, 0.4),
) -> xr.Dataset:
    """Map the regimes of synchronization over Δ_2 and K_r, for a direct and for a bath-induced coupling.

    ``coupling`` is K_r, and ``example`` is the pair (Δ_2, K_r) whose dynamics is kept.
    """
    if np.shape(example) != (2,):
        raise sse.InputError(f"example is {example!r}, but it must be one pair of numbers, Δ_2 and K_r.")
    times = np.linspace(0, end, round(OUTPUTS_PER_TIME * end) + 1)

    def coupled(second: ArrayLike, K_r: ArrayLike) -> tuple[sse.Dimer, sse.OhmicBath, np.ndarray]:
        return sse.Dimer(delta2=second), sse.OhmicBath(np.divide(K_r, omega_c), omega_c), times

    def run(kind: str, second: ArrayLike, K_r: ArrayLike) -> xr.Dataset:
        if kind == "direct":
            return lab.simulate(sse.Dimer(delta2=second, K=K_r), NO_BATH, times, tolerance=1e-3)
        return lab.histories(*coupled(second, K_r), tolerance=0.016)

    def analysed(kind: str, second: ArrayLike, K_r: list[float]) -> xr.Dataset:
        result = sse.analysis.synchronization(run(kind, second, K_r))
        scanned = "K" if kind == "direct" else "alpha"
        return result.rename({scanned: "coupling"}).assign_coords(coupling=K_r)

    def phases(kind: str) -> xr.Dataset:
        plane = analysed(kind, listed(delta2), listed(coupling))

        def boundary(second: float) -> xr.Dataset:
            def measure(K_r: list[float]) -> xr.Dataset:
                known = set(K_r) <= set(plane.coupling.values)
                result = plane.sel(delta2=second, drop=True) if known else analysed(kind, second, K_r)
                return xr.Dataset({"value": result.minimum, "error": result.minimum_error})

            return bisected(measure, "coupling", listed(coupling), rounds=ROUNDS[lab.quality])

        boundaries = stacked("delta2", listed(delta2), boundary)
        return plane.merge(boundaries.rename(position="boundary", position_error="boundary_error"))

    def dynamics(kind: str) -> xr.Dataset:
        ds = run(kind, *example)
        found = sse.analysis.synchronization(ds)
        by_sse = ds if kind == "direct" else lab.simulate(*coupled(*example), tolerance=0.012)
        return with_sse_curves(ds, by_sse, "szsz", "sz").assign(
            example_onset=found.onset, example_onset_error=found.onset_error
        )

    ds = stacked("kind", KINDS, phases).merge(stacked("kind", KINDS, dynamics))
    return ds.assign_coords(example_delta2=example[0], example_coupling=example[1])


def draw(ds: xr.Dataset) -> Figure:
    figure, axes = panels(4, 2, (4.8, 3.8))
    for plane, panel, kind, title in zip(
        axes, axes[2:], KINDS, ("direct: $K_r = K$", r"bath-induced: $K_r = \alpha\omega_c$")
    ):
        one = ds.sel(kind=kind)
        codes = np.vectorize(list(REGIMES).index)(one.regime.transpose("coupling", "delta2").values)
        plane.pcolormesh(
            ds.delta2,
            ds.coupling,
            codes,
            cmap=ListedColormap(list(REGIMES.values())),
            vmin=0,
            vmax=3,
            shading="nearest",
        )
        plane.plot(*np.meshgrid(ds.delta2, ds.coupling), ".", color="grey", markersize=2)
        plane.set(xlim=(ds.delta2.min() - MARGIN, ds.delta2.max() + MARGIN))
        plane.set(ylim=(ds.coupling.min() - MARGIN, ds.coupling.max() + MARGIN))
        second = np.linspace(plane.get_xlim()[0], plane.get_xlim()[1], 100)
        plane.plot(second, sse.theory.synchronization_boundary(second), label=r"theory at $\alpha = 0$", **THEORY)
        points(plane, ds.delta2, one, "boundary", color="C3", label="measured boundary of 'always'")
        plane.plot(ds.example_delta2, ds.example_coupling, "k*", markersize=9, label="shown below")
        label_axes(plane, r"$\Delta_2/\Delta_1$", r"$K_r/\Delta_1$", title)
        patches = [Patch(color=colour, label=regime) for regime, colour in REGIMES.items()]
        plane.legend(
            handles=[*patches, *plane.get_legend_handles_labels()[0]],
            loc="upper center",
            bbox_to_anchor=(0.5, -0.22),
            ncols=3,
            frameon=False,
            fontsize=7,
            columnspacing=1,
        )
        for spin in (1, 2):
            band(panel, one.sel(spin=spin), "sz", linewidth=0.7, label=rf"$\langle\sigma^z_{spin}\rangle$")
        band(panel, one, "szsz", color="black", label=SZSZ)
        if kind == "bath":
            draw_sse_curve(panel, one, "szsz", "black")
            add_sse_to_legend(panel)
        panel.axhline(0, color="grey", linewidth=0.5)
        onset, error = one.example_onset.item(), one.example_onset_error.item()
        label_axes(
            panel,
            TIME,
            "expectation value",
            "no onset" if np.isnan(onset) else rf"onset at $t$ = {onset:.3f} $\pm$ {error:.3f}",
            ncols=4,
        )
    return figure
