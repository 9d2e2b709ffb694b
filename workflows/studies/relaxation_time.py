"""The time to half of ⟨σz⟩ against α, and the coupling α_c at which it diverges.

Towards the Kosterlitz-Thouless transition that time grows as ln t = a + b/(α_c − α). For one spin with Δ ≪ ω_c, that is
the inverse of the renormalized tunnelling Δ (Δ/ω_c)^(α/(1−α)).
"""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

import sse_dask as sse
from sse_dask.physics.models.descriptions import Model

from ..running.assembly import curves, listed, positive, stacked
from ..running.drawing import ALPHA, SZ, colours, label_axes, panels, points
from ..running.lab import Lab
from .critical_line import bracket
from .decays import decay, half_time

# The default values of α, as shares of the α_c that theory gives for Δ/ω_c → 0: 1 for the spin and 1/4 for the dimer.
SPIN_SHARES = {"quick": (0.1, 0.3, 0.5, 0.6, 0.7), "standard": (0.1, 0.3, 0.5, 0.56, 0.62, 0.68, 0.74)}
DIMER_SHARES = {"quick": (0.1, 0.3, 0.4, 0.5), "standard": (0.04, 0.26, 0.42, 0.5, 0.58)}
COUPLINGS = {"quick": (0.0,), "standard": (0.0, 3.0, 8.0)}
CRITICAL_TOLERANCES = {"spin": 0.03, "dimer": 0.008}  # of α_c from the equilibrium, at the quick quality
LAST_TIME = 3e4  # a default series ends with its first time beyond this. The next would take many minutes
SCALED_TIMES = np.geomspace(0.01, 8, 41)  # over the time to half
ESTIMATES = {  # of α_c, with their labels, offsets and styles in the figure
    "divergence": ("where the time diverges", -0.1, "oC3"),
    "critical": ("from the equilibrium", 0.1, "sC0"),
}
FITTED_POINTS = 3  # the last so many determine a, b and α_c


def _pole(alpha: np.ndarray, log_time: np.ndarray) -> float:
    """Return the α_c of the curve ln t = a + b/(α_c − α) through three points, or NaN if that does not diverge."""
    first, second = np.diff(log_time) / np.diff(alpha)
    return float((second * alpha[2] - first * alpha[0]) / (second - first)) if second > first > 0 else np.nan


def _divergence(ds: xr.Dataset) -> xr.Dataset:
    """Return the α_c from the last three times.

    The form holds only close to α_c, so the estimate drifts as it gets there. That drift over the last step, continued
    in proportion to the distance that is left, is added to the error from the times.
    """
    known = ds[["half_time", "half_time_error"]].dropna("alpha")
    alpha, log_time = known.alpha.values, np.log(known.half_time.values)
    found = error = np.nan
    if len(alpha) > FITTED_POINTS:
        last, before = slice(-FITTED_POINTS, None), slice(-FITTED_POINTS - 1, -1)
        found, shifts = _pole(alpha[last], log_time[last]), np.diag(known.half_time_error / known.half_time)
        noise = np.linalg.norm([_pole(alpha[last], (log_time + shift)[last]) - found for shift in shifts])
        steps_left = (found - alpha[last].mean()) / (alpha[last].mean() - alpha[before].mean())
        error = noise + abs(found - _pole(alpha[before], log_time[before])) * max(steps_left, 1)
    return xr.Dataset({"divergence": found, "divergence_error": error})


def _scaled(ds: xr.Dataset, time: float) -> xr.Dataset:
    """Return ⟨σz⟩ against the time in units of the time to half."""
    own = curves(ds, "sz")
    own = own[["sz", "sz_error"]].where(own.trusted)
    if np.isnan(time):
        return own.isel(time=0, drop=True).expand_dims(scaled_time=SCALED_TIMES) * np.nan
    own = own.assign_coords(time=np.log(own.time / time)).interp(time=np.log(SCALED_TIMES))
    return own.rename(time="scaled_time").assign_coords(scaled_time=SCALED_TIMES)


def _series(
    lab: Lab, model: Model, alphas: list[float], omega_c: float, limits: list[float], last_time: float
) -> xr.Dataset:
    log_times: dict[float, float] = {}

    def expected(alpha: float) -> float:
        """Extrapolate ln t along a line, which falls somewhat short."""
        last = dict(list(log_times.items())[-2:])
        line = np.polyfit(list(last), list(last.values()), len(last) - 1) if last else [0.0]
        return float(np.exp(np.polyval(line, alpha)) * (3 if len(last) == 2 else 10))

    def point(alpha: float) -> xr.Dataset:
        ds = decay(lab, model, alpha, omega_c, expected(alpha))
        half = half_time(ds)
        if half.half_time.notnull():
            log_times[alpha] = np.log(half.half_time.item())
        return half.merge(_scaled(ds, half.half_time.item())).assign(status=ds.status)

    found: dict[float, xr.Dataset] = {}
    for alpha in alphas:
        if not any(each.half_time > last_time for each in found.values()):
            found[alpha] = point(alpha)
    ds = stacked("alpha", list(found), found.__getitem__).reindex(alpha=alphas, fill_value={"status": ""})
    critical = lab.critical_coupling(model, sse.OhmicBath(limits, omega_c), CRITICAL_TOLERANCES[str(model.kind)])
    return xr.merge([ds, _divergence(ds), critical])


