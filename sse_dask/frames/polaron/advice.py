"""Why a memory falls short at a point, in words that say what to do about it."""

import math

import numpy as np

from sse_dask.frames.polaron.exact_paths import ExactPaths
from sse_dask.memory.lags import DIED_OUT

WEAK = 1e-2  # ξ² |q| over a period of the system, below which the bath is weak
MANY_RADIANS = 1e4  # of the system's fastest transition within the run
MANY_DECADES = 1e9  # the length of a run over the bath's fastest time
UNDAMPED = 0.3  # a bath keeps ringing if q1 still swings by this share of its largest swing late in the run
STATIC_GROWTH = 3.5  # the factor by which q2 must grow when the time is doubled; it is 4 for a static bias
FEWEST_TURNS = 2  # of q1 within the horizon


def _keeps_ringing(paths: ExactPaths) -> bool:
    for q1 in paths.lags.q.imag.reshape(len(paths.lags.q), -1):
        late = q1[paths.lags.t.ravel() > paths.times[-1] / 4]
        turns = np.count_nonzero(np.diff(np.sign(np.diff(q1))))
        if turns >= FEWEST_TURNS and np.ptp(late) > UNDAMPED * np.ptp(q1) and np.abs(np.diff(np.sign(q1))).any():
            return True
    return False


def _is_weak(paths: ExactPaths) -> bool:
    frequency = paths.fastest_frequency
    if frequency * paths.end < MANY_RADIANS:
        return False
    within_a_period = paths.lags.t * frequency < 2 * np.pi
    largest = np.abs(paths.lags.q[:, within_a_period]).max(1, initial=0)
    return bool(largest @ np.ptp(paths.liouvillian.sectors.values, axis=0) ** 2 < WEAK)


def _is_static(paths: ExactPaths) -> bool:
    """Return whether q2 still grows as t² when coherences have long died out."""
    q2 = np.ptp(paths.liouvillian.sectors.values, axis=0) ** 2 @ paths.lags.q.real.reshape(len(paths.lags.q), -1)
    half, whole = np.interp([paths.end / 2, paths.end], paths.lags.t.ravel(), q2)
    return bool(whole > DIED_OUT and whole > STATIC_GROWTH * half)


def shortfall(paths: ExactPaths, fast: float) -> str:
    """Return a sentence on what makes this point hard for a memory and one on the way out, or "" if nothing does."""
    if _keeps_ringing(paths):
        return (
            "The bath keeps ringing, as a narrow line or a discrete mode does. If the lab frame cannot hold it either, "
            "put that mode into the model, with a Lindblad term (collapse) for its damping."
        )
    if _is_static(paths):
        return (
            "The bath is so slow and hot that it acts as a static random bias, which is never forgotten. The SSE "
            '(sampling.method = "sse") draws such a bias directly.'
        )
    if _is_weak(paths):
        return (
            "The coupling is so weak that the damping is slower than the polaron frame can resolve. If the lab frame "
            "cannot either, Lindblad terms (collapse) with the golden rule's rates are accurate in place of the bath."
        )
    if fast * paths.end > MANY_DECADES:
        return f"The run spans {math.log10(fast * paths.end):.0f} decades of time, which one memory has to share."
    return ""
