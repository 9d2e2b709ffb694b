"""The Swendsen-Wang move: bond the segments into clusters, and flip each cluster by a heat bath.

Two segments [a, b] and [c, d] add (w/2) σσ' to the logarithm of the weight, with

    w = κ · overlap + (φ(c) − φ(d))/2,        φ(τ) = G(τ − a) − G(τ − b).

They are bonded with the probability 1 − exp(−wσσ'), if that is positive. Most pairs have a tiny w, so pairs do not
draw a number each. They use up one exponential *budget* in turn, and the pair that exhausts it is hit.
"""

import math
from typing import NamedTuple

import numpy as np

from sse_dask.compiling import inlined
from sse_dask.methods.equilibrium.couplings import Couplings
from sse_dask.methods.equilibrium.draws import exponential, uniform
from sse_dask.methods.equilibrium.paths import Segments
from sse_dask.methods.equilibrium.potential import G, phi


class Clusters(NamedTuple):
    """A union-find forest of the segments. A cluster's values are kept at its root, which is its lowest segment."""

    parent: np.ndarray  # the root itself, once ``weigh`` has run
    moment: np.ndarray  # ∫ σ dτ
    mean_sign: np.ndarray  # of the factor ±1 by which the heat bath multiplies σ
    sign: np.ndarray  # the factor that it drew

    @classmethod
    def empty(cls, size: int) -> "Clusters":
        return cls(np.zeros(size, np.int64), np.zeros(size), np.zeros(size), np.zeros(size, np.int8))


@inlined
def _root(parent: np.ndarray, i: int) -> int:
    while parent[i] != i:
        parent[i] = parent[parent[i]]
        i = parent[i]
    return i


@inlined
def _join(parent: np.ndarray, i: int, j: int) -> None:
    i, j = _root(parent, i), _root(parent, j)
    parent[max(i, j)] = min(i, j)


@inlined
def _bond_overlapping(couplings: Couplings, segments: Segments, rng: np.ndarray, parent: np.ndarray) -> None:
    """Bond segments of two spins that share some time. K and the bath act through their sum."""
    first, start, end, sigma = segments.first, segments.start, segments.end, segments.sigma
    M = len(couplings.deltas)
    direct = 4 * couplings.K / M
    budget = exponential(rng)
    for p in range(M):
        for r in range(p):
            i, j = first[p], first[r]
            while i < first[p + 1] and j < first[r + 1]:
                a, b, c, d = start[i], end[i], start[j], end[j]
                overlap = min(b, d) - max(a, c)
                alignment = sigma[i] * sigma[j]
                # The bath's part of w lies between 0 and μ times the shorter length. This bound needs no G.
                bath_bound = couplings.mu * min(b - a, d - c) if alignment > 0 else 0.0
                bound = max(alignment * direct * overlap + bath_bound, 0.0)
                if budget >= bound:
                    budget -= bound
                else:
                    retarded = phi(couplings.cubics, a, b, c) - phi(couplings.cubics, a, b, d)
                    if budget < alignment * (couplings.kappa * overlap + retarded / 2):
                        _join(parent, i, j)
                    budget = exponential(rng)
                i += b < d
                j += b >= d


@inlined
def _first_below(
    cubics: np.ndarray, a: float, b: float, end: np.ndarray, low: int, last: int, level: float
) -> tuple[int, float]:
    """Return the first segment from ``low`` to ``last`` at whose end φ is below ``level``, and that φ.

    It is usually near, so the search doubles its stride before it bisects.
    """
    high, stride = low, 1
    found = phi(cubics, a, b, end[high])
    while found >= level and high < last:
        low, high = high + 1, min(high + stride, last)
        stride *= 2
        found = phi(cubics, a, b, end[high])
    while low < high:
        middle = (low + high) // 2
        value = phi(cubics, a, b, end[middle])
        if value < level:
            high, found = middle, value
        else:
            low = middle + 1
    return high, found


@inlined
def _bond_later(cubics: np.ndarray, segments: Segments, rng: np.ndarray, parent: np.ndarray) -> None:
    """Bond each segment to those of any spin that start after its end.

    Along a path their w add up to half the fall of φ. So a search finds the next hit without a visit to those between.
    """
    first, start, end, sigma, cursor = segments.first, segments.start, segments.end, segments.sigma, segments.cursor
    M = len(cursor)
    budget = 2 * exponential(rng)  # as a fall of φ
    for p in range(M):
        for r in range(M):
            cursor[r] = first[r]
        for i in range(first[p], first[p + 1] - 1):
            a, b = start[i], end[i]
            phi_at_b, phi_at_1 = G(cubics, b - a), phi(cubics, a, b, 1.0)
            for r in range(M):
                level, last = phi_at_b, first[r + 1] - 1
                j = cursor[r]
                while j <= last:
                    if budget >= level - phi_at_1:
                        budget -= level - phi_at_1
                        break
                    while j < last and end[j] <= b:
                        j += 1
                        cursor[r] = j
                    j, level = _first_below(cubics, a, b, end, j, last, level - budget)
                    if start[j] >= b and sigma[j] == sigma[i]:
                        _join(parent, i, j)
                    budget = 2 * exponential(rng)
                    j += 1


@inlined
def bond(couplings: Couplings, segments: Segments, rng: np.ndarray, clusters: Clusters) -> None:
    first, parent = segments.first, clusters.parent
    M = len(couplings.deltas)
    for i in range(first[M]):
        parent[i] = i
    for p in range(M):
        parent[first[p + 1] - 1] = first[p]  # the path closes at τ = 0
    if M > 1:
        _bond_overlapping(couplings, segments, rng, parent)
    if couplings.mu > 0:
        _bond_later(couplings.cubics, segments, rng, parent)


@inlined
def weigh(bias: float, segments: Segments, clusters: Clusters) -> None:
    """Find each segment's root, and each cluster's moment and mean sign."""
    parent, moment = clusters.parent, clusters.moment
    count = segments.first[-1]
    for i in range(count):
        parent[i] = parent[parent[i]]  # a parent is never later than its child, so it already points to the root
        moment[i] = 0.0
        moment[parent[i]] += segments.sigma[i] * (segments.end[i] - segments.start[i])
    for i in range(count):
        if parent[i] == i:
            clusters.mean_sign[i] = -math.tanh(bias * moment[i] / 2) if bias != 0 else 0.0


@inlined
def flip_clusters(clusters: Clusters, rng: np.ndarray, segments: Segments) -> None:
    for i in range(segments.first[-1]):
        if clusters.parent[i] == i:
            clusters.sign[i] = 1 if 2 * uniform(rng) < 1 + clusters.mean_sign[i] else -1
        segments.sigma[i] *= clusters.sign[clusters.parent[i]]
