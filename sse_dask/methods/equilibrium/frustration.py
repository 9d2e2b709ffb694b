"""The moves for K < 0, where bonds of both signs can freeze the clusters.

Each is accepted by its exact *gain*, the change of the logarithm of the weight,

    κ ∫ S² dτ − ε ∫ S dτ + Σ_{k<l} q_k q_l G(τ_k − τ_l) + Σ_p n_p ln |Δ_p/2|.

The *charge* q_k = ±1 is the step of S at the flip k.
"""

from typing import NamedTuple

import numpy as np

from sse_dask.compiling import inlined
from sse_dask.methods.equilibrium.couplings import Couplings
from sse_dask.methods.equilibrium.draws import exponential, uniform
from sse_dask.methods.equilibrium.paths import Cuts, Flips, Segments
from sse_dask.methods.equilibrium.potential import G, phi

PATH_LOOKUPS = 16  # look-ups of G per cut that flips of whole paths may spend: about the cost of the clusters
NO_FLIP = -1


class Scratch(NamedTuple):
    """Work buffers for the moves at K < 0, with one entry for each spin."""

    sigma: np.ndarray
    partner: np.ndarray
    order: np.ndarray
    opening: np.ndarray  # the flip at which a pair last became opposite
    first_closing: np.ndarray  # the flip at which a pair that is opposite at τ = 0 becomes equal

    @classmethod
    def empty(cls, M: int) -> "Scratch":
        return cls(np.zeros(M, np.int8), *np.zeros((4, M), np.int64))


@inlined
def _accepts_step(couplings: Couplings, cuts: Cuts, left: int, right: int, step: int, least_gain: float) -> bool:
    """Return whether adding ``step`` = ±1 to S between two cuts gains more than ``least_gain``.

    The sum over the charges works outwards, and stops once those that remain cannot change the answer.
    """
    time, S, cubics, count = cuts.time, cuts.S, couplings.cubics, cuts.used[0]
    a, b = time[left], time[right]
    area = 0.0
    for k in range(left, right):
        area += S[k + 1] * (time[k + 1] - time[k])
    phi_right = G(cubics, b - a)
    phi_left = -phi_right
    gain = couplings.kappa * (2 * step * area + b - a) - couplings.bias * step * (b - a) - phi_right
    if couplings.mu == 0:
        return gain > least_gain
    for k in range(left, right + 1):
        if S[k + 1] != S[k]:
            gain += step * (S[k + 1] - S[k]) * phi(cubics, a, b, time[k])

    largest_S = len(couplings.deltas) / 2
    for _ in range(count - (right - left + 1)):
        # By parts, the remaining Σ q φ is a boundary term and −∫ S dφ, in which φ only falls.
        margin = gain + step * (S[left] * phi_left - S[right + 1] * phi_right) - least_gain
        if abs(margin) > largest_S * (phi_right - phi_left):
            return margin > 0
        if phi_right > -phi_left:
            right = right + 1 if right + 1 < count else 0
            phi_right = phi(cubics, a, b, time[right])
            gain += step * (S[right + 1] - S[right]) * phi_right
        else:
            left = left - 1 if left > 0 else count - 1
            phi_left = phi(cubics, a, b, time[left])
            gain += step * (S[left + 1] - S[left]) * phi_left
    return gain > least_gain


@inlined
def flip_runs(couplings: Couplings, cuts: Cuts, segments: Segments, rng: np.ndarray) -> None:
    """From each cut, try to flip a run of equal segments of its spin. That makes, removes or shifts flips.

    A run has at least l segments with the probability 1/l, so that a flip can jump far at a logarithmic cost.
    """
    first, sigma = segments.first, segments.sigma
    for p in range(len(couplings.deltas)):
        last = first[p + 1] - 1
        for i in range(first[p] + 1, last):
            stop = i + int(1 / uniform(rng))
            if stop > last:
                continue
            j = i + 1
            while j < stop and sigma[j] == sigma[i]:
                j += 1
            if j < stop:
                continue
            left, right, step = segments.cut[i], segments.cut[stop], -sigma[i]
            if _accepts_step(couplings, cuts, left, right, step, -exponential(rng)):
                for j in range(i, stop):
                    sigma[j] = step
                for k in range(left, right):
                    cuts.S[k + 1] += step


