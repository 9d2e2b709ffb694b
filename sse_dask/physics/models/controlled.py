"""A system under piecewise constant controls, H = drift + Σ_c amplitudes[c, n] V_c in the n-th of equal slices."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sse_dask.physics.inputs.functions import Rows
from sse_dask.physics.models.system import System, Term
from sse_dask.physics.pulses.schedule import SingleDrive

PEAK_RATIO = 2**0.5  # between the amplitudes for which steps are laid out


def slice_edges(duration: float, slices: int) -> np.ndarray:
    return np.linspace(0, duration, slices + 1)


def with_pulses(system: System, controls: Sequence[np.ndarray], amplitudes: np.ndarray, duration: float) -> System:
    """Return the system whose first terms are the controls with these amplitudes."""
    t = np.repeat(slice_edges(duration, amplitudes.shape[1]), 2)[1:-1]
    pulses = (SingleDrive(epsilon=Rows(np.column_stack([t, np.repeat(row, 2)]))) for row in amplitudes)
    return replace(system, terms=(*map(Term, controls, pulses), *system.terms))


def one_radian(controls: Sequence[np.ndarray], duration: float) -> np.ndarray:
    """Return the amplitude with which each control turns the system by one radian in this time."""
    return np.array([1 / (duration * (np.ptp(np.linalg.eigvalsh(V)) or 1.0)) for V in controls])


def peaks(controls: Sequence[np.ndarray], amplitudes: np.ndarray, duration: float) -> tuple[float, ...]:
    """Return a bound on each control's amplitudes. It lies on a ladder, so that nearby pulses take the same steps.

    The rungs avoid round numbers, where a finite difference would straddle two of them.
    """
    least = one_radian(controls, duration) / math.e
    rungs = np.ceil(np.log(np.maximum(np.abs(amplitudes).max(1) / least, 1)) / np.log(PEAK_RATIO))
    return tuple((least * PEAK_RATIO**rungs).tolist())


def with_peaks(
    system: System, controls: Sequence[np.ndarray], bounds: Sequence[float] | np.ndarray, duration: float, slices: int
) -> System:
    """Return the system for which steps are laid out. Its pulses are at their bounds, first above and then below."""
    return with_pulses(system, controls, np.outer(bounds, np.where(np.arange(slices) < slices / 2, 1, -1)), duration)
