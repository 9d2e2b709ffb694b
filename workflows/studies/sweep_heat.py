"""The heat that a sweep of the dimer leaves in its bath, from the adiabatic limit to the sudden one."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

import sse_dask as sse
from sse_dask.statistics.verdict import GOOD
from sse_dask.theory import Number

from ..running.assembly import positive, stacked
from ..running.drawing import SPEED, colours, label_axes, panels, points, theory_line
from ..running.lab import Lab
from ..sweeps import switching, with_window_error

SPEEDS = (0.1, 0.2, 0.5, 1, 2, 5, 10, 30, 100)
OUTPUTS = 9
MARGIN = 1.3  # the factor by which an axis reaches beyond its speeds
CUTOFFS = 8  # the least final bias, over ω_c. The spins relax for as long as the bath has modes at the bias
TRANSITIONS = 16  # the least final bias, over √v, which is the range of the bias in which a fast sweep flips them


def sudden_heat(v: Number, alpha: Number, omega_c: float) -> Number:
    """Return μ ⟨(1 − S)²⟩ with the populations of two free spins, which is the heat if the bath has no time to move."""
    _, p_zero, p_minus = sse.theory.landau_zener_triplet(v)
    return 2 * alpha * omega_c * (p_zero + 4 * p_minus)


def adiabatic_heat(v: Number, alpha: Number) -> Number:
    """Return the ohmic friction 2πα ∫ (d⟨S⟩/dt)² dt on two free spins in their ground state, ⟨S⟩ = −ε/√(ε² + Δ²)."""
    return 3 * np.pi**2 / 4 * alpha * v


def _swept(lab: Lab, v: float, alpha: float, omega_c: float, width: float) -> xr.Dataset:
    model, bath = sse.Dimer(K=-alpha * omega_c), sse.OhmicBath(alpha, omega_c, start="relaxed")
    drive, mu = sse.Drive(-width, v, epsilon1=width, delta_factor=switching(v, width)), 2 * alpha * omega_c
    drive = drive.sampled(drive.duration, 0)  # the name of a run's store is made from its numbers
    ds = lab.histories(model, bath, OUTPUTS, drive, tolerance=0.008, heat=True).isel(bath=0, epsilon=-1, drop=True)
    # The change of ⟨H_B + S B + μ S²⟩, where ⟨S²⟩ = 1 − p(T0), and ⟨S B⟩ = −2μ at the start.
    weights = {"heat": 1, "interaction_energy": 1, "p_T_zero": -mu}
    variables = {
        "dissipated": 2 * mu + sum(weight * ds[name] for name, weight in weights.items()),
        "dissipated_error": sum(abs(weight) * sse.error_bar(ds, name) for name, weight in weights.items()),
        "trusted": ds.status.isin(GOOD),
    }
    for name in ("heat", "p_T_minus"):
        variables |= {name: ds[name], f"{name}_error": sse.error_bar(ds, name)}
    return xr.Dataset(variables)


def compute(
    lab: Lab, *, v: ArrayLike | None = None, alpha: ArrayLike = (0.005, 0.02), omega_c: float = 2
) -> xr.Dataset:
    """Sweep the dimer from T+ at T = 0 and K_r = 0, with a relaxed bath, for each speed and α.

    By default v runs from 0.1 to 100, or at the quick quality from 0.2.

    ``dissipated`` is the energy that the bath ends with above the ground state which it has for the spins' final S. It
    is what stays behind as free excitations, and does not change once Δ is off. ``heat`` is the gain of the bath's own
    energy H_B, which includes its static displacement. ``sudden`` and ``adiabatic`` are the limits of the first. Each
    error includes the change from a narrower window of the bias.
    """
    if v is None:
        v = SPEEDS[1:] if lab.is_quick else SPEEDS
    speeds, couplings = positive("v", v), positive("alpha", alpha)

    def outcome(speed: float, coupling: float) -> xr.Dataset:
        width = max(CUTOFFS * omega_c, TRANSITIONS * np.sqrt(max(speed, 1)))
        swept = partial(_swept, lab, speed, coupling, omega_c)
        return with_window_error(swept, width, "dissipated", "heat", "p_T_minus")

    ds = stacked("alpha", couplings, lambda coupling: stacked("v", speeds, partial(outcome, coupling=coupling)))
    limits = {"sudden": sudden_heat(ds.v, ds.alpha, omega_c), "adiabatic": adiabatic_heat(ds.v, ds.alpha)}
    return ds.assign(limits).transpose("alpha", "v").assign_coords(omega_c=omega_c)


def _draw_heat(axes: Axes, one: xr.Dataset, colour: Any) -> None:
    v, alpha = np.geomspace(one.v.values[0], one.v.values[-1], 100), one.alpha.item()
    points(axes, one.v, one, "dissipated", one.trusted, color=colour, label=rf"$\alpha$ = {alpha:g}")
    axes.plot(one.v, one.heat, color=colour, linewidth=0.8)
    ceiling = 2 * one.dissipated.max().item()  # each limit is drawn only where it is near
    for limit, dashes in ((sudden_heat(v, alpha, one.omega_c.item()), "--"), (adiabatic_heat(v, alpha), ":")):
        axes.plot(v, np.where(limit < ceiling, limit, np.nan), **theory_line(dashes))


def _draw_ratio(axes: Axes, one: xr.Dataset, limit: str, colour: Any) -> None:
    ratio = one[["dissipated", "dissipated_error"]] / one[limit]
    points(axes, one.v, ratio, "dissipated", one.trusted, color=colour, label=rf"$\alpha$ = {one.alpha.item():g}")


def draw(ds: xr.Dataset) -> Figure:
    figure, (heat, slow, fast) = panels(3, size=(4.2, 3.9))
    for alpha, colour in zip(ds.alpha.values, colours(ds.sizes["alpha"])):
        one = ds.sel(alpha=alpha)
        _draw_heat(heat, one, colour)
        _draw_ratio(slow, one.sel(v=slice(None, 1)), "adiabatic", colour)
        _draw_ratio(fast, one.sel(v=slice(1, None)), "sudden", colour)
    heat.plot([], [], label="adiabatic", **theory_line(":"))
    heat.plot([], [], label="sudden", **theory_line("--"))
    heat.plot([], [], color="black", linewidth=0.8, label="gain of $H_B$ alone")
    heat.set(xscale="log", yscale="log")
    label_axes(heat, SPEED, r"heat $Q/\Delta$", ncols=3)
    slowest, fastest = min(ds.v.values[0], 1) / MARGIN, max(ds.v.values[-1], 1) * MARGIN
    for axes, limit, dashes, ends in (
        (slow, "adiabatic", ":", (slowest, MARGIN)),
        (fast, "sudden", "--", (1 / MARGIN, fastest)),
    ):
        axes.axhline(1, **theory_line(dashes))
        axes.set(xscale="log", xlim=ends)
        label_axes(axes, SPEED, f"$Q$ over its {limit} limit")
    return figure
