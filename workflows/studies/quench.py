"""A quench into the polarized phase from (−x, −x), and the rate at which p(+−) decays."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

import sse_dask as sse

from ..running.assembly import listed, pairs, prefixed, stacked, with_sse_curves
from ..running.drawing import (
    THEORY,
    add_sse_to_legend,
    band,
    colours,
    draw_sse_curve,
    draw_sse_points,
    label_axes,
    panels,
    points,
)
from ..running.lab import Lab

TRANSIENT = 2  # in units of 1/K_r: the time in which the bath dresses the spins, which the fit leaves out


def _decay(lab: Lab, alpha: float, omega_c: float, K: float | list[float], span: float) -> xr.Dataset:
    physics = sse.Dimer(K=K, initial="-x"), sse.OhmicBath(alpha, omega_c), np.linspace(0, span * omega_c, 41)
    best, by_sse = lab.histories(*physics, tolerance=0.004), lab.simulate(*physics, tolerance=0.01)
    direct = best["K"] if isinstance(K, list) else K  # a scanned K is a coordinate, along which the rest must broadcast
    start = TRANSIENT / (direct + alpha * omega_c)

    def rate(ds: xr.Dataset) -> xr.Dataset:
        # T0 keeps a small weight in the dressed ground state, negligible beside what decays within the window.
        fit = sse.analysis.fit_relaxation(ds, "p_T_zero", start=start, fixed={"offset": 0})
        bias = ds.p_T_zero_systematic / ds.p_T_zero.isel(time=-1, drop=True) / span  # if all of it came at the end
        return xr.Dataset({"rate": fit.rate * omega_c, "rate_error": np.hypot(fit.rate_error * omega_c, bias)})

    parts = (
        with_sse_curves(best, by_sse, "p_T_zero", "p_T_plus", "p_T_minus"),
        rate(best),
        prefixed("fields", rate(by_sse)),
    )
    result = xr.merge(parts).assign(golden_rule=sse.theory.quench_rate(alpha, omega_c, direct) * omega_c)
    return result.rename(time="scaled_time").assign_coords(scaled_time=np.linspace(0, span, 41))


def compute(
    lab: Lab,
    *,
    baths: ArrayLike = ((0.2, 100), (0.22, 80), (0.25, 50), (0.3, 20)),
    K: ArrayLike = (-3, -1.5, 0, 2.5, 5, 10),
    span: float = 0.4,
) -> xr.Dataset:
    """Compute the decay after the quench and fit its rate, for each bath.

    ``baths`` are pairs (α, ω_c), and K is scanned for the last. Rates are in units of Δ²/ω_c, and times such as
    ``span`` in its inverse.
    """
    alpha, omega_c = pairs("baths", baths).T
    ds = stacked("bath", range(len(alpha)), lambda i: _decay(lab, alpha[i], omega_c[i], 0.0, span))
    over_K = _decay(lab, alpha[-1], omega_c[-1], listed(K), span)
    scan = prefixed("scan", over_K[["rate", "rate_error", "golden_rule"]])
    sse_scan = over_K[["fields_rate", "fields_rate_error"]]
    sse_scan = sse_scan.rename(fields_rate="fields_scan_rate", fields_rate_error="fields_scan_rate_error")
    return xr.merge([ds, scan, sse_scan]).assign_coords(alpha=("bath", alpha), omega_c=("bath", omega_c))


def draw(ds: xr.Dataset) -> Figure:
    figure, (left, middle, right) = panels(3, size=(4.2, 4.2))
    names = [f"({alpha:g}, {omega_c:g})" for alpha, omega_c in zip(ds.alpha.values, ds.omega_c.values)]
    halved = ds.assign({name: ds[name] / 2 for name in ds.data_vars if "p_T_zero" in str(name)})  # p(+−) = p(T0)/2
    for i, colour in enumerate(colours(len(names))):
        band(left, halved.isel(bath=i), "p_T_zero", color=colour, label=rf"$(\alpha, \omega_c)$ = {names[i]}")
        draw_sse_curve(left, halved.isel(bath=i), "p_T_zero", colour)
    add_sse_to_legend(left)
    left.plot(ds.scaled_time, np.exp(-ds.scaled_time) / 4, label=r"the paper: rate $\Delta^2/\omega_c$", **THEORY)
    label_axes(left, r"$t\Delta^2/\omega_c$", "$p(+-)$", "$K = 0$")
    points(middle, ds.bath, ds, "rate", label="the histories")
    draw_sse_points(middle, ds.bath, ds, "rate", "black")
    middle.plot(ds.bath, ds.golden_rule, "k_", markersize=18, label="golden rule")
    middle.set_xticks(ds.bath, names, fontsize=8)
    middle.margins(x=0.15)
    points(right, ds.K, ds, "scan_rate", label="the histories")
    draw_sse_points(right, ds.K, ds, "scan_rate", "black")
    K = np.linspace(ds.K.values.min(), ds.K.values.max(), 100)
    last = ds.isel(bath=-1)
    right.plot(
        K,
        sse.theory.quench_rate(last.alpha.item(), last.omega_c.item(), K) * last.omega_c.item(),
        "k-",
        linewidth=1,
        label="golden rule",
    )
    for panel, xlabel, title in (
        (middle, r"$(\alpha, \omega_c)$", "$K = 0$"),
        (right, r"$K/\Delta$", rf"$(\alpha, \omega_c)$ = {names[-1]}"),
    ):
        panel.axhline(1, label="the paper", **THEORY)
        panel.set_ylim(bottom=0)
        add_sse_to_legend(panel)
        label_axes(panel, xlabel, r"rate $\Gamma\omega_c/\Delta^2$", title)
    return figure
