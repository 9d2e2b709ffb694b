"""The array's order parameter m in equilibrium, the K_r of its onset, and the exponent with which it grows."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

import sse_dask as sse

from ..running.drawing import THEORY, label_axes, points
from ..running.lab import Lab

TEMPERATURE = 1 / 32  # far below Δ_r unless α is large. The errors of m and K_c include their drift on cooling to it
QUICK_TOLERANCE = 0.014  # the tolerance of m at the quick quality
TOLERANCE = 0.007  # for the other qualities, which tighten it
ONSET_CHAINS = 256  # at the quick quality, which fix the onset to about 0.1%
DISTANCES = np.array([0.04, 0.08, 0.16, 0.28, 0.44])  # 1 − K_c/K_r. Nearer to the onset the errors are magnified
QUICK_SWEEPS = 768  # per chain; the automatic length would make most errors far smaller than the tolerance


def _length(lab: Lab) -> dict[str, Any]:
    return {"sweeps": QUICK_SWEEPS} if lab.is_quick else {}


def _tolerance(lab: Lab) -> float:
    return QUICK_TOLERANCE if lab.is_quick else TOLERANCE


def _onset(lab: Lab, bath: sse.OhmicBath) -> tuple[float, float]:
    """Return the onset K_c = 1/(2χ), where χ is one spin's susceptibility, and its standard error."""
    spin = lab.equilibrate(sse.Spin(), bath, realizations=ONSET_CHAINS, **_length(lab))
    chi = spin.susceptibility.where(sse.trusted(spin)).item()
    return 1 / (2 * chi), spin.susceptibility_stderr.item() / (2 * chi**2)


def _exponent(distance: np.ndarray, m: np.ndarray, stderr: np.ndarray) -> tuple[float, float]:
    """Fit ln m = a + b ln t + c t, where t is the distance from the onset, and return b and its standard error."""
    design = np.column_stack([np.log(distance), distance, np.ones_like(distance)]) * (m / stderr)[:, None]
    weights = np.linalg.pinv(design)[0]
    return float(weights @ (np.log(m) * m / stderr)), float(np.linalg.norm(weights))


def _growth(lab: Lab, bath: sse.OhmicBath) -> xr.Dataset:
    """Return the onset, the order parameter just above it, and the exponent with which that grows.

    The exponent's error includes the noise, the onset's error, and the shift from leaving out the farthest point.
    """
    onset, onset_stderr = _onset(lab, bath)
    K_r = np.round(onset, 3) / (1 - DISTANCES)  # rounded, so that a higher quality is likely to extend the same runs
    m, stderr = np.full((2, len(K_r)), np.nan)
    if np.isfinite(onset):
        model = sse.Array(K=np.round(K_r - bath.mu / 2, 12))
        ds = lab.equilibrate(model, bath, tolerance=_tolerance(lab), observables="sz", **_length(lab)).isel(spin=0)
        m, stderr = ds.sz.where(sse.trusted(ds)).values, sse.error_bar(ds, "sz").values / 2
    distance = 1 - onset / K_r
    exponent = error = np.nan
    if (m > 0).all() and (distance > 0).all():
        exponent, noise = _exponent(distance, m, stderr)
        moved, _ = _exponent(1 - (onset - onset_stderr) / K_r, m, stderr)
        nearer, _ = _exponent(distance[:-1], m[:-1], stderr[:-1])
        error = float(np.linalg.norm([noise, moved - exponent, nearer - exponent]))
    warmer, _ = _onset(lab, bath.at(temperature=2 * TEMPERATURE))
    onset_error = float(np.hypot(onset_stderr, onset - warmer))
    near = {"near_order": ("distance", m), "near_order_error": ("distance", 2 * stderr)}
    scalars = {"onset": onset, "onset_error": onset_error, "exponent": exponent, "exponent_error": error}
    return xr.Dataset({**near, **scalars}, {"distance": distance})


def order(lab: Lab, K: list[float], alpha: float, omega_c: float) -> xr.Dataset:
    """Return ``order`` over K, the ``onset``, ``near_order`` over the ``distance`` from it, and the ``exponent``."""
    bath = sse.OhmicBath(alpha, omega_c, TEMPERATURE)
    ds = lab.ground_state(
        sse.Array(K=K), bath, "sz", temperature=TEMPERATURE, tolerance=_tolerance(lab), **_length(lab)
    )
    names = {"sz": "order", "sz_error": "order_error", "trusted": "order_trusted"}
    return ds.isel(spin=0, drop=True)[list(names)].rename(names).merge(_growth(lab, bath))


def draw_exponent(axes: Axes, ds: xr.Dataset) -> None:
    distance = np.geomspace(DISTANCES[0] / 1.5, DISTANCES[-1] * 1.5)
    points(axes, ds.distance, ds, "near_order", color="black", label="equilibrium")
    axes.plot(distance, np.sqrt(distance * (2 - distance)), label="bare spins, whose exponent is 1/2", **THEORY)
    axes.set(xscale="log", yscale="log")
    axes.set_xticks(DISTANCES, [f"{value:g}" for value in DISTANCES])
    axes.set_yticks([0.25, 0.5, 1], ["0.25", "0.5", "1"])
    axes.minorticks_off()
    onset = f"$K_c$ = {ds.onset.item():.4f} ± {ds.onset_error.item():.4f}"
    exponent = f"exponent {ds.exponent.item():.3f} ± {ds.exponent_error.item():.3f}"
    label_axes(axes, "$1 - K_c/K_r$", "order parameter", f"{onset}, {exponent}", ncols=1)
