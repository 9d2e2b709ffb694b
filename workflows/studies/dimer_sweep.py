"""A Landau-Zener sweep of the dimer from T+, against a direct and a bath-induced K_r."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

import sse_dask as sse
from sse_dask.statistics.verdict import GOOD

from ..running.assembly import listed, prefixed
from ..running.drawing import (
    BIAS,
    COUPLING,
    THEORY,
    TRIPLET,
    add_sse_to_legend,
    draw_sse_points,
    label_axes,
    panels,
    points,
)
from ..running.lab import NO_BATH, Lab
from ..sweeps import outcome, sweep, sweep_by_histories, window_text


def _levels(K: list[float], bias: np.ndarray) -> xr.DataArray:
    """Return the triplet's energies over K and the bias, from H in the basis (T+, T0, T−)."""
    tunnelling = (np.eye(3, k=1) + np.eye(3, k=-1)) / np.sqrt(2)
    levels = [[np.linalg.eigvalsh(tunnelling + np.diag([e - k, k, -e - k])) for e in bias] for k in K]
    return xr.DataArray(levels, {"level_K": K, "level_bias": bias}, ["level_K", "level_bias", "level"])


def compute(
    lab: Lab,
    *,
    v: float = 2,
    omega_c: float = 100,
    coupling: ArrayLike = (0.5, 1, 2, 4, 6, 8, 10),
    window: Sequence[float] | None = None,
) -> xr.Dataset:
    """Sweep the dimer for each bath-induced K_r in ``coupling``, and without a bath over the same range of K.

    By default the ``window`` of the bias ends at 60 for the quick quality, and otherwise at 3 ω_c.
    """
    if window is None:
        window = (-60, 60) if lab.is_quick else (-60, 3 * omega_c)
    K_r = listed(coupling)
    fine = np.round(max(K_r) * np.linspace(0, 1, 21) ** 2, 6)
    direct = outcome(sweep(lab, sse.Dimer(K=fine), NO_BATH, v, window, tolerance=1e-3), *TRIPLET)
    bath = sse.OhmicBath(np.divide(K_r, omega_c), omega_c)
    induced = outcome(sweep_by_histories(lab, sse.Dimer(), bath, v, window, tolerance=0.016), *TRIPLET)
    by_sse = outcome(sweep(lab, sse.Dimer(), bath, v, window, tolerance=0.04), *TRIPLET)
    induced = induced.merge(prefixed("fields", by_sse), compat="override").assign_coords(coupling=("alpha", K_r))
    ds = induced.merge(prefixed("direct", direct), compat="override")
    return ds.assign(
        levels=_levels([0.0, 1.0, 4.0], np.linspace(-12, 12, 241)), survival=sse.theory.landau_zener(v, spins=2)
    )


def draw(ds: xr.Dataset) -> Figure:
    figure, _ = panels(1, size=(8.4, 6.6))
    figure.clear()
    axes = figure.subplot_mosaic("abc;ddd", height_ratios=[1, 2])
    for name, K in zip("abc", ds.level_K.values):
        axes[name].plot(ds.level_bias, ds.levels.sel(level_K=K), color="black", linewidth=1)
        label_axes(axes[name], BIAS, r"energy$/\Delta$", f"triplet levels, $K$ = {K:g}")
    main = axes["d"]
    for (name, state), colour in zip(TRIPLET.items(), ("C0", "C1", "C2")):
        value, error = ds[f"direct_{name}"], ds[f"direct_{name}_error"]
        main.plot(ds.K, value, color=colour, label=f"{state}, direct")
        main.fill_between(ds.K, value - error, value + error, color=colour, alpha=0.25, linewidth=0)
        points(main, ds.coupling, ds, name, ds.status.isin(GOOD), color=colour, label=f"{state}, bath-induced")
        draw_sse_points(main, ds.coupling, ds, name, colour)
    add_sse_to_legend(main)
    main.axhline(ds.survival.item(), label=r"$T_+$ after a full sweep: $e^{-\pi\Delta^2/v}$", **THEORY)
    label_axes(main, COUPLING, "final population", window_text(ds), ncols=4, bbox_to_anchor=(0.5, -0.15))
    return figure
