"""The spins' paths on the circle 0 ≤ τ < 1, in two forms, and the steps from each form to the other.

Between sweeps the paths are their *flips*. A sweep adds random *cuts*, at which a path may come to flip, and counts
the flips as cuts too. A *segment* runs from one cut of a spin to its next. Every path is also split at τ = 0, so that
no segment wraps. That is no cut: a spin's first and last segments always have the same σ.
"""

from typing import NamedTuple

import numpy as np

from sse_dask.compiling import inlined
from sse_dask.methods.equilibrium.draws import exponential, uniform


class Flips(NamedTuple):
    """The flips of all spins, in the order of time."""

    used: np.ndarray  # (1,): how many entries of the arrays hold one
    time: np.ndarray
    spin: np.ndarray
    initial: np.ndarray  # (M,): σ_p at τ = 0

    @classmethod
    def empty(cls, M: int, capacity: int) -> "Flips":
        return cls(np.zeros(1, np.int64), np.zeros(capacity), np.zeros(capacity, np.int32), np.ones(M, np.int8))


class Cuts(NamedTuple):
    """The cuts of all spins, in the order of time."""

    used: np.ndarray  # (1,): how many entries of the arrays hold one
    time: np.ndarray
    spin: np.ndarray
    is_flip: np.ndarray  # when the cut was made
    segment: np.ndarray  # the one that starts here
    S: np.ndarray  # one longer than the others: S[k] holds before cut k, and S[k + 1] after it

    @classmethod
    def empty(cls, capacity: int) -> "Cuts":
        return cls(
            used=np.zeros(1, np.int64),
            time=np.zeros(capacity),
            spin=np.zeros(capacity, np.int32),
            is_flip=np.zeros(capacity, np.bool_),
            segment=np.zeros(capacity, np.int64),
            S=np.zeros(capacity + 1),
        )


class Segments(NamedTuple):
    """The segments of all paths. Spin p has those from first[p] up to first[p + 1], in the order of time."""

    first: np.ndarray  # (M + 1,)
    start: np.ndarray
    end: np.ndarray
    sigma: np.ndarray
    cut: np.ndarray  # the one at the start. A spin's first segment has none
    cursor: np.ndarray  # (M,): scratch, a segment of each spin

    @classmethod
    def empty(cls, M: int, capacity: int) -> "Segments":
        return cls(
            first=np.zeros(M + 1, np.int64),
            start=np.zeros(capacity + M),
            end=np.zeros(capacity + M),
            sigma=np.zeros(capacity + M, np.int8),
            cut=np.zeros(capacity + M, np.int64),
            cursor=np.zeros(M, np.int64),
        )


@inlined
def _first_above(values: np.ndarray, count: int, x: float) -> int:
    """Return the index of the first of ``count`` rising values that exceeds x, or ``count`` if none does."""
    low, high = 0, count
    while low < high:
        middle = (low + high) // 2
        if values[middle] > x:
            high = middle
        else:
            low = middle + 1
    return low


@inlined
def draw_cuts(flips: Flips, cut_rates: np.ndarray, rng: np.ndarray, cuts: Cuts) -> bool:
    """Move the origin to a random time, and merge the flips with Poisson cuts at the rates |Δ_p|/2.

    If ``cuts`` has no room, this returns False and leaves ``flips`` as they were.
    """
    M, n = len(cut_rates), flips.used[0]
    total_rate = cut_rates[M - 1]
    origin = uniform(rng)
    passed = _first_above(flips.time, n, origin)
    next_cut = exponential(rng) / total_rate if total_rate > 0 else 1.0
    k = 0
    for step in range(n + 1):
        f = passed + step
        if step == n:
            next_flip = 1.0
        elif f < n:
            next_flip = flips.time[f] - origin
        else:
            f -= n
            next_flip = flips.time[f] - origin + 1
        while next_cut < next_flip:
            if k + n - step >= len(cuts.time):  # the flips still to come need their room too
                return False
            cuts.time[k], cuts.is_flip[k] = next_cut, False
            cuts.spin[k] = _first_above(cut_rates, M - 1, total_rate * uniform(rng)) if M > 1 else 0
            k += 1
            next_cut += exponential(rng) / total_rate
        if step < n:
            cuts.time[k], cuts.spin[k], cuts.is_flip[k] = next_flip, flips.spin[f], True
            k += 1
    cuts.used[0] = k
    for f in range(passed):
        flips.initial[flips.spin[f]] *= -1
    return True


@inlined
def form_segments(initial: np.ndarray, cuts: Cuts, segments: Segments) -> None:
    first, current, sigma = segments.first, segments.cursor, segments.sigma
    M = len(initial)
    for p in range(M):
        first[p + 1] = 1
    for k in range(cuts.used[0]):
        first[cuts.spin[k] + 1] += 1
    S = 0.0
    for p in range(M):
        first[p + 1] += first[p]
        current[p] = first[p]
        segments.start[first[p]], sigma[first[p]] = 0.0, initial[p]
        segments.end[first[p + 1] - 1] = 1.0
        S += initial[p] / 2
    cuts.S[0] = S
    for k in range(cuts.used[0]):
        current[cuts.spin[k]] += 1
        i = current[cuts.spin[k]]
        segments.end[i - 1] = segments.start[i] = cuts.time[k]
        sigma[i] = -sigma[i - 1] if cuts.is_flip[k] else sigma[i - 1]
        S += (sigma[i] - sigma[i - 1]) / 2
        segments.cut[i], cuts.segment[k], cuts.S[k + 1] = k, i, S


@inlined
def keep_flips(cuts: Cuts, segments: Segments, flips: Flips) -> None:
    """Drop the cuts at which σ does not change."""
    for p in range(len(flips.initial)):
        flips.initial[p] = segments.sigma[segments.first[p]]
    n = 0
    for k in range(cuts.used[0]):
        i = cuts.segment[k]
        if segments.sigma[i] != segments.sigma[i - 1]:
            flips.time[n], flips.spin[n] = cuts.time[k], cuts.spin[k]
            n += 1
    flips.used[0] = n
