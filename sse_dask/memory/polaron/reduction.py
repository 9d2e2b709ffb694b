"""One sector's few states, from the singular value decomposition of its weights, and the jumps between sectors.

States are rows. The leading r of a higher rank are the states of rank r. A sector with ξ = 0 has one more, which comes
first: the relaxed bath, which is exact. If q levels off, every sector has that state.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sse_dask.memory.polaron.draws import Histories, Influence, Walks
from sse_dask.memory.polaron.sectors import Charges, Mirror, Sector
from sse_dask.memory.svd import leading_svd

PASTS, FUTURES = 15, 9  # that are drawn for each state
NEGLIGIBLE = 1e-15  # of the largest singular value. Smaller ones are rounding


class Decomposition(NamedTuple):
    """What a memory keeps of one sector. All its states and jumps follow from this, with no further random number."""

    pasts: Walks
    futures: Walks
    left: np.ndarray  # (r, pasts): each state as a sum of pasts
    right: np.ndarray  # (futures, r): the state of any past is its row of H times this
    generator: np.ndarray  # (r, r)
    parity: np.ndarray  # (r,): the sign that reversing S gives each state, in the sector that this leaves in place


@dataclass(frozen=True, eq=False)
class Reduced:
    """A sector's ``Decomposition`` with its histories written out, as is needed to compute states and jumps."""

    charges: Charges
    pasts: Histories
    futures: Histories
    left: np.ndarray
    right: np.ndarray

    @classmethod
    def of(cls, influence: Influence, sector: Sector, kept: Decomposition) -> "Reduced":
        mirrors = influence.sectors.own_mirrors(sector)
        pasts = influence.histories(kept.pasts, is_past=True).with_images(mirrors)
        futures = influence.histories(kept.futures, is_past=False).with_images(mirrors)
        return cls(influence.sectors.charges(sector), pasts, futures, kept.left, kept.right)

    def mirrored(self, mirror: Mirror, charges: Charges) -> "Reduced":
        left, right = map(mirror.conjugated, (self.left, self.right))
        pasts, futures = self.pasts.mirrored(mirror), self.futures.mirrored(mirror)
        return Reduced(charges, pasts, futures, left, right)


def _combinations(mirrors: list[Mirror]) -> list[tuple[float, np.ndarray]]:
    """Return each parity with the sums of a history's images (rows) that have it and that exchange conjugates.

    In terms of those, the weights of a sector that is its own image are real, and do not mix the parities.
    """
    if len(mirrors) == 1:
        return [(1.0, np.ones((1, 1)))]
    real_and_imaginary = np.array([[1, -1j if not mirror.exchanges else 1j] for mirror in mirrors])
    if len(mirrors) == 2:
        return [(1.0, real_and_imaginary)]
    signs = np.array([[-1.0 if mirror.reverses else 1.0] for mirror in mirrors])
    return [(1.0, real_and_imaginary), (-1.0, signs * real_and_imaginary)]


def _combined(matrix: np.ndarray, combination: np.ndarray) -> np.ndarray:
    """Turn a matrix of the original pasts against all futures into one of the sums of images on both sides."""
    if len(combination) == 1:
        return matrix
    sums = (combination.T @ matrix.reshape(len(matrix), len(combination), -1)).reshape(len(matrix), -1)
    return np.vstack([sums.real, sums.imag])


def _expanded(vectors: np.ndarray, combination: np.ndarray) -> np.ndarray:
    """Write vectors over the sums of images as vectors over all histories."""
    parts = np.split(vectors, combination.shape[1])
    return np.vstack([sum(factor * part for factor, part in zip(row, parts)) for row in combination])


