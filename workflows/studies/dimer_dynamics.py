"""The dimer's free dynamics from T+, as the coupling to the bath grows."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

import sse_dask as sse

from ..running.assembly import listed, with_sse_curves
from ..running.drawing import TIME, TRIPLET, add_sse_to_legend, band, draw_sse_curve, label_axes, panels
from ..running.lab import Lab

ALPHA = (0.01, 0.02, 0.04, 0.06, 0.08, 0.1, 0.12, 0.14)


def compute(lab: Lab, *, alpha: ArrayLike = ALPHA, omega_c: float = 100, K: float = 0, end: float = 50) -> xr.Dataset:
    physics = sse.Dimer(K=K), sse.OhmicBath(listed(alpha), omega_c), np.linspace(0, end, 251)
    return with_sse_curves(lab.histories(*physics, tolerance=0.01), lab.simulate(*physics, tolerance=0.03), *TRIPLET)


def draw(ds: xr.Dataset) -> Figure:
    figure, axes = panels(ds.sizes["alpha"], 4, (3.0, 2.5))
    for panel, alpha in zip(axes, ds.alpha.values):
        label_axes(panel, TIME, "population", rf"$\alpha$ = {alpha:g}")
        for (name, label), colour in zip(TRIPLET.items(), ("C0", "C1", "C2")):
            band(panel, ds.sel(alpha=alpha), name, color=colour, label=label)
            draw_sse_curve(panel, ds.sel(alpha=alpha), name, colour)
        panel.set_ylim(-0.05, 1.05)
    add_sse_to_legend(axes[0])
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    return figure