def compute(
    lab: Lab,
    *,
    omega_c: float = 100,
    K: ArrayLike | None = None,
    spin_alpha: ArrayLike | None = None,
    dimer_alpha: ArrayLike | None = None,
) -> xr.Dataset:
    """Compute the time to half of ⟨σz⟩ for one spin at each ``spin_alpha``, and for the dimer at each K and α.

    By default those times span more than five decades. The quick quality has one K, and fewer decades.

    The variables of the spin begin with ``spin_``. ``divergence`` is the α at which the time diverges, and ``critical``
    is the α_c from the equilibrium.
    """
    grid = "quick" if lab.is_quick else "standard"
    of_spin = positive("spin_alpha", SPIN_SHARES[grid] if spin_alpha is None else spin_alpha)
    of_dimer = positive("dimer_alpha", np.divide(DIMER_SHARES[grid], 4) if dimer_alpha is None else dimer_alpha)
    of_spin_last, of_dimer_last = (LAST_TIME if given is None else np.inf for given in (spin_alpha, dimer_alpha))
    spin = _series(lab, sse.Spin(), of_spin, omega_c, [0.9, 1.1 + 3 / omega_c], of_spin_last)
    dimer = stacked(
        "K",
        listed(COUPLINGS[grid] if K is None else K),
        lambda value: _series(lab, sse.Dimer(K=value), of_dimer, omega_c, bracket(value, omega_c), of_dimer_last),
    )
    spin = spin.rename({name: f"spin_{name}" for name in (*spin.data_vars, "alpha")})
    return dimer.merge(spin).assign_coords(omega_c=omega_c)


def _series_of(ds: xr.Dataset) -> list[tuple[str, int, xr.Dataset]]:
    """Return the label of each series, the factor from α to the coupling of one effective spin, and its variables."""
    own = [str(name) for name in ds.data_vars if str(name).startswith("spin_")]
    spin = ds[own].rename({name: name.removeprefix("spin_") for name in (*own, "spin_alpha")})
    return [("spin", 1, spin), *((f"dimer, $K$ = {K:g}", 4, ds.drop_vars(own).sel(K=K)) for K in ds.K.values)]


def _draw_collapse(axes: Axes, ds: xr.Dataset) -> None:
    """Draw the curves beyond the crossover. Those before it oscillate, and cannot have the same shape."""
    for (label, factor, one), colour in zip(_series_of(ds), colours(ds.sizes["K"] + 1)):
        incoherent = one.sz.where(factor * one.alpha >= 0.5, drop=True)
        for i, curve in enumerate(incoherent.transpose("alpha", ...)):
            axes.plot(curve.scaled_time, curve, color=colour, linewidth=0.9, label=None if i else label)
    axes.plot(ds.scaled_time, 0.5**ds.scaled_time, "k--", linewidth=1, label="the Toulouse limit")
    axes.set_xscale("log")
    label_axes(axes, r"$t/t_{1/2}$", SZ, r"one curve for each $\alpha/\alpha_c \geq 1/2$", ncols=2)


def draw(ds: xr.Dataset) -> Figure:
    figure, (left, middle, right) = panels(3, size=(4.6, 4.4))
    series = _series_of(ds)
    for row, ((label, factor, one), colour) in enumerate(zip(series, colours(len(series)))):
        points(left, factor * one.alpha, one, "half_time", color=colour, label=label)
        left.plot(factor * one.alpha, one.half_time, color=colour, linewidth=0.6)
        for name, (text, shift, style) in ESTIMATES.items():
            position, error = factor * one[name], factor * one[f"{name}_error"]
            right.errorbar(position, row + shift, xerr=error, fmt=style, label=None if row else text)
    effective = ALPHA + r", or $4\alpha$ for the dimer"
    left.set(yscale="log", xlim=(0, 1))
    label_axes(left, effective, r"time to half, $t_{1/2}\Delta$", rf"$\omega_c$ = {ds.omega_c.item():g}", ncols=2)
    _draw_collapse(middle, ds)
    right.set_yticks(range(len(series)), [label for label, _, _ in series])
    right.set_ylim(len(series) - 0.5, -0.5)
    label_axes(right, r"$\alpha_c$, or $4\alpha_c$ for the dimer", "", "the critical coupling", ncols=1)
    return figure
