"""Landau-Zener sweeps of the bias, for users and for the studies."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

import sse_dask as sse
from sse_dask.physics.baths.descriptions import Bath
from sse_dask.physics.inputs.values import brief, is_sequence, positive, real
from sse_dask.physics.models.descriptions import Model

from .running.lab import Lab

POINTS = 401  # outputs, of which the last tenth is averaged to remove the ripple
NARROWER = 0.75  # the factor on the window of a second sweep, which measures the effect of its ends

Window = float | Sequence[float]


def window_ends(window: Window, v: ArrayLike) -> tuple[float, float]:
    """Return the first and the last bias. One number is the size of both, in the direction of v."""
    try:
        if is_sequence(window):
            first, last = map(real, window)
            return first, last
        size = positive(window)
    except ValueError:
        raise sse.InputError(
            f"window is {brief(window)}, but it must be the first and the last bias, such as (-40, 60), or one "
            "positive number, such as 40 for -40 to 40."
        ) from None
    return (size, -size) if np.max(sse.Drive(v=v).v) < 0 else (-size, size)


def _drive(v: ArrayLike, window: Window) -> sse.Drive:
    """Return the drive of a sweep across ``window``, with Δ switched on over the first quarter of the way to ε = 0.

    A sudden start would shift the outcome by about Δ/ε.
    """
    first, last = window_ends(window, v)
    ramp = sse.Drive(first, v, epsilon1=last)
    rise = abs(first) / np.max(np.abs(ramp.v)) / 4
    return ramp.at(delta_factor=[(0, 0), (rise, 1)])


def switching(v: float, width: float) -> Callable[[float], float]:
    """Return a factor on Δ, as a function of time, for a sweep from −``width`` to ``width``.

    It rises over the first eighth and falls over the last, so the final values have no ripple to average over. It has
    no kink, which would leave a ripple that two windows may share by chance.
    """
    end = 2 * width / v
    return lambda t: np.sin(np.pi / 2 * np.minimum(8 * np.minimum(t, end - t) / end, 1)) ** 2


def with_window_error(swept: Callable[[float], xr.Dataset], width: float, *names: str) -> xr.Dataset:
    """Return the outcome ``swept(width)``, with errors that include the effect of the finite window.

    That effect is measured as ``X_window_shift``, the change from a narrower window, and added to ``X_error``.
    """
    ds, narrow = swept(width), swept(NARROWER * width)
    for name in names:
        ds[f"{name}_window_shift"] = shift = ds[name] - narrow[name]
        ds[f"{name}_error"] = ds[f"{name}_error"] + abs(shift)
    return ds.assign(window=width, trusted=ds.trusted & narrow.trusted).drop_attrs()


def landau_zener(model: Model, bath: Bath, v: ArrayLike, window: Window, **options: Any) -> xr.Dataset:
    """Sweep the bias linearly through resonance, and return the outcome over the speed and any other scan.

    Parameters
    ----------
    model : Model
        Any model. Its default initial state has all spins up.
    bath : Bath
        The bath, as for ``sse_dask.simulate``.
    v : float or array_like
        The speed dε/dt of the sweep. Several values are scanned.
    window : float or pair of float
        The first and the last bias. One number, such as 40, means from −40 to 40, or the reverse if v < 0.
    **options
        Keywords of ``sse_dask.simulate``, which needs ``tolerance``, ``realizations`` or both.

    Returns
    -------
    xarray.Dataset
        The result of ``analysis.sweep_outcome``, which ``sse_dask.plot`` draws against v. X stands for each of
        ``population``, ``sz``, ``p_T_plus``, ``p_T_zero`` and ``p_T_minus`` that the model has.

        - ``X``, ``X_stderr``, ``X_error``: the mean over the last tenth of the sweep, its standard error and its full
          error bar.
        - ``X_drift``, ``X_drift_stderr``: how much X still changes there, and the standard error of that.
        - ``status``: the status of each point.

    Raises
    ------
    InputError
        If ``window`` is neither a pair nor a positive number, or ``sse_dask.simulate`` refuses the arguments.

    Notes
    -----
    The bias is ε(t) = ε_0 + v t. Δ rises linearly from 0 over the first quarter of the way to ε = 0, so that all spins
    up follow the level that they start in. In a scan over v, that rise time is the one of the fastest sweep.

    Examples
    --------
    >>> import sse_dask as sse
    >>> ds = landau_zener(sse.Spin(), sse.OhmicBath(0, 10), v=[2, 4], window=40, tolerance=1e-3, seed=1)
    >>> stays_up = (1 + ds.sz.sel(spin=1)) / 2
    >>> bool((abs(stays_up - sse.theory.landau_zener(ds.v)) < 0.01).all())
    True
    """
    return sse.analysis.sweep_outcome(sse.simulate(model, bath, POINTS, _drive(v, window), **options))


def sweep(lab: Lab, model: Model, bath: Bath, v: float, window: Window, tolerance: float) -> xr.Dataset:
    """Run a study's sweep with the SSE, or exactly if there is no bath."""
    return lab.simulate(model, bath, POINTS, _drive(v, window), tolerance=tolerance)


def sweep_by_histories(lab: Lab, model: Model, bath: Bath, v: float, window: Window, tolerance: float) -> xr.Dataset:
    return lab.histories(model, bath, POINTS, _drive(v, window), tolerance=tolerance)


def outcome(ds: xr.Dataset, *names: str) -> xr.Dataset:
    """Return the part of ``analysis.sweep_outcome`` that a study keeps, for the first of its equal spins."""
    kept = [name + suffix for name in names for suffix in ("", "_error", "_drift")]
    return sse.analysis.sweep_outcome(ds).isel(spin=0, drop=True)[[*kept, "status"]].drop_attrs(deep=False)


def window_text(ds: xr.Dataset) -> str:
    start, first, last = (ds[name].item() for name in ("sweep_start", "window_start", "window_end"))
    return rf"$\epsilon$ from {start:g}, averaged over {first:.0f} to {last:g}"
