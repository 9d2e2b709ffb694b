"""A fast Landau-Zener sweep of the array, beside the Kibble-Zurek estimate."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

import sse_dask as sse
from sse_dask.statistics.verdict import GOOD

from ..running.assembly import curves, listed, prefixed
from ..running.drawing import (
    BIAS,
    COUPLING,
    SZ,
    THEORY,
    add_sse_to_legend,
    band,
    colours,
    draw_sse_points,
    label_axes,
    panels,
    points,
    theory_line,
)
from ..running.lab import NO_BATH, Lab
from ..sweeps import outcome, sweep, sweep_by_histories, window_text

DOTS = {"linestyle": "none", "marker": ".", "markersize": 3}  # the outputs alias the ripple, so no line joins them


def compute(
    lab: Lab,
    *,
    v: float = 8,
    omega_c: float = 100,
    coupling: ArrayLike = (0, 2, 4, 6, 8, 10),
    window: Sequence[float] | None = None,
) -> xr.Dataset:
    """Sweep the array for each K_r in ``coupling``, once as a direct coupling and once induced by the bath.

    By default the ``window`` of the bias ends at 100 for the quick quality, and otherwise at 3 ω_c.
    """
    if window is None:
        window = (-60, 100) if lab.is_quick else (-60, 3 * omega_c)
    K_r = np.array(listed(coupling), float)

    def labelled(ds: xr.Dataset, dim: str) -> xr.Dataset:
        return ds.rename({dim: "coupling"}).assign_coords(coupling=K_r).drop_vars("time")

    direct = sweep(lab, sse.Array(K=K_r), NO_BATH, v, window, tolerance=1e-3)
    coupled = lab, sse.Array(), sse.OhmicBath(K_r / omega_c, omega_c), v, window
    induced, by_sse = sweep_by_histories(*coupled, tolerance=0.004), sweep(*coupled, tolerance=0.02)
    parts = [
        prefixed("fields_induced", outcome(by_sse, "sz")).rename(alpha="coupling").assign_coords(coupling=K_r),
        labelled(curves(induced, "sz").isel(spin=0, drop=True), "alpha"),
        prefixed("induced", outcome(induced, "sz")).rename(alpha="coupling").assign_coords(coupling=K_r),
        prefixed("direct", outcome(direct, "sz")).rename(K="coupling"),
    ]
    fine = xr.DataArray(np.linspace(0, K_r.max(), 41), dims="theory_coupling")
    estimates = {}
    for name, gap in (
        ("kibble_zurek", 1),
        ("kibble_zurek_dressed", sse.theory.renormalized_tunnelling(fine / omega_c, omega_c)),
    ):
        v_eff = fine.copy(data=sse.theory.effective_velocity(v, fine, gap))
        estimates[name] = 2 * sse.theory.landau_zener(v_eff, gap) - 1
    return xr.merge(parts, compat="override").assign(estimates).assign_coords(theory_coupling=fine)


def draw(ds: xr.Dataset) -> Figure:
    figure, (left, right) = panels(2, size=(5.0, 4.4))
    for K_r, colour in zip(ds.coupling.values, colours(ds.sizes["coupling"])):
        band(left, ds.sel(coupling=K_r), "sz", color=colour, label=f"$K_r$ = {K_r:g}", **DOTS)
    label_axes(left, BIAS, SZ, r"bath-induced: $K_r = \alpha\omega_c$", ncols=3)
    points(right, ds.coupling, ds, "direct_sz", color="C2", marker="s", label="direct")
    points(right, ds.coupling, ds, "induced_sz", ds.induced_status.isin(GOOD), color="C0", label="bath-induced")
    draw_sse_points(right, ds.coupling, ds, "induced_sz", "C0")
    add_sse_to_legend(right)
    right.plot(ds.theory_coupling, ds.kibble_zurek, label=r"Kibble-Zurek with $\Delta$", **THEORY)
    right.plot(
        ds.theory_coupling,
        ds.kibble_zurek_dressed,
        label=r"Kibble-Zurek with $\Delta_r$",
        **theory_line(":"),
    )
    label_axes(right, COUPLING, f"final {SZ}", window_text(ds))
    return figure
