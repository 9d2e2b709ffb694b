"""Is the incoherent decay of p(T+) bi-exponential?"""

from typing import Any

import numpy as np
import xarray as xr

import sse_dask as sse

from .drawing import TIME, band, finish, panels
from .lab import Lab, curves, listed, stacked

FORMS = {"exponential": ":", "biexponential": "--", "mittag-leffler": "-."}


def compute(lab: Lab, *, alpha: float = 0.14, delta_over_omega_c: Any = (0.01, 0.05), end: float = 64) -> xr.Dataset:
    bath = sse.OhmicBath(alpha, delta_over_omega_c=listed(delta_over_omega_c))
    ds = lab.simulate(sse.Dimer(), bath, np.linspace(0, end, 161), tolerance=0.004)
    start = np.minimum(0.5 / ds.delta_over_omega_c, end / 4)  # the beat with T0 dies out at a few Δ²/ω_c

    def fitted(form: str) -> xr.Dataset:
        fit = sse.analysis.fit_relaxation(ds, "p_T_plus", form, start=start)
        names = ["rate", "slow_rate", "theta"]
        kept = {name + part: fit.get(name + part, np.nan * fit.misfit) for name in names for part in ("", "_error")}
        return fit[["fit", "misfit"]].assign(kept)

    return curves(ds, "p_T_plus", "p_T_minus").merge(stacked("form", list(FORMS), fitted), compat="override")


def draw(ds: xr.Dataset) -> Any:
    figure, axes = panels(ds.sizes["delta_over_omega_c"], size=(4.6, 4.2))
    for panel, ratio in zip(axes, ds.delta_over_omega_c.values):
        point = ds.sel(delta_over_omega_c=ratio)
        logarithm = {
            "p_T_plus": np.log(point.p_T_plus.clip(1e-9)),
            "p_T_plus_error": point.p_T_plus_error / abs(point.p_T_plus),
        }
        band(panel, point.assign(logarithm), "p_T_plus", label="measured")
        for (form, dashes), colour in zip(FORMS.items(), ("black", "C3", "C2")):
            fit = point.sel(form=form)
            label = f"{form}: misfit {fit.misfit.item():.2f} error bars"
            panel.plot(ds.time, np.log(fit.fit.clip(1e-9)), dashes, color=colour, linewidth=1.2, label=label)
        finish(panel, TIME, r"$\ln p(T_+)$", rf"$\Delta/\omega_c$ = {ratio:g}", ncols=1)
    return figure
