"""Sweeps of the array: a fast one beside the Kibble-Zurek estimate, and slow ones for the Kibble-Zurek scaling.

At the critical coupling K_r = Δ/2, the energy near ε = 0 is quartic in m = ⟨σz⟩, so that d²m/dt² ∝ −m³ − vt. The array
stops following its ground state for a time τ ∝ v^(−1/4), where m ∝ 1/τ. That leaves the excitation m²/τ ∝ v^(3/4).
"""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

import sse_dask as sse
from sse_dask.statistics.verdict import GOOD

from ..running.assembly import curves, listed, positive, prefixed
from ..running.drawing import (
    BIAS,
    COUPLING,
    SPEED,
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
CRITICAL, CRITICAL_EXPONENT = 0.5, 3 / 4  # K_r/Δ, and the power of v that it should give
SLOW_WINDOW = 5.0  # slow sweeps go from minus this bias to plus it
SLOWEST_WITH_BATH = 0.01  # by this speed the bath has removed nearly all of the excitation
FITTED = 3  # the number of speeds in a fit
ENERGIES = ("residual_energy", "excess_energy")
LEAST_SHOWN = 1e-4


def _at_end(ds: xr.Dataset) -> xr.Dataset:
    """Return the population of the upper level as ``excitation``, and the energies, at the end of a sweep."""
    upper = sse.analysis.adiabatic_populations(ds.isel(epsilon=-1)).sel(level=1)
    kept = curves(upper, "population", *ENERGIES).drop_vars(["status", "trusted"]).reset_coords(drop=True)
    return kept.rename(population="excitation", population_error="excitation_error")


def _exponent(ds: xr.Dataset, name: str) -> dict[str, float]:
    """Fit a power of the speed to the slowest sweeps.

    The error combines that of the values with the shift from moving the fit on to the next faster sweeps.
    """
    x, y = np.log(ds.speed.values), np.log(ds[name].values)
    slowest, faster = slice(FITTED), slice(FITTED - 1, 2 * FITTED - 1)
    weights = np.polyfit(x[slowest], np.eye(FITTED), 1)[0]  # of each y in the slope
    slope, noise = weights @ y[slowest], abs(weights) @ (ds[f"{name}_error"] / ds[name]).values[slowest]
    shift = np.polyfit(x[faster], y[faster], 1)[0] - slope
    return {f"{name}_exponent": slope, f"{name}_exponent_error": np.hypot(noise, shift)}


def _slow_sweeps(lab: Lab, speeds: list[float], couplings: list[float], omega_c: float) -> xr.Dataset:
    """Sweep from the ground state with each direct coupling, and with a bath that induces the critical one."""
    drive = sse.Drive(-SLOW_WINDOW, speeds, epsilon1=SLOW_WINDOW)
    ds = lab.simulate(sse.Array(K=couplings, initial="ground"), NO_BATH, 2, drive, tolerance=1e-3)
    up = ds.isel(epsilon=-1).sel(state="+")
    diabatic = curves(up, "population").reset_coords(drop=True)
    direct = _at_end(ds).assign(diabatic=diabatic.population, diabatic_error=diabatic.population_error)
    direct = direct.rename(K="coupling", v="speed")
    direct["kibble_zurek"] = sse.theory.landau_zener(sse.theory.effective_velocity(direct.speed, direct.coupling)).T
    critical = direct.sel(coupling=CRITICAL)
    direct = direct.assign(_exponent(critical, "excitation") | _exponent(critical, "residual_energy"))

    faster = drive.at(v=[v for v in speeds if v >= SLOWEST_WITH_BATH] or [SLOWEST_WITH_BATH])
    bath = sse.OhmicBath(CRITICAL / omega_c, omega_c)
    ds = lab.histories(sse.Array(initial="ground"), bath, 2, faster, tolerance=0.002)
    induced = _at_end(ds).assign(status=ds.status).rename(v="speed")
    return prefixed("slow", direct, "coupling", "speed").merge(prefixed("slow_induced", induced, "speed"))


def compute(
    lab: Lab,
    *,
    v: float = 8,
    omega_c: float = 100,
    coupling: ArrayLike = (0, 2, 4, 6, 8, 10),
    window: Sequence[float] | None = None,
    speeds: ArrayLike | None = None,
    slow_coupling: ArrayLike = (0, 0.25, CRITICAL, 1),
) -> xr.Dataset:
    """Sweep the array for each K_r in ``coupling``, once as a direct coupling and once induced by the bath.

    By default the ``window`` of the bias ends at 100 for the quick quality, and otherwise at 3 ω_c.

    The variables that begin with ``slow_`` are from sweeps at each of the ``speeds``, for each direct coupling in
    ``slow_coupling`` and the critical one. By default there are two speeds in a decade, from 10 down to 0.01 for the
    quick quality, and otherwise to 0.001.
    """
    if speeds is None:
        speeds = np.logspace(-2, 1, 7) if lab.is_quick else np.logspace(-3, 1, 9)
    speeds = positive("speeds", speeds)
    if len(speeds) <= FITTED:
        raise sse.InputError(f"speeds is {speeds}, but the exponent and its error need at least {FITTED + 1} of them.")
    if np.min(slow_coupling) < 0:
        raise sse.InputError(f"slow_coupling is {slow_coupling!r}, but it must not be negative.")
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
        prefixed("induced", _at_end(induced)).rename(alpha="coupling").assign_coords(coupling=K_r),
        prefixed("direct", _at_end(direct)).rename(K="coupling"),
        _slow_sweeps(lab, speeds, sorted({*listed(slow_coupling), CRITICAL}), omega_c),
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


def _draw_scaling(axes: Axes, ds: xr.Dataset, name: str, label: str) -> None:
    """Draw one variable of the slow sweeps against the speed, with the critical array's power law."""
    v = ds.slow_speed
    for K_r, colour in zip(ds.slow_coupling.values, colours(ds.sizes["slow_coupling"])):
        point = ds.sel(slow_coupling=K_r)
        points(axes, v, point, f"slow_{name}", color=colour, linestyle="-", linewidth=0.8, label=f"$K_r$ = {K_r:g}")
        if name == "excitation":
            axes.plot(v, point.slow_diabatic, color=colour, linestyle=":", linewidth=1)
    if name == "excitation":
        axes.plot([], [], color="grey", linestyle=":", linewidth=1, label="diabatic")
    induced = ds.slow_induced_speed, ds, f"slow_induced_{name}", ds.slow_induced_status.isin(GOOD)
    points(axes, *induced, color="C3", marker="D", label=f"bath-induced $K_r$ = {CRITICAL:g}")
    slowest = ds[f"slow_{name}"].sel(slow_coupling=CRITICAL)[0]
    axes.plot(v, slowest * (v / v[0]) ** CRITICAL_EXPONENT, label=r"$\propto v^{3/4}$", **THEORY)
    axes.set(xscale="log", yscale="log", ylim=(LEAST_SHOWN, 2 * ds[f"slow_{name}"].max()))
    exponent, error = (ds[f"slow_{name}_exponent{suffix}"].item() for suffix in ("", "_error"))
    title = rf"at $\epsilon$ = {SLOW_WINDOW:g}: exponent {exponent:.3f} $\pm$ {error:.3f} for $K_r$ = {CRITICAL:g}"
    label_axes(axes, SPEED, label, title, ncols=3)


def draw(ds: xr.Dataset) -> Figure:
    figure, (left, right, lower_left, lower_right) = panels(4, 2, size=(5.0, 4.4))
    _draw_scaling(lower_left, ds, "excitation", "population of the upper level")
    _draw_scaling(lower_right, ds, "residual_energy", r"residual energy $/\Delta$")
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
