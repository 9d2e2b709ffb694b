"""Balanced truncation of a stage to the states that still matter at the rate γ of the next octave.

Modes that outlast 1/γ are kept exactly. Of the others, those are kept that the start and the ports reach best within
that time, and that the readout and the ports see best.
"""

from typing import NamedTuple

import numpy as np

from sse_dask.propagation.cascade.stage import Stage
from sse_dask.propagation.eigensystem import Eigensystem

LASTING = 0.3  # a mode is kept exactly if its decay rate is below this share of γ
SLOW = 0.01  # and below this share it counts in full, however faint it seems
STILL = 1e-3  # a mode whose whole rate is below this share of γ counts as constant in the Gramians
GROWING = 0.9  # a mode is reflected if it grows faster than this share of γ
FEEDBACK_ROUNDS, FEEDBACK = 2, 0.5
NEGLIGIBLE = 1e-18  # a Hankel singular value that is rounding
SAME = 1e-5  # singular values that differ by less than this share belong to one multiplet


class Truncated(NamedTuple):
    stage: Stage
    left: np.ndarray  # its states, as rows of those before
    right: np.ndarray  # which takes a state from before to one of it
    sigma: np.ndarray  # the Hankel singular value of each state, or for a lasting mode its like
    is_lasting: np.ndarray


class _Modes:
    """One block of L in its real modal form, diag(a) + diag(b) · the exchange of each mode with its ``partner``."""

    def __init__(self, L: np.ndarray, rate: float) -> None:
        found = Eigensystem.of(L)
        is_still = np.abs(found.values) < STILL * rate
        values = found.values * ~is_still
        first = np.flatnonzero(values.imag > 0)  # LAPACK lists conjugates in pairs
        self.partner = np.arange(len(L))
        self.partner[first], self.partner[first + 1] = first + 1, first
        self.vectors = np.where(found.values.imag < 0, -found.vectors.imag, found.vectors.real)
        if is_still.any():  # their eigenvectors can be nearly parallel, and only their span matters yet
            self.vectors[:, is_still] = np.linalg.qr(self.vectors[:, is_still])[0]
        self.inverse = np.linalg.inv(self.vectors)
        self.a, self.b = np.where(values.real > GROWING * rate, -values.real, values.real), values.imag
        self.reflection = self.a - values.real
        self.is_lasting, self.is_slow = np.abs(self.a) < LASTING * rate, np.abs(self.a) < SLOW * rate

        decay = 2 * rate - self.a[:, None] - self.a
        of_sum, of_difference = (rate / (decay - 1j * (self.b[:, None] + sign * self.b)) / 2 for sign in (1, -1))
        self._cos_cos, self._sin_sin = (of_difference + of_sum).real, (of_difference - of_sum).real
        self._sin_cos = (of_difference + of_sum).imag

    def averaged(self, source: np.ndarray, sign: int) -> np.ndarray:
        """Return γ ∫ exp(−2γt) U source Uᵀ dt, where U is exp(Lt) for the sign +1 and its transpose for −1."""
        exchanged = source[self.partner]
        mixed = self._sin_cos * exchanged
        return self._cos_cos * source + self._sin_sin * exchanged[:, self.partner] + sign * (mixed + mixed.T)

    def weighted(self, source: np.ndarray, passing: float) -> np.ndarray:
        return source * (passing + np.outer(self.is_lasting, self.is_lasting))


