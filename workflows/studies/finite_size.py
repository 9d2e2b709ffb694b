"""A sweep of M spins with the all-to-all coupling, beside the mean-field array."""

from collections.abc import Sequence

import xarray as xr
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

import sse_dask as sse
from sse_dask.statistics.verdict import GOOD

from ..running.assembly import curves, listed, prefixed, stacked
from ..running.drawing import BIAS, SZ, band, colours, label_axes, panels, points
from ..running.lab import Lab
from ..sweeps import outcome, sweep, window_text


def compute(
    lab: Lab,
    *,
    spins: ArrayLike = (2, 3, 4, 5, 6, 7, 8),
    coupling: float = 2,
    alpha: float = 0.04,
    omega_c: float = 10,
    v: float = 8,
    window: Sequence[float] = (-40, 60),
) -> xr.Dataset:
    """Sweep clusters of each size M in ``spins`` and the array, without a bath and with one.

    K_r = ``coupling`` is held fixed, and so is M times the cluster's α, which is the array's ``alpha``.

    A common bath adds α ω_c / 2 to the coupling of every pair, which would otherwise grow without bound as M does.
    With α/M the cluster's mean field tends to K_r = 2K + α ω_c. Its spins then lose the bath of their own that each
    spin of the array has, so the two limits agree only at α = 0.
    """

    def swept(model: sse.Cluster | sse.Array, strength: float) -> xr.Dataset:
        tolerance = 0.02 if lab.is_quick and strength else 0.012
        ds = sweep(lab, model, sse.OhmicBath(strength, omega_c), v, window, tolerance)
        return curves(ds, "sz").isel(spin=0, drop=True).merge(prefixed("final", outcome(ds, "sz")))

    def family(strength: float) -> xr.Dataset:
        direct = coupling - strength * omega_c
        sizes = [int(M) for M in listed(spins)]
        clusters = stacked("spins", sizes, lambda M: swept(sse.Cluster(M, K=direct / 2), strength / M))
        return clusters.merge(prefixed("array", swept(sse.Array(K=direct), strength)), compat="override")

    return stacked("alpha", [0.0, alpha], family)


def draw(ds: xr.Dataset) -> Figure:
    figure, axes = panels(3, size=(4.4, 4.2))
    for panel, alpha, colour in zip(axes, ds.alpha.values, ("C0", "C3")):
        one = ds.sel(alpha=alpha)
        for M, shade in zip(ds.spins.values, colours(ds.sizes["spins"])):
            band(panel, one.sel(spins=M), "sz", color=shade, linewidth=0.8, label=f"$M$ = {M}")
        band(panel, one.assign(trusted=one.array_trusted), "array_sz", color="black", linewidth=0.8, label="array")
        name = rf"$M\alpha$ = {alpha:g}"
        label_axes(panel, BIAS, SZ, name, ncols=4, columnspacing=1)
        points(axes[2], 1 / ds.spins, one, "final_sz", one.final_status.isin(GOOD), color=colour, label=name)
        array = one[["array_final_sz", "array_final_sz_error"]].expand_dims("point")
        position = 0.008 if alpha else 0.0  # both arrays belong at 1/M = 0, where one would hide the other
        points(
            axes[2],
            [position],
            array,
            "array_final_sz",
            color=colour,
            marker="s",
            label=rf"array, $\alpha$ = {alpha:g}",
        )
    label_axes(axes[2], "$1/M$", f"final {SZ}", window_text(ds))
    return figure
