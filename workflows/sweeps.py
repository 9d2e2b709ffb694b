"""Landau-Zener scans."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

import sse_dask as sse
from sse_dask.physics.baths import Bath
from sse_dask.physics.models import Model

from .lab import Lab

POINTS = 401  # outputs, of which the last tenth is averaged to remove the ripple


def _drive(v: ArrayLike, window: Sequence[float]) -> sse.Drive:
    """Δ is switched on over the first quarter of the approach. A sudden start would shift the outcome by about Δ/ε."""
    ramp = sse.Drive(window[0], v, epsilon1=window[1])
    rise = abs(window[0]) / np.max(np.abs(ramp.v)) / 4
    return sse.Drive(window[0], v, epsilon1=window[1], delta_factor=[(0, 0), (rise, 1)])


def landau_zener(model: Model, bath: Bath, v: ArrayLike, window: tuple[float, float], **options: Any) -> xr.Dataset:
    """The outcome of a sweep of the bias across ``window``, for any model, over v and whatever else is scanned.

    Δ rises from 0 over the first quarter of the way to ε = 0, so that the default state of all spins up follows the
    level that it starts in. ``options`` are those of ``sse_dask.simulate``, and the result is that of
    ``analysis.sweep_outcome``, which ``sse_dask.plot`` draws against v.
    """
    return sse.analysis.sweep_outcome(sse.simulate(model, bath, POINTS, _drive(v, window), **options))


def sweep(lab: Lab, model: Model, bath: Bath, v: float, window: Sequence[float], tolerance: float) -> xr.Dataset:
    """By the fields, or without a bath exactly."""
    return lab.simulate(model, bath, POINTS, _drive(v, window), tolerance=tolerance)


def sweep_by_histories(
    lab: Lab, model: Model, bath: Bath, v: float, window: Sequence[float], tolerance: float
) -> xr.Dataset:
    return lab.histories(model, bath, POINTS, _drive(v, window), tolerance=tolerance)


def outcome(ds: xr.Dataset, *names: str) -> xr.Dataset:
    """The part of ``analysis.sweep_outcome`` that a study keeps. Of equal spins, the first stands for all."""
    kept = [name + suffix for name in names for suffix in ("", "_error", "_drift")]
    return sse.analysis.sweep_outcome(ds).isel(spin=0, drop=True)[[*kept, "status"]].drop_attrs(deep=False)


def window_text(ds: xr.Dataset) -> str:
    start, first, last = (ds[name].item() for name in ("sweep_start", "window_start", "window_end"))
    return rf"$\epsilon$ from {start:g}, averaged over {first:.0f} to {last:g}"
