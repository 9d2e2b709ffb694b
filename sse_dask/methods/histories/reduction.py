"""One sector's few states, from the singular value decomposition of its weights, and the jumps between sectors.

States are rows. The leading r of a higher rank are the states of rank r. A sector with ξ = 0 has one more, which comes
first: the relaxed bath, which is exact.
"""

from dataclasses import dataclass

import numpy as np

from sse_dask.methods.histories.draws import Histories, Influence
from sse_dask.methods.histories.sectors import Charges, Mirror, Sector

PASTS, FUTURES = 15, 9  # that are drawn for each state
NEGLIGIBLE = 1e-10  # of the largest singular value
OVERSAMPLING = 16  # columns of the random sketch beyond the rank


@dataclass(frozen=True, eq=False)
class Reduced:
    charges: Charges
    pasts: Histories
    futures: Histories
    left: np.ndarray  # (r, pasts): each state as a sum of pasts
    right: np.ndarray  # (futures, r): the state of any past is its row of H times this
    generator: np.ndarray  # (r, r)
    parity: np.ndarray  # (r,): the sign that reversing S gives each state, in the sector that this leaves in place

    @property
    def has_relaxed_state(self) -> bool:
        return not self.charges[0].any()

    def mirrored(self, mirror: Mirror, charges: Charges) -> "Reduced":
        left, right, generator = map(mirror.conjugated, (self.left, self.right, self.generator))
        pasts, futures = self.pasts.mirrored(mirror), self.futures.mirrored(mirror)
        return Reduced(charges, pasts, futures, left, right, generator, self.parity)


def _orthonormal(columns: np.ndarray) -> np.ndarray:
    """By SciPy, since NumPy's QR keeps other threads waiting."""
    from scipy.linalg import qr

    return np.ascontiguousarray(qr(columns, mode="economic", check_finite=False)[0])


def _leading_svd(matrix: np.ndarray, rank: int, random: np.random.Generator) -> tuple[np.ndarray, ...]:
    """U, σ and V of the leading ``rank``, from a random sketch with one power iteration."""
    width = min(rank + OVERSAMPLING, *matrix.shape)
    rows = _orthonormal(matrix @ random.standard_normal((matrix.shape[1], width)).astype(matrix.dtype))
    columns = _orthonormal(matrix.conj().T @ rows)
    U, sigma, Vh = np.linalg.svd(matrix @ columns, full_matrices=False)
    return U[:, :rank], sigma[:rank], columns @ Vh[:rank].conj().T


def _combinations(mirrors: list[Mirror]) -> list[tuple[float, np.ndarray]]:
    """For each parity, the sums of a history's images (rows) that have it and that exchanging a and b conjugates.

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
    """From the rows of the original pasts against all futures, to the sums of both."""
    if len(combination) == 1:
        return matrix
    images = np.split(matrix, len(combination), axis=1)
    sums = np.hstack([sum(factor * image for factor, image in zip(column, images)) for column in combination.T])
    return np.vstack([sums.real, sums.imag])


def _expanded(vectors: np.ndarray, combination: np.ndarray) -> np.ndarray:
    """Vectors over the sums, as vectors over all histories."""
    parts = np.split(vectors, combination.shape[1])
    return np.vstack([sum(factor * part for factor, part in zip(row, parts)) for row in combination])


def reduce_sector(influence: Influence, sector: Sector, rank: int, random: np.random.Generator) -> Reduced:
    charges, mirrors = influence.sectors.charges(sector), influence.sectors.own_mirrors(sector)
    pasts = influence.draw(random, sector, PASTS * rank // len(mirrors), is_past=True)
    futures = influence.draw(random, sector, FUTURES * rank // len(mirrors), is_past=False).with_images(mirrors)
    H = influence.weights(pasts, futures, charges)
    rate = influence.overlap(pasts, futures, influence.rates)
    slope = H * (rate[0] + 1j * rate[1])
    if not charges[0].any():
        H -= np.outer(np.exp(pasts.F), np.exp(futures.F))
    importance = np.outer(pasts.importance, futures.importance)
    H *= importance
    slope *= importance

    pasts = pasts.with_images(mirrors)
    lefts, rights, generators, sigmas, parities = [], [], [], [], []
    for parity, combination in _combinations(mirrors):
        U, sigma, V = _leading_svd(_combined(H, combination), rank, random)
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
    kept = kept[sigma[kept] > NEGLIGIBLE * sigma.max()]
    generator = _block_diagonal(generators)[np.ix_(kept, kept)]
    left, right = np.hstack(lefts)[:, kept].T, np.hstack(rights)[:, kept]
    return Reduced(charges, pasts, futures, left, right, generator, np.concatenate(parities)[kept])


def _block_diagonal(blocks: list[np.ndarray]) -> np.ndarray:
    if len(blocks) == 1:
        return blocks[0]
    corner = np.zeros((len(blocks[0]), len(blocks[1])))
    return np.block([[blocks[0], corner], [corner.T, blocks[1]]])


def states(influence: Influence, sector: Reduced, pasts: Histories) -> np.ndarray:
    """Of any pasts that end in this sector."""
    reduced = influence.weights(pasts, sector.futures, sector.charges) @ sector.right
    if not sector.has_relaxed_state:
        return reduced
    relaxed = np.exp(pasts.F)[:, None]
    return np.hstack([relaxed, reduced - relaxed * (np.exp(sector.futures.F) @ sector.right)])


def start(influence: Influence, sector: Reduced, is_relaxed: np.ndarray) -> np.ndarray:
    """The state at t = 0. For each bath that is relaxed, the jump to the first η has long decayed."""
    xi, eta = sector.charges
    return states(influence, sector, influence.fresh((xi, eta * ~is_relaxed)))[0]


def _uncharged(sector: Reduced) -> Charges:
    return np.zeros_like(sector.charges[0]), np.zeros_like(sector.charges[1])


def readout(influence: Influence, sector: Reduced) -> np.ndarray:
    """What each state adds to its element of ρ."""
    if sector.has_relaxed_state:
        return np.eye(len(sector.generator) + 1)[0]
    return sector.left @ np.exp(influence.jumped(sector.pasts, sector.charges, _uncharged(sector)).F)


def jump(influence: Influence, source: Reduced, target: Reduced) -> np.ndarray:
    """The matrix that takes a state of ``source`` to one of ``target``."""
    moved = states(influence, target, influence.jumped(source.pasts, source.charges, target.charges))
    if not source.has_relaxed_state:
        return source.left @ moved
    long_ago = influence.fresh(_uncharged(source))  # whatever brought it here has decayed
    relaxed = states(influence, target, influence.jumped(long_ago, source.charges, target.charges))
    return np.vstack([relaxed, source.left @ (moved - np.exp(source.pasts.F)[:, None] * relaxed)])
