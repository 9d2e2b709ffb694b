"""The dimer's phases in the plane of K and α."""

from typing import Any

import numpy as np
import xarray as xr

import sse_dask as sse

from .drawing import ALPHA, finish, panels, points, undecided
from .exponents import default_window, draw_exponents, locate
from .lab import Lab, bisected, listed, stacked

LAST_START = 0.17  # of α. Where K_r turns positive only beyond it, θ is too small to measure


def _ordering(lab: Lab, K: float, omega_c: float) -> xr.Dataset:
    """The α above which the spins align. From 0, ⟨σz_1 σz_2⟩ heads for the sign of the lower level."""

    def measure(alpha: list[float]) -> xr.Dataset:
        times = np.linspace(0, 0.06 * omega_c, 41)
        ds = lab.simulate(sse.Dimer(K=K, initial="-x"), sse.OhmicBath(alpha, omega_c), times, realizations=2048)
        late = sse.analysis.equilibrium(ds, "szsz")
        return xr.Dataset({"value": late.szsz, "error": 2 * late.szsz_stderr + ds.szsz_systematic}).reset_coords(
            drop=True
        )

    if K >= 0:
        return xr.Dataset({"ordering": np.nan, "ordering_error": np.nan})
    found = bisected(measure, "alpha", [round(-K / omega_c * x, 6) for x in (0.75, 1.3)], 2 if lab.is_quick else 3)
    return found.rename(position="ordering", position_error="ordering_error")


def compute(
    lab: Lab,
    *,
    K: Any = (-30, -6, -3, -1.5, 0, 3, 6),
    delta_over_omega_c: float = 0.01,
    end: float | None = None,
    realizations: int = 8192,
) -> xr.Dataset:
    omega_c, couplings = 1 / delta_over_omega_c, [float(value) for value in listed(K)]
    ds = stacked("K", couplings, lambda K: _ordering(lab, K, omega_c))
    measurable = [K for K in couplings if -K / omega_c < LAST_START]
    if not measurable:
        raise sse.InputError(f"K must hold a value above {-LAST_START * omega_c:g}, where θ can be measured.")
    exponents = stacked(
        "K", measurable, lambda K: locate(lab, K, omega_c, end or default_window(omega_c), realizations)
    )
    return ds.merge(exponents, join="outer").assign_coords(omega_c=omega_c)


def draw(ds: xr.Dataset) -> Any:
    figure, (left, right) = panels(2, size=(5.2, 4.6))
    points(left, ds.K, ds, "critical", color="C3", label=r"$\alpha_c$: $\theta$ extrapolated to 0; localized above")
    points(left, ds.K, ds, "crossover", color="C0", marker="s", label=r"crossover: $\theta = 1$; coherent below")
    label = r"$\langle\sigma^z_1\sigma^z_2\rangle$ changes sign; $T_0$ is lowest below"
    points(left, ds.K, ds, "ordering", color="C2", marker="D", label=label)
    if (K := np.array([ds.K.values.min(), 0]))[0] < 0:
        left.plot(K, -K / ds.omega_c.item(), "k--", linewidth=1, label="theory: $K_r = 0$")
    left.set_ylim(0, 0.38)
    undecided(left, ds.K, ds.critical, r"$\alpha_c$", "C3")
    undecided(left, ds.K, ds.crossover, "crossover", "C0", 1)
    undecided(left, ds.K, ds.ordering.where(ds.K < 0, 0), "change of sign", "C2", 2)
    finish(left, r"$K/\Delta$", ALPHA, rf"$\Delta/\omega_c$ = {1 / ds.omega_c.item():g}", ncols=1)
    draw_exponents(right, ds, "K", "$K$")
    return figure
