"""The dimer's phases in the plane of K and α."""

from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

import sse_dask as sse

from ..running.assembly import bisected, listed, prefixed, stacked
from ..running.drawing import (
    ALPHA,
    THEORY,
    add_sse_to_legend,
    draw_sse_points,
    label_axes,
    mark_undecided,
    panels,
    points,
)
from ..running.lab import WARMING, Lab
from .critical_line import bracket
from .exponents import (
    NEAR_CROSSOVER,
    default_window,
    draw_exponents,
    from_cascade,
    has_crossover,
    relaxation,
    sse_crossover,
)

SECOND = "second"  # the prefix of the second plane's variables
TOLERANCE = 0.008  # of α_c at the quick quality
STEEP_ALPHA, STEEP_TOLERANCE = 0.5, 0.03  # where K_r = 0 lies above this α, the chains mix slowly

ORDERING_TEMPERATURE = 1 / 64
ORDERING_REACHES = (0.3, 1.0)  # of K_r on either side of 0. The first that encloses the change of sign is used
ORDERING_CHAINS, ORDERING_SWEEPS = 16, 512  # only a sign is needed, so a higher quality adds rounds instead
ORDERING_ROUNDS = {"quick": 0, "standard": 2, "full": 5}
TICKS = (0.01, 0.02, 0.05, 0.125, 0.25, 0.5, 1, 2, 4, 8)  # of α in the map


def _sign_change(lab: Lab, K: float, omega_c: float, temperature: float) -> xr.Dataset:
    def measure(alpha: list[float]) -> xr.Dataset:
        bath = sse.OhmicBath(alpha, omega_c, temperature)
        ds = lab.equilibrate_as_given(
            sse.Dimer(K=K), bath, realizations=ORDERING_CHAINS, sweeps=ORDERING_SWEEPS, is_kept=False
        )
        if not sse.trusted(ds).all():  # chains whose length is not fixed grow until they agree
            lab.doubtful -= int((~sse.trusted(ds)).sum())
            ds = lab.equilibrate_as_given(sse.Dimer(K=K), bath, realizations=ORDERING_CHAINS)
        return xr.Dataset({"value": ds.szsz.where(sse.trusted(ds)), "error": sse.error_bar(ds, "szsz")})

    for reach in ORDERING_REACHES:
        grid = [round(max(K_r - K, 0) / omega_c, 6) for K_r in (-reach, reach)]
        found = bisected(measure, "alpha", grid, ORDERING_ROUNDS[lab.quality])
        if found.position.notnull():
            break
    return found


def _ordering(lab: Lab, omega_c: float, K: float) -> xr.Dataset:
    """Return the α above which the spins align, for K < 0.

    Its error is half the last bracket and the shift on cooling, in quadrature.
    """
    if K >= 0:
        return xr.Dataset({"ordering": np.nan, "ordering_error": np.nan})
    cold = _sign_change(lab, K, omega_c, ORDERING_TEMPERATURE)
    # Without further rounds, the bracket is far wider than the shift.
    warm = cold if lab.is_quick else _sign_change(lab, K, omega_c, WARMING * ORDERING_TEMPERATURE)
    error = np.hypot(cold.position_error, cold.position - warm.position)
    return xr.Dataset({"ordering": cold.position.where(np.isfinite(error)), "ordering_error": error})


def _critical(lab: Lab, omega_c: float, K: float) -> xr.Dataset:
    tolerance = STEEP_TOLERANCE if -K / omega_c > STEEP_ALPHA else TOLERANCE
    return lab.critical_coupling(sse.Dimer(K=K), sse.OhmicBath(bracket(K, omega_c), omega_c), tolerance)


def _with_histories(lab: Lab, K: list[float], omega_c: float, end: float | None, realizations: int) -> xr.Dataset:
    ds = stacked("K", K, partial(_critical, lab, omega_c)).merge(stacked("K", K, partial(_ordering, lab, omega_c)))
    measurable = [value for value in K if has_crossover(value, omega_c)]
    if measurable:
        window, central = end or default_window(omega_c), min(measurable, key=abs)
        dynamics = relaxation(lab, measurable, NEAR_CROSSOVER, omega_c, window, realizations)
        by_sse = sse_crossover(lab, central, omega_c, window, realizations).expand_dims(K=[central])
        return xr.merge([ds, dynamics, by_sse], join="outer").assign(omega_c=omega_c)
    missing = xr.full_like(ds.critical, np.nan)
    theta = missing.expand_dims(alpha=list(NEAR_CROSSOVER), axis=-1)
    names = ["crossover", "crossover_error", "fields_crossover", "fields_crossover_error"]
    return ds.assign(dict.fromkeys(names, missing)).assign(theta=theta, theta_error=theta, omega_c=omega_c).sortby("K")


def _plane(lab: Lab, K: list[float], omega_c: float, end: float | None, realizations: int) -> xr.Dataset:
    ds = _with_histories(lab, K, omega_c, end, realizations)

    def gap(value: float) -> xr.Dataset:
        row = ds.sel(K=value)
        is_open = row.crossover.isnull() and not lab.is_quick
        return from_cascade(lab, value, omega_c, row.critical.item() if is_open else np.nan)

    filled = stacked("K", K, gap)
    return ds.assign({name: ds[name].fillna(filled[name]) if name in ds else filled[name] for name in filled})