@inlined
def _pair_spins(rng: np.ndarray, order: np.ndarray, partner: np.ndarray) -> None:
    """Pair the spins at random. An odd one out is its own partner."""
    M = len(order)
    for p in range(M):
        place = int((p + 1) * uniform(rng))
        order[p] = order[place]
        order[place] = p
        partner[p] = p
    for place in range(0, M - 1, 2):
        p, r = order[place], order[place + 1]
        partner[p], partner[r] = r, p


@inlined
def _try_exchange(deltas: np.ndarray, flips: Flips, partner: np.ndarray, k: int, j: int, rng: np.ndarray) -> bool:
    """Try to hand the flips k and j to their spins' partners, by a heat bath, and return whether that was done."""
    p, r = flips.spin[k], flips.spin[j]
    ratio = abs(deltas[partner[p]] / deltas[p] * deltas[partner[r]] / deltas[r])
    if uniform(rng) * (1 + ratio) >= ratio:
        return False
    flips.spin[k], flips.spin[j] = partner[p], partner[r]
    return True


@inlined
def exchange_stretches(deltas: np.ndarray, flips: Flips, rng: np.ndarray, scratch: Scratch) -> None:
    """Pair the spins, and exchange two partners on each stretch where they are opposite. S stays as it is."""
    sigma, partner, opening, first_closing = scratch.sigma, scratch.partner, scratch.opening, scratch.first_closing
    _pair_spins(rng, scratch.order, partner)
    for p in range(len(deltas)):
        sigma[p], opening[p] = flips.initial[p], NO_FLIP
    for k in range(flips.used[0]):
        p = flips.spin[k]
        if partner[p] == p:
            continue
        pair = min(p, partner[p])
        sigma[p] = -sigma[p]
        if sigma[p] != sigma[partner[p]]:
            opening[pair] = k
        elif opening[pair] == NO_FLIP:
            first_closing[pair] = k
        else:
            _try_exchange(deltas, flips, partner, opening[pair], k, rng)

    for p in range(len(deltas)):  # the stretches that hold τ = 0
        r = partner[p]
        if p < r and flips.initial[p] != flips.initial[r]:
            if opening[p] == NO_FLIP:
                is_exchanged = uniform(rng) < 0.5
            else:
                is_exchanged = _try_exchange(deltas, flips, partner, opening[p], first_closing[p], rng)
            if is_exchanged:
                flips.initial[p], flips.initial[r] = flips.initial[r], flips.initial[p]


@inlined
def _local_gain_of_path(couplings: Couplings, flips: Flips, p: int, sigma: np.ndarray, charge: np.ndarray) -> float:
    """Return the gain from κ and the bias if σ_p changes sign everywhere, and fill in the charges."""
    n = flips.used[0]
    S = 0.0
    for r in range(len(sigma)):
        sigma[r] = flips.initial[r]
        S += sigma[r] / 2
    gain, before = 0.0, 0.0
    for k in range(n + 1):
        now = flips.time[k] if k < n else 1.0
        gain += (couplings.kappa * (1 - 2 * S * sigma[p]) + couplings.bias * sigma[p]) * (now - before)
        before = now
        if k < n:
            sigma[flips.spin[k]] *= -1
            charge[k] = sigma[flips.spin[k]]
            S += charge[k]
    return gain


@inlined
def flip_paths(couplings: Couplings, flips: Flips, rng: np.ndarray, sigma: np.ndarray, charge: np.ndarray) -> None:
    """Try to flip each spin's whole path, which leads from one side of a first-order line to the other.

    The gain needs all pairs of flips, so a path with many is tried less often. The move keeps their number.
    """
    M, n = len(sigma), flips.used[0]
    affordable = PATH_LOOKUPS * (M + n + couplings.cut_rates[M - 1]) / M
    for p in range(M):
        own = 0
        for k in range(n):
            own += flips.spin[k] == p
        lookups = own * (n - own) if couplings.mu > 0 else 0
        # Half of the tries are left out, or a path that flips for free would merely alternate.
        if 2 * uniform(rng) * max(lookups, affordable) > affordable:
            continue
        gain = _local_gain_of_path(couplings, flips, p, sigma, charge)
        if lookups > 0:
            for k in range(n):
                if flips.spin[k] != p:
                    continue
                for j in range(n):
                    if flips.spin[j] != p:
                        gain -= 2 * charge[k] * charge[j] * G(couplings.cubics, flips.time[k] - flips.time[j])
        if gain > -exponential(rng):
            flips.initial[p] *= -1
