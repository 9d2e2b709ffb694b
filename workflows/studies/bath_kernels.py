"""The closed forms by which the bath couples distant spins. Distances are in v_s/ω_c, and times in 1/ω_c."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import sse_dask as sse

from ..running.drawing import label_axes, panels
from ..running.lab import Lab


def compute(lab: Lab, *, alpha: float = 0.1, omega_c: float = 100, extent: float = 6) -> xr.Dataset:
    grid = xr.Dataset(coords={"x": np.linspace(-extent, extent, 241), "t": np.linspace(0, extent, 121)})
    t, x = grid.t / omega_c, grid.x / omega_c
    kernels = {"L1": sse.theory.kernel_l1, "L2": sse.theory.kernel_l2, "B": sse.theory.kernel_b}
    ds = xr.Dataset({name: kernel(t, x, alpha, omega_c) for name, kernel in kernels.items()})
    return ds.assign(induced_coupling=sse.theory.induced_coupling(x, alpha, omega_c))


def draw(ds: xr.Dataset) -> Figure:
    figure, (first, *maps) = panels(4, 2, (4.6, 3.2))
    distance = r"distance $x\omega_c/v_s$"
    first.plot(ds.x, ds.induced_coupling)
    label_axes(first, distance, r"$K'(x)/\Delta$")
    for panel, name, label, time in zip(
        maps, ("L1", "L2", "B"), ("L_1(t, x)", "L_2(t, x)", r"B(\tau, x)"), ("t", "t", r"\tau")
    ):
        largest = abs(ds[name]).max().item()
        mesh = panel.pcolormesh(ds.x, ds.t, ds[name].transpose("t", "x"), cmap="RdBu_r", vmin=-largest, vmax=largest)
        figure.colorbar(mesh, ax=panel, label=rf"${label}/\Delta^2$")
        label_axes(panel, distance, rf"${time}\,\omega_c$")
    figure.suptitle("Closed forms: nothing here is sampled", fontsize=10)
    return figure