def compute(
    lab: Lab,
    *,
    K: ArrayLike = (-40, -30, -20, -10, -6, -3, -1.5, 0, 3, 6, 10),
    delta_over_omega_c: float = 0.01,
    second_delta_over_omega_c: float = 0.1,
    end: float | None = None,
    realizations: int = 8192,
) -> xr.Dataset:
    """Compute the phase boundaries in the plane of K and α, for two values of Δ/ω_c.

    The variables of the second plane begin with ``second_``.

    ``end`` is the last time of the dynamics, which by default grows with ω_c. The histories get one memory for each
    2048 ``realizations``, and at least four.

    Where they find no crossover, the cascade follows the whole decay. ``incoherent`` is then the least α at which it
    has seen an incoherent one. The quick quality leaves that out.
    """
    ratios = delta_over_omega_c, second_delta_over_omega_c
    if min(ratios) <= 0:
        raise sse.InputError(f"Both values of delta_over_omega_c must be positive, and they are {ratios}.")
    couplings = sorted({float(value) for value in listed(K)})
    planes = {ratio: _plane(lab, couplings, 1 / ratio, end, realizations) for ratio in dict.fromkeys(ratios)}
    first, second = (planes[ratio] for ratio in ratios)
    return first.merge(prefixed(SECOND, second), join="outer").set_coords("omega_c")


def _line(K: np.ndarray, values: xr.DataArray) -> np.ndarray:
    """Interpolate linearly between the measured points, with NaN beyond them."""
    known = values.dropna("K")
    return np.interp(K, known.K, known, left=np.nan, right=np.nan) if known.size else np.full(len(K), np.nan)


def _draw_plane(axes: Axes, ds: xr.Dataset) -> None:
    omega_c = ds.omega_c.item()
    K = np.linspace(ds.K.min().item(), ds.K.max().item(), 1001)
    top = 2.2 * max(bracket(K[0], omega_c))
    ordering_or_zero = ds.ordering.where(ds.K < 0, 0)
    incoherent = ds.crossover.fillna(ds.incoherent)
    critical, crossover, ordering = (_line(K, values) for values in (ds.critical, incoherent, ordering_or_zero))
    coherent = _line(K, ds.crossover)
    floor = np.minimum(ordering, critical)
    regions = (
        (critical, top, "C3", "localized"),
        (np.maximum(crossover, floor), critical, "C1", "incoherent"),
        (floor, np.maximum(coherent, floor), "C0", "coherent"),
        (np.where(np.isnan(coherent), floor, np.nan), np.fmin(crossover, critical), "grey", "aligned, not measured"),
        (0, floor, "C2", "opposed: $T_0$ is lowest"),
    )
    for low, high, colour, label in regions:
        axes.fill_between(K, low, high, color=colour, alpha=0.2, linewidth=0, label=label)
    axes.plot(K[K < 0], -K[K < 0] / omega_c, label="$K_r = 0$", **THEORY)
    label = r"$\langle\sigma^z_1\sigma^z_2\rangle$ changes sign"
    points(axes, ds.K, ds, "ordering", color="C2", marker="D", markersize=6, label=label)
    points(axes, ds.K, ds, "crossover", color="C0", marker="s", label=r"crossover: $\theta = 1$")
    if (is_bound := ds.crossover.isnull() & ds.incoherent.notnull()).any():
        axes.plot(ds.K, ds.incoherent.where(is_bound), "^", color="C1", label="incoherent, by the cascade")
    if ds.fields_crossover.notnull().any():
        draw_sse_points(axes, ds.K, ds, "crossover", "black")
        add_sse_to_legend(axes)
    is_continuous = (ds.transition != "first-order").values
    points(axes, ds.K, ds, "critical", is_continuous, color="C3", label=r"$\alpha_c$ (hollow: first order)")
    axes.set(yscale="log", ylim=(TICKS[0], top))
    ticks = [alpha for alpha in TICKS if alpha < top]
    axes.set_yticks(ticks, [f"{alpha:g}" for alpha in ticks])
    axes.minorticks_off()
    mark_undecided(axes, ds.K, ds.critical, r"$\alpha_c$", "C3")
    expected = xr.DataArray([has_crossover(value, omega_c) for value in ds.K.values], dims="K")
    mark_undecided(axes, ds.K, ds.crossover.where(expected, 0), "crossover", "C0", 1)
    mark_undecided(axes, ds.K, ordering_or_zero, "change of sign", "C2", 2)
    label_axes(axes, r"$K/\Delta$", ALPHA, rf"$\Delta/\omega_c$ = {1 / omega_c:g}")


def draw(ds: xr.Dataset) -> Figure:
    figure, (left, middle, right) = panels(3, size=(5.0, 5.0))
    names = {name: str(name).removeprefix(f"{SECOND}_") for name in ds.data_vars if str(name).startswith(SECOND)}
    _draw_plane(left, ds)
    _draw_plane(middle, ds[list(names)].drop_vars("omega_c").rename(names))
    draw_exponents(right, ds, "K", "$K$")
    right.set_title(rf"$\Delta/\omega_c$ = {1 / ds.omega_c.item():g}", fontsize=10)
    return figure