def reduce_sector(
    influence: Influence, sector: Sector, rank: int, random: np.random.Generator
) -> tuple[Decomposition, Reduced]:
    """Draw pasts and futures for a sector, and return the leading ``rank`` states of their weights in both forms."""
    from scipy.linalg import block_diag

    charges, mirrors = influence.sectors.charges(sector), influence.sectors.own_mirrors(sector)
    past_walks, future_walks = (influence.draw(random, sector, n * rank // len(mirrors)) for n in (PASTS, FUTURES))
    pasts = influence.histories(past_walks, is_past=True)
    futures = influence.histories(future_walks, is_past=False).with_images(mirrors)
    H, slope = influence.weights_and_slope(pasts, futures, charges)

    pasts = pasts.with_images(mirrors)
    lefts, rights, generators, sigmas, parities = [], [], [], [], []
    for parity, combination in _combinations(mirrors):
        U, sigma, V = leading_svd(_combined(H, combination), rank, random)
        root = np.sqrt(np.maximum(sigma, np.finfo(float).tiny))
        left, right = U.conj() / root, V / root
        with np.errstate(over="ignore", invalid="ignore"):  # only for states that are dropped below
            generators.append(left.T @ _combined(slope, combination) @ right)
        lefts.append(_expanded(left, combination) * pasts.importance[:, None] / len(mirrors))
        rights.append(_expanded(right, combination) * futures.importance[:, None])
        sigmas.append(sigma)
        parities.append(np.full(len(sigma), parity))

    sigma = np.concatenate(sigmas)
    kept = np.argsort(-sigma, kind="stable")[:rank]
    is_kept = sigma[kept] > NEGLIGIBLE * sigma.max()
    is_kept[1] |= charges[0].any()  # so that there is always a state to leave out for the check
    kept = kept[is_kept]
    generator = block_diag(*generators)[np.ix_(kept, kept)] - influence.tail.dephasing(charges) * np.eye(len(kept))
    left, right = np.hstack(lefts)[:, kept].T, np.hstack(rights)[:, kept]
    decomposition = Decomposition(past_walks, future_walks, left, right, generator, np.concatenate(parities)[kept])
    return decomposition, Reduced(charges, pasts, futures, left, right)


def states(influence: Influence, sector: Reduced, pasts: Histories) -> np.ndarray:
    """Return the states of any pasts that end in this sector."""
    reduced = influence.weights(pasts, sector.futures, sector.charges) @ sector.right
    if not influence.tail.has_relaxed_state(sector.charges):
        return reduced
    return np.hstack([np.exp(pasts.F)[:, None], reduced])


def start(influence: Influence, sector: Reduced, is_relaxed: np.ndarray) -> np.ndarray:
    """Return the state at t = 0. For each bath that is relaxed, the jump to the first η has long decayed."""
    xi, eta = sector.charges
    return states(influence, sector, influence.fresh((xi, eta * ~is_relaxed)))[0]


def _uncharged(sector: Reduced) -> Charges:
    return np.zeros_like(sector.charges[0]), np.zeros_like(sector.charges[1])


def readout(influence: Influence, sector: Reduced) -> np.ndarray:
    """Return what each state adds to its element of ρ."""
    if not sector.charges[0].any():
        return np.eye(len(sector.left) + 1)[0]
    weights = np.exp(influence.jumped(sector.pasts, sector.charges, _uncharged(sector)).F)
    if not influence.tail.levels_off:
        return sector.left @ weights
    relaxed = np.exp(influence.jumped(influence.fresh(_uncharged(sector)), sector.charges, _uncharged(sector)).F)
    return np.r_[relaxed, sector.left @ (weights - np.exp(sector.pasts.F) * relaxed)]


def fields(influence: Influence, sector: Reduced) -> np.ndarray:
    """Return what each state adds to tr_B(B ρ) + μη ρ in its element of ρ, as (states, baths).

    For one path, that is its weight times Σ [δη q1' − i δξ q2'] over its jumps.
    """
    pasts, rates = sector.pasts, influence.rates[:, None]
    of_xi, of_eta = pasts.xi @ (rates * influence.a_by_bath), pasts.eta @ (rates * influence.b_by_bath)
    weights = np.exp(influence.jumped(pasts, sector.charges, _uncharged(sector)).F)
    reduced = sector.left @ (weights[:, None] * (of_eta.real - 1j * of_xi.real))
    return np.pad(reduced, ((int(influence.tail.has_relaxed_state(sector.charges)), 0), (0, 0)))


def jump(influence: Influence, source: Reduced, target: Reduced) -> np.ndarray:
    """Return the matrix that takes a state of ``source`` to one of ``target``."""
    moved = states(influence, target, influence.jumped(source.pasts, source.charges, target.charges))
    if not influence.tail.has_relaxed_state(source.charges):
        return source.left @ moved
    long_ago = influence.fresh(_uncharged(source))  # whatever brought it here has decayed
    relaxed = states(influence, target, influence.jumped(long_ago, source.charges, target.charges))
    return np.vstack([relaxed, source.left @ (moved - np.exp(source.pasts.F)[:, None] * relaxed)])
