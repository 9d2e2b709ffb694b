"""Landau-Zener sweeps of one spin whose bath couples along a tilted axis, against the closed form."""

from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

import sse_dask as sse
from sse_dask.physics.baths.composites import as_bath
from sse_dask.statistics.verdict import GOOD

from ..running.assembly import listed, positive, prefixed, stacked
from ..running.drawing import SPEED, THEORY, colours, label_axes, panels, points, theory_line
from ..running.lab import Lab
from ..sweeps import switching, with_window_error

SIGMA_X, SIGMA_Z = np.array([[0, 1], [1, 0]]), np.diag([1, -1])
OUTPUTS = 9
CUTOFFS = 14  # the least final bias, over ω_c. The bath flips the spin for as long as it has modes at the bias
TRANSITIONS = 14  # the least final bias, over √v, which is the range of the bias in which a fast sweep flips the spin
TILT, STAYS = r"tilt $\theta$ in degrees", "probability to stay up"


def _stays_up(lab: Lab, v: float, theta: float, alpha: float, omega_c: float, width: float) -> xr.Dataset:
    """Sweep the bias from −``width`` to ``width``, with the bath relaxed around the spin's start.

    The start is no eigenstate of S, so the shift is written out. A bath that is relaxed around s0 is the same as an
    unshifted one that couples to S − s0, with H − 2μ s0 S.
    """
    bath, mu = sse.OhmicBath(alpha, omega_c), 2 * alpha * omega_c
    S, s0 = (SIGMA_Z * np.cos(theta) + SIGMA_X * np.sin(theta)) / 2, np.cos(theta) / 2
    model = sse.CustomModel([-2 * mu * s0 * S, [SIGMA_X / 2, switching(v, width)]], SIGMA_Z / 2, [1, 0])
    coupled, drive = as_bath([(bath, S - s0 * np.eye(2))]), sse.Drive(-width, v, epsilon1=width)
    model = model.sampled(0, drive.duration)  # the name of a run's store is made from its numbers
    ds = lab.histories(model, coupled, OUTPUTS, drive, tolerance=0.008).isel(epsilon=-1, state=0, drop=True)
    error, is_good = sse.error_bar(ds, "population"), ds.status.isin(GOOD)
    return xr.Dataset({"survival": ds.population, "survival_error": error, "trusted": is_good})


def _outcome(lab: Lab, v: float, degrees: float, alpha: float, omega_c: float) -> xr.Dataset:
    theta, width = np.radians(degrees), max(CUTOFFS * omega_c, TRANSITIONS * np.sqrt(max(v, 1)))
    ds = with_window_error(partial(_stays_up, lab, v, theta, alpha, omega_c), width, "survival")
    return ds.assign(closed_form=sse.theory.landau_zener_tilted(v, theta, alpha, omega_c))


def compute(
    lab: Lab,
    *,
    theta: ArrayLike | None = None,
    alpha: ArrayLike = (0.03, 0.1),
    v: float = 4,
    speeds: ArrayLike = (2, 8, 16),
    speed_theta: ArrayLike = (45, 135),
    omega_c: float = 2,
) -> xr.Dataset:
    """Sweep a spin from +z at T = 0, with a bath on S = (σz cos θ + σx sin θ)/2 and the bias on σz/2.

    The tilts ``theta`` are in degrees, and by default run from 0 to 180. Each is swept at the speed ``v`` for each α.
    ``speed_`` marks the sweeps at all ``speeds``, for the tilts ``speed_theta`` and the largest α.

    ``survival_error`` is the full error bar plus the size of ``survival_window_shift``, which is the change from a
    narrower window of the bias.
    """
    if theta is None:
        theta = np.linspace(0, 180, 5 if lab.is_quick else 9)
    tilts, couplings = sorted(listed(theta)), sorted(listed(alpha))
    all_speeds = sorted({*positive("v", v), *positive("speeds", speeds)})

    def over_tilts(coupling: float) -> xr.Dataset:
        return stacked("theta", tilts, lambda tilt: _outcome(lab, v, tilt, coupling, omega_c))

    def over_speeds(tilt: float) -> xr.Dataset:
        return stacked("v", all_speeds, lambda speed: _outcome(lab, speed, tilt, couplings[-1], omega_c))

    by_speed = prefixed("speed", stacked("theta", listed(speed_theta), over_speeds), "theta", "v")
    return stacked("alpha", couplings, over_tilts).merge(by_speed).assign_coords(v=v, omega_c=omega_c)


def _draw_tilts(axes: Axes, residuals: Axes, ds: xr.Dataset) -> None:
    degrees, v = np.linspace(0, 180, 181), ds.v.item()
    for alpha, colour in zip(ds.alpha.values, colours(ds.sizes["alpha"])):
        one, label = ds.sel(alpha=alpha), rf"$\alpha$ = {alpha:g}"
        axes.plot(degrees, sse.theory.landau_zener_tilted(v, np.radians(degrees), alpha, ds.omega_c.item()), **THEORY)
        points(axes, ds.theta, one, "survival", one.trusted, color=colour, label=label)
        missed = one.assign(survival=one.survival - one.closed_form)
        points(residuals, ds.theta, missed, "survival", one.trusted, color=colour, label=label)
    axes.axhline(sse.theory.landau_zener(v), label="no bath", **theory_line(":"))
    residuals.axhline(0, **THEORY)
    for panel, name in ((axes, STAYS), (residuals, "difference from the closed form")):
        panel.set_xticks(range(0, 181, 45))
        label_axes(panel, TILT, name, f"$v$ = {v:g}", ncols=3)


def _draw_speeds(axes: Axes, ds: xr.Dataset) -> None:
    v, alpha = np.geomspace(ds.speed_v.values[0], ds.speed_v.values[-1]), ds.alpha.values[-1]
    for i, tilt in enumerate(ds.speed_theta.values):
        one, label = ds.isel(speed_theta=i), rf"$\theta$ = {tilt:g}°"
        axes.plot(v, sse.theory.landau_zener_tilted(v, np.radians(tilt), alpha, ds.omega_c.item()), **THEORY)
        points(axes, ds.speed_v, one, "speed_survival", one.speed_trusted, color=f"C{i}", label=label)
    axes.plot(v, sse.theory.landau_zener(v), label="no bath", **theory_line(":"))
    axes.set_xscale("log")
    axes.set_xticks(ds.speed_v.values, [f"{speed:g}" for speed in ds.speed_v.values])
    axes.minorticks_off()
    label_axes(axes, SPEED, STAYS, rf"$\alpha$ = {alpha:g}", ncols=3)


def draw(ds: xr.Dataset) -> Figure:
    figure, axes = panels(3, size=(4.2, 3.9))
    _draw_tilts(axes[0], axes[1], ds)
    _draw_speeds(axes[2], ds)
    return figure
