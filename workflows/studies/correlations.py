"""The dimer's equilibrium ⟨σz_1 σz_2⟩, beside the toy model and the variational estimate."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

import sse_dask as sse

from ..running.assembly import listed, prefixed, stacked
from ..running.drawing import ALPHA, SZSZ, add_sse_to_legend, colours, draw_sse_points, label_axes, panels, points
from ..running.lab import Lab

TEMPERATURE = 1 / 256  # the cost of a given error hardly depends on it, since a longer path averages more
TOLERANCE = 0.002  # at the quick quality
INITIAL_COUPLING = 0.125  # K_r at the middle one of the three α that give the curvature near α = 0
INITIAL_TOLERANCE = 0.0008  # those lie close together, which magnifies their errors
SETTLED_STDERRS, SETTLED_WITHIN = 2.5, 0.005  # a drift on cooling that is smaller than either counts as none
SSE_WINDOW = 3  # in units of ω_c/Δ², in which T0 and T± exchange their weight several times over
SSE_CUTOFF = 10  # the largest ω_c at which the SSE stays reliable for that long


def _ground_state(lab: Lab, alpha: list[float], omega_c: float) -> xr.Dataset:
    bath = sse.OhmicBath(alpha, omega_c)
    ds = lab.ground_state(sse.Dimer(), bath, "szsz", temperature=TEMPERATURE, tolerance=TOLERANCE)
    is_steady = abs(ds.szsz_drift) <= np.maximum(SETTLED_STDERRS * ds.szsz_drift_stderr, SETTLED_WITHIN)
    return ds.assign(
        settled=is_steady & ds.trusted,
        variational=("alpha", sse.theory.variational_correlation(ds.alpha.values, omega_c)),
        toy=("alpha", sse.theory.toy_correlation(ds.alpha.values, omega_c)),
        window_start=xr.full_like(ds.szsz, np.inf),  # the equilibrium is the limit of late times
        window_end=xr.full_like(ds.szsz, np.inf),
    )


def _curvature(ds: xr.Dataset) -> xr.Dataset:
    """Return the second derivative of ⟨σz_1 σz_2⟩ in α, from each three neighbouring points."""
    below = ds.alpha - ds.alpha.shift(alpha=1)
    above = ds.alpha.shift(alpha=-1) - ds.alpha
    # The keys are shifts: 1 brings the neighbour below to each point, and −1 the one above.
    weights = {1: 2 / (below * (below + above)), 0: -2 / (below * above), -1: 2 / (above * (below + above))}
    value = sum(weight * ds.szsz.shift(alpha=shift) for shift, weight in weights.items())
    variance = sum((weight * ds.szsz_error.shift(alpha=shift)) ** 2 for shift, weight in weights.items())
    return xr.Dataset({"curvature": value, "curvature_error": variance**0.5})


def _initial_curvature(lab: Lab, omega_c: float) -> xr.Dataset:
    """Return the curvature near α = 0, from two small α and α = 0, where the correlation is exactly 0."""
    alpha = INITIAL_COUPLING / omega_c
    bath = sse.OhmicBath([alpha, 2 * alpha], omega_c)
    ds = lab.ground_state(sse.Dimer(), bath, "szsz", temperature=TEMPERATURE, tolerance=INITIAL_TOLERANCE)
    from_zero = ds[["szsz", "szsz_error"]].where(ds.trusted).reindex(alpha=[0, alpha, 2 * alpha], fill_value=0)
    return prefixed("initial", _curvature(from_zero).isel(alpha=1), "alpha")


def _late_dynamics(lab: Lab, alpha: list[float], omega_c: float) -> xr.Dataset:
    """Return the equilibrium as the paper finds it, from the SSE's mean at late times, or NaN where that fails."""
    if omega_c > SSE_CUTOFF:
        missing = xr.DataArray(np.full(len(alpha), np.nan), {"alpha": alpha})
        return xr.Dataset({"fields_szsz": missing, "fields_szsz_error": missing})
    times = np.linspace(0, SSE_WINDOW * omega_c, 121)
    ds = lab.simulate(sse.Dimer(), sse.OhmicBath(alpha, omega_c), times, tolerance=0.02, realizations=32_768)
    late = sse.analysis.equilibrium(ds, "szsz", share=0.3).reset_coords(drop=True)
    return prefixed("fields", late[["szsz", "szsz_error"]].where(late.settled))


def compute(
    lab: Lab,
    *,
    alpha: ArrayLike = (0.01, 0.04, 0.08, 0.13, 0.19, 0.26),
    delta_over_omega_c: ArrayLike = (0.01, 0.05, 0.1, 0.2),
) -> xr.Dataset:
    """Compute the ground state's ⟨σz_1 σz_2⟩ and its curvature in α, for each Δ/ω_c.

    ``initial_curvature`` is the curvature near α = 0 for the last value of ``delta_over_omega_c``.
    """
    couplings, ratios = sorted(listed(alpha)), listed(delta_over_omega_c)
    ds = stacked("delta_over_omega_c", ratios, lambda ratio: _ground_state(lab, couplings, 1 / ratio))
    late = stacked("delta_over_omega_c", ratios, lambda ratio: _late_dynamics(lab, couplings, 1 / ratio))
    return ds.merge(late).merge(_curvature(ds)).merge(_initial_curvature(lab, 1 / ratios[-1]))


def draw(ds: xr.Dataset) -> Figure:
    figure, (left, right) = panels(2, size=(5.0, 4.4))
    alpha = np.linspace(0.001, ds.alpha.max().item(), 80)
    for ratio, colour in zip(ds.delta_over_omega_c.values, colours(ds.sizes["delta_over_omega_c"])):
        curve = ds.sel(delta_over_omega_c=ratio)
        points(left, ds.alpha, curve, "szsz", curve.settled, color=colour, label=rf"$\Delta/\omega_c$ = {ratio:g}")
        draw_sse_points(left, ds.alpha, curve, "szsz", colour)
        left.plot(alpha, sse.theory.toy_correlation(alpha, 1 / ratio), ":", color=colour, linewidth=1)
        left.plot(alpha, sse.theory.variational_correlation(alpha, 1 / ratio), "--", color=colour, linewidth=1)
    left.plot([], [], "k:", label="toy model")
    left.plot([], [], "k--", label="variational")
    add_sse_to_legend(left)
    label_axes(left, ALPHA, SZSZ, "hollow: still changing on cooling", ncols=3)
    # The right panel shows the last of those curves.
    points(right, ds.alpha, curve, "curvature", color=colour, label="measured")
    initial = ds[["initial_curvature", "initial_curvature_error"]].expand_dims("point")
    points(right, [ds.initial_alpha.item()], initial, "initial_curvature", color=colour)
    for theory, dashes, label in (
        (sse.theory.toy_correlation, "k:", "toy model"),
        (sse.theory.variational_correlation, "k--", "variational"),
    ):
        curvature = np.gradient(np.gradient(theory(alpha, 1 / ratio), alpha), alpha)
        inner = slice(2, -2)  # the differences at the ends are one-sided
        right.plot(alpha[inner], curvature[inner], dashes, linewidth=1, label=label)
    right.axhline(0, color="grey", linewidth=0.5)
    label_axes(right, ALPHA, rf"$\partial_\alpha^2$ {SZSZ}", rf"$\Delta/\omega_c$ = {ratio:g}", ncols=3)
    return figure
