"""Evolution, the steady state and the resolvent of a constant Lindbladian, each with a bound on its rounding.

No eigenvectors are used, since a cascade of equal rates has too few of them. A state is ρ flattened row by row.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sse_dask.physics.models import conservation
from sse_dask.physics.models.eigenbasis import DiagonalSystem

ROUNDING = 4 * np.finfo(float).eps  # the relative error, in norm, from storing the generator and multiplying by it
TAYLOR_TERMS = 16  # for a step in which the generator's norm gives at most half a radian
LONGEST = 1e-2 / ROUNDING  # the time after which rounding has spoilt an undamped state, in units of 1/‖L‖
WIDE_GAP = 1e-7  # a rate that is smaller than the others by this factor may be treated as a perturbation
ENTRIES_AT_ONCE = 2**20


def _norm(L: np.ndarray) -> float:
    return float(np.abs(L).sum(0).max()) or 1.0


def _taylor(L: np.ndarray, states: np.ndarray, times: np.ndarray | float) -> np.ndarray:
    """Return (exp(Lt) − 1) times each column, for short times."""
    change = np.zeros_like(states)
    for n in range(TAYLOR_TERMS, 0, -1):
        change = L @ (states + change) * (times / n)
    return change


def evolved(L: np.ndarray, state: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return exp(Lt) times each state (..., size), as (..., times, size). Times are made of steps that double."""
    shape, times = (*state.shape[:-1], len(times), len(L)), np.tile(times, state.size // len(L))
    step = 0.5 / _norm(L)
    counts, rests = np.divmod(times, step)
    states = np.repeat(state.reshape(-1, len(L)).T.astype(complex), shape[-2], 1)
    states += _taylor(L, states, rests)
    change = _taylor(L, np.eye(len(L), dtype=complex), step)  # held apart from the 1, so that slow rates keep digits
    while counts.any():
        counts, is_odd = np.divmod(counts, 2)
        states[:, is_odd == 1] += change @ states[:, is_odd == 1]
        change = 2 * change + change @ change
    return states.T.reshape(shape)


@dataclass(frozen=True, eq=False)
class Projector:
    """The map from any state to its part that never changes."""

    matrix: np.ndarray
    error: float
    gap: float  # the smallest singular value of the generator that is not 0

    @classmethod
    def onto_kernel(cls, L: np.ndarray, dimension: int) -> "Projector":
        if dimension == len(L):
            return cls(np.eye(len(L)), 0.0, np.inf)
        U, sigma, Vh = np.linalg.svd(L)
        left, right = U[:, -dimension:].conj().T, Vh[-dimension:].conj().T
        gap = max(sigma[-dimension - 1], ROUNDING * sigma[0])
        error = max(ROUNDING * sigma[0], sigma[-dimension]) / gap
        return cls(right @ np.linalg.pinv(left @ right) @ left, error, gap)


class Generator:
    """The Lindbladian ``L`` of a system."""

    def __init__(self, system: DiagonalSystem) -> None:
        self.system, self.H = system, conservation.constant_hamiltonian(system)
        self.L = conservation.lindbladian(self.H, system.collapse)
        self.norm = _norm(self.L)

    def _is_slow(self, c: np.ndarray) -> bool:
        return bool(0 < np.linalg.norm(c, 2) ** 2 < WIDE_GAP * self.norm)

    def _count(self, collapse: list[np.ndarray]) -> int:
        return conservation.conserved(self.system, collapse)[0][0]

    @cached_property
    def steady(self) -> Projector:
        """The projector onto the steady states.

        Rounding hides a rate that is tiny beside the others. Such Lindblad terms are then taken to first order: they
        act among the steady states of the rest.
        """
        collapse = list(self.system.collapse)
        whole = Projector.onto_kernel(self.L, self._count(collapse))
        quick, slow = ([c for c in collapse if self._is_slow(c) == wanted] for wanted in (False, True))
        if not slow:
            return whole
        first = Projector.onto_kernel(conservation.lindbladian(self.H, quick), self._count(quick))
        leak = conservation.lindbladian(0 * self.H, slow)
        P, rest = first.matrix, np.eye(len(leak)) - first.matrix
        second = Projector.onto_kernel(P @ leak @ P - _norm(leak) * rest, self._count(collapse))
        error = second.error + (first.error + _norm(leak) / first.gap) * _norm(leak) / second.gap
        return Projector(second.matrix, error, second.gap) if error < whole.error else whole

    @cached_property
    def decaying(self) -> np.ndarray:
        """The generator with its steady states made to decay too, so that it is invertible."""
        return self.L - self.norm * self.steady.matrix

    def relaxation(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return times that double up to the longest, and the size at each of what is still to decay or oscillates.

        Whether anything oscillates for ever does not depend on the rates, so those too slow to follow are raised.
        """
        collapse = list(self.system.collapse)
        factors = [WIDE_GAP * self.norm / np.linalg.norm(c, 2) ** 2 if self._is_slow(c) else 1.0 for c in collapse]
        L = conservation.lindbladian(self.H, [np.sqrt(factor) * c for factor, c in zip(factors, collapse)])
        P = Projector.onto_kernel(L, self._count(collapse)).matrix
        times = 2.0 ** np.arange(math.floor(math.log2(LONGEST))) / self.norm
        left = np.linalg.norm(evolved(L - self.norm * P, state - P @ state, times), axis=1)
        return max(factors, default=1.0) * times, left

    def at_times(self, state: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the state at these times, and a bound on the norm of its error.

        Rounding adds up in time. For late times the steady part is therefore taken out, which stops that once the rest
        has decayed.
        """
        size = np.linalg.norm(state)
        errors = ROUNDING * (1 + self.norm * times) * size
        states = np.zeros((len(times), len(state)), complex)
        is_late = self.norm * times * ROUNDING > ROUNDING**0.75
        if is_late.any():
            lasting = self.steady.matrix @ state
            ladder = 2.0 ** np.arange(math.ceil(math.log2(self.norm * times[-1])) + 1) / self.norm
            left = np.linalg.norm(evolved(self.decaying, state - lasting, ladder), axis=1)
            late_errors = self.steady.error * size + ROUNDING * self.norm * np.interp(
                times, ladder, np.cumsum(left * ladder)
            )
            is_late &= late_errors < errors
            states[is_late] = lasting + evolved(self.decaying, state - lasting, times[is_late])
            errors[is_late] = late_errors[is_late]
        states[~is_late] = evolved(self.L, state, times[~is_late])
        return states, errors

    def resolvent(self, reading: np.ndarray, state: np.ndarray, omega: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return reading · R · state for R = (iω − L)⁻¹ on what decays, and the norms of reading · R and R · state."""
        from scipy.linalg import schur

        T, Z = schur(self.decaying, "complex")
        reading, state = reading @ Z, Z.conj().T @ state
        results = []
        for part in np.array_split(omega, len(omega) * len(T) // ENTRIES_AT_ONCE + 1):
            inverse = 1 / (1j * part - np.diag(T)[:, None])
            left, right = np.zeros((2, *inverse.shape), complex)
            for i, j in zip(range(len(T)), reversed(range(len(T)))):
                left[i] = (reading[i] + T[:i, i] @ left[:i]) * inverse[i]
                right[j] = (state[j] + T[j, j + 1 :] @ right[j + 1 :]) * inverse[j]
            results.append((reading @ right, np.linalg.norm(left, axis=0), np.linalg.norm(right, axis=0)))
        return tuple(map(np.concatenate, zip(*results)))