def _gramians(
    stage: Stage, modes: list[_Modes], widest_xi: float, passing: float
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Return how well each block's modes are reached, and how well they are seen."""
    unit = max(widest_xi / 2, 1.0)
    couplings = [
        (i, j, source.inverse @ part @ target.vectors)
        for port in (stage.ports.i_xi / unit, stage.ports.xi_xi / (2 * unit**2), *stage.maps)
        for i, (rows, source) in enumerate(zip(stage.blocks, modes))
        for j, (columns, target) in enumerate(zip(stage.blocks, modes))
        if (part := port[np.ix_(rows, columns)]).any()
    ]
    starts, readings = [], []
    for block, each in zip(stage.blocks, modes):
        into, out = stage.into[:, block] @ each.vectors, each.inverse @ stage.out[block]
        starts.append(2 * each.weighted(into.T @ into, passing))
        readings.append(2 * each.weighted(out @ out.T, passing))

    def solved(sources: list[np.ndarray], couplings: list[tuple[int, int, np.ndarray]], sign: int) -> list[np.ndarray]:
        gramians = [each.averaged(source, sign) for each, source in zip(modes, sources)]
        for _ in range(FEEDBACK_ROUNDS):
            fed = list(sources)
            for i, j, matrix in couplings:
                fed[j] = fed[j] + FEEDBACK * (matrix.T @ gramians[i] @ matrix)
            gramians = [each.averaged(source, sign) for each, source in zip(modes, fed)]
        return gramians

    return solved(starts, couplings, -1), solved(readings, [(j, i, matrix.T) for i, j, matrix in couplings], 1)


def _root(gramian: np.ndarray) -> np.ndarray:
    """Return R with gramian = Rᵀ R, and as few rows as rounding allows."""
    from scipy.linalg.lapack import dpstrf

    factor, order, rank, _ = dpstrf(gramian, tol=1e-16 * np.diag(gramian).max())
    return np.triu(factor[:rank])[:, np.argsort(order)]


def _balanced(reached: np.ndarray, seen: np.ndarray, modes: _Modes) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the Hankel singular values of the passing modes, and their states as rows and as columns of modes."""
    from scipy.linalg import svd

    of_reached, of_seen = np.diag(reached), np.diag(seen)
    used = np.flatnonzero(~modes.is_lasting & (of_reached > 0) & (of_seen > 0))
    if not len(used):
        return np.zeros(0), np.zeros((0, len(reached))), np.zeros((len(reached), 0))
    scale = (of_seen[used] / of_reached[used]) ** 0.25  # which makes the two diagonals equal
    scales, pairs = np.outer(scale, scale), np.ix_(used, used)
    rows, columns = _root(reached[pairs] * scales) / scale, (_root(seen[pairs] / scales) * scale).T
    U, sigma, Vt = svd(rows @ columns, full_matrices=False)
    count = int((sigma > NEGLIGIBLE).sum())
    left, right, root = np.zeros((count, len(reached))), np.zeros((len(reached), count)), np.sqrt(sigma[:count])
    left[:, used], right[used] = (U[:, :count] / root).T @ rows, columns @ (Vt[:count].T / root)
    return sigma[:count], left, right


def _weights_of_lasting(reached: np.ndarray, seen: np.ndarray, modes: _Modes) -> np.ndarray:
    """Return how much each lasting mode matters. A first memory of high rank has many that hardly do."""
    weights = np.sqrt(np.abs(np.diag(reached) * np.diag(seen)))
    return np.where(modes.is_slow, 1.0, np.maximum(weights, weights[modes.partner]))[modes.is_lasting]


def threshold(sigma: np.ndarray, count: int) -> float:
    """Return the singular value above which ``count`` are, or fewer. Cutting a multiplet would break a symmetry."""
    return float(np.sort(sigma)[::-1][count] * (1 + SAME)) if count < len(sigma) else 0.0


class Balancing:
    """The balanced states of a stage at the rate of the next octave.

    ``widest_xi`` sets the unit of the ports. ``passing`` is the weight of the modes that do not last, among the sources
    of the Gramians.
    """

    def __init__(self, stage: Stage, rate: float, widest_xi: float, passing: float) -> None:
        self.stage, self._modes = stage, [_Modes(stage.L[np.ix_(block, block)], rate) for block in stage.blocks]
        gramians = _gramians(stage, self._modes, widest_xi, passing)
        self._balanced = list(map(_balanced, *gramians, self._modes))
        self._of_lasting = list(map(_weights_of_lasting, *gramians, self._modes))

    def truncated(self, size: int) -> Truncated:
        """Return the stage with ``size`` states beside its lasting modes."""
        from scipy.linalg import block_diag

        stage, least = self.stage, threshold(np.concatenate([sigma for sigma, _, _ in self._balanced]), size)
        lefts, rights, generators, sigmas, marks = [], [], [], [], []
        for block, each, (sigma, left, right), weights in zip(
            stage.blocks, self._modes, self._balanced, self._of_lasting
        ):
            lasting, is_kept = np.eye(len(block))[each.is_lasting], sigma > least
            left, right = np.vstack([lasting, left[is_kept]]), np.hstack([lasting.T, right[:, is_kept]])
            sigmas.append(np.r_[weights, sigma[is_kept]])
            marks.append(np.arange(len(left)) < len(lasting))
            reflection = left * each.reflection @ right
            # The modal form has the rounding of its eigenvectors. In a projection of L itself, that is of second order.
            left, right = left @ each.inverse, each.vectors @ right
            left = np.linalg.solve(left @ right, left)
            generators.append(left @ stage.L[np.ix_(block, block)] @ right + reflection)
            lefts.append(np.zeros((len(left), len(stage.L))))
            rights.append(np.zeros((len(stage.L), len(left))))
            lefts[-1][:, block], rights[-1][block] = left, right
        is_odd = stage.is_odd
        if is_odd is not None:
            is_odd = np.repeat([is_odd[block[0]] for block in stage.blocks], list(map(len, lefts)))
        left, right = np.vstack(lefts), np.hstack(rights)
        reduced = stage.projected(left, right, block_diag(*generators), is_odd)
        return Truncated(reduced, left, right, np.concatenate(sigmas), np.concatenate(marks))
