"""The bias ε(t) that best takes the dimer from T+ to T− in a given time in a warm bath, beside the best linear sweep.

At K_r = 0 and without a bath, the spins turn fastest at ε = 0, where p(T−) = sin⁴(Δt/2) reaches 1 at t = π/Δ. That is
also where a warm bath mixes the levels most, so a good pulse stays there no longer than it must.
"""

from collections.abc import Callable, Iterable
from functools import partial
from heapq import nlargest
from itertools import product

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

import sse_dask as sse
from sse_dask.statistics.verdict import GOOD

from ..running.assembly import curves, positive, prefixed, stacked
from ..running.drawing import (
    BIAS,
    THEORY,
    TIME,
    TRIPLET,
    add_sse_to_legend,
    band,
    draw_sse_curve,
    label_axes,
    panels,
    points,
)
from ..running.lab import Lab

S = np.diag([1.0, 0, 0, -1])  # (σz_1 + σz_2)/2, which the bias multiplies
SLICES = 32
MIDDLES = (np.arange(SLICES) + 0.5) / SLICES  # of the slices, as shares of the duration
PROGRESS = np.linspace(0, 1, 129)  # the outputs, as shares of the duration
TOLERANCE = 0.004
REFINED = 3  # the number of linear sweeps around which the grid is refined
GUESSES = ("best linear", "widest linear", "flip first", "flip last")
SWEEPS = {"optimal": "C3", "linear": "C0"}  # with their colours


def _ramp(first: float, last: float) -> np.ndarray:
    return first + (last - first) * MIDDLES


def _best_linear(search: Callable[..., xr.Dataset], bound: float, size: int) -> tuple[float, float]:
    """Return the first and the last bias of the best linear sweep that rises through ε = 0 within ±``bound``.

    The fidelity has several maxima, so the search starts from a grid with ``size`` values of each end. It then halves
    the spacing twice around the best few sweeps.
    """
    fidelity: dict[tuple[int, int], float] = {}  # by the two ends, in units of the finest spacing
    top = 4 * (size - 1)
    unit = bound / top

    def measure(ends: Iterable[tuple[int, int]]) -> None:
        new = sorted({(i, j) for i, j in ends if -top <= i <= 0 <= j <= top} - fidelity.keys())
        ds = search([[_ramp(unit * i, unit * j)] for i, j in new], evaluations=1)  # which leaves each as it is
        fidelity.update(zip(new, ds.search_fidelity.values))

    measure(product(range(-top, 1, 4), range(0, top + 1, 4)))
    for spacing in (2, 1):
        best, offsets = nlargest(REFINED, fidelity, fidelity.__getitem__), (-spacing, 0, spacing)
        measure((i + di, j + dj) for (i, j), di, dj in product(best, offsets, offsets))
    first, last = max(fidelity, key=fidelity.__getitem__)
    return unit * first, unit * last


def _drive(found: xr.Dataset, sweep: str) -> sse.Drive:
    """Return the optimal or the linear sweep of one duration as a drive."""
    end, first, last = (found[name].item() for name in ("duration", "linear_first", "linear_last"))
    if sweep == "linear":
        return sse.Drive(first, (last - first) / end)
    edges = np.linspace(0, end, SLICES + 1)
    return sse.Drive(epsilon=np.c_[edges.repeat(2)[1:-1], found.pulse.values.repeat(2)])


def compute(
    lab: Lab,
    *,
    alpha: float = 0.02,
    omega_c: float = 5,
    temperature: float = 1,
    bound: float = 4,
    duration: ArrayLike | None = None,
) -> xr.Dataset:
    """Find the best pulse and the best linear sweep with |ε| ≤ ``bound`` for each ``duration``, at K_r = 0.

    By default there are two durations for the quick quality, and otherwise seven. Both sweeps are then simulated, and
    their populations are given against the ``progress``, which is the time as a share of the duration. The SSE repeats
    the longest ones.
    """
    if duration is None:
        duration = (4, 10) if lab.is_quick else (2, 3, 4, 6, 10, 16, 24)
    durations = positive("duration", duration)
    positive("bound", bound)
    model, bath = sse.Dimer(K=-alpha * omega_c), sse.OhmicBath(alpha, omega_c, temperature=temperature)

    def searched(end: float) -> xr.Dataset:
        search = partial(lab.optimize, model, bath, [S], duration=end, target="T-", bounds=bound, tolerance=TOLERANCE)
        first, last = _best_linear(search, bound, size=4 if lab.is_quick else 9)
        flip_first = np.where(MIDDLES * end < np.pi, 0, bound)
        guesses = _ramp(first, last), _ramp(-bound, bound), flip_first, -flip_first[::-1]
        ds = search([[guess] for guess in guesses], evaluations=20 if lab.is_quick else 50)
        fidelity = curves(ds, "fidelity").drop_vars("trusted").rename(status="fidelity_status")
        return fidelity.assign(
            pulse=("slice", ds.control_amplitude.values[0]),
            search_fidelity=ds.search_fidelity.assign_coords(guess=list(GUESSES)),
            linear_first=first,
            linear_last=last,
        )

    found = stacked("duration", durations, searched)

    def simulated(
        end: float, run: Callable[..., xr.Dataset] = lab.histories, tolerance: float = TOLERANCE
    ) -> xr.Dataset:
        def populations(sweep: str) -> xr.Dataset:
            ds = run(model, bath, end * PROGRESS, _drive(found.sel(duration=end), sweep), tolerance=tolerance)
            return curves(ds, *TRIPLET).rename(time="progress").assign_coords(progress=PROGRESS)

        return stacked("sweep", list(SWEEPS), populations)

    by_sse = prefixed("fields", simulated(durations[-1], lab.simulate, 0.02))
    return found.merge(stacked("duration", durations, simulated)).merge(by_sse)


def draw(ds: xr.Dataset) -> Figure:
    figure, (shapes, final, *evolutions) = panels(4, 2, size=(5.0, 4.0))
    end = ds.duration.values[-1]
    longest = ds.sel(duration=end).assign_coords(progress=end * ds.progress.values)
    edges = np.linspace(0, end, SLICES + 1)
    shapes.stairs(longest.pulse, edges, baseline=None, color=SWEEPS["optimal"], linewidth=1.5, label="optimal")
    shapes.plot([0, end], [longest.linear_first, longest.linear_last], color=SWEEPS["linear"], label="best linear")
    label_axes(shapes, TIME, BIAS, f"the two sweeps of duration {end:g}")
    for panel, (sweep, colour) in zip(evolutions, SWEEPS.items()):
        last = ds.sel(sweep=sweep, progress=1)
        style = {"color": colour, "linestyle": "-", "linewidth": 0.8, "label": sweep}
        points(final, ds.duration, last, "p_T_minus", last.status.isin(GOOD), **style)
        for (name, label), shade in zip(TRIPLET.items(), ("C1", "C2", "C4")):
            band(panel, longest.sel(sweep=sweep), name, color=shade, label=label)
            draw_sse_curve(panel, longest.sel(sweep=sweep), name, shade)
        add_sse_to_legend(panel)
        label_axes(panel, TIME, "population", f"under the {sweep} sweep", ncols=4)
    t = np.linspace(ds.duration.values[0], end, 400)
    final.plot(t, np.sin(np.minimum(t, np.pi) / 2) ** 4, label="the limit without a bath", **THEORY)
    label_axes(final, r"duration $\times\,\Delta$", "final $p(T_-)$", ncols=3)
    return figure
