"""A system together with undamped modes, as one density matrix that evolves by the eigenstates of the whole H."""

from collections.abc import Sequence
from functools import cached_property, reduce

import numpy as np

from sse_dask.propagation.interface import Sandwich

TIMES_AT_ONCE = 256


class FockPropagator:
    """What a ``Propagator`` offers to the questions that follow a state for a finite time.

    Each of the ``modes`` is its frequency, its temperature, and the operator λS that multiplies b + b†. It has so many
    of the lowest Fock states as its entry of ``sizes`` says. A state is an array (level, modes, level, modes).
    """

    def __init__(self, H: np.ndarray, modes: Sequence[tuple[float, float, np.ndarray]], sizes: Sequence[int]) -> None:
        self.H, self.modes, self.sizes = H, modes, sizes
        self.shape = len(H), int(np.prod(sizes))

    def _on_mode(self, number: int, matrix: np.ndarray) -> np.ndarray:
        return reduce(np.kron, (matrix if i == number else np.eye(size) for i, size in enumerate(self.sizes)))

    @cached_property
    def _eigenstates(self) -> tuple[np.ndarray, np.ndarray]:
        H = np.kron(self.H, np.eye(self.shape[1]))
        for number, ((frequency, _, operator), size) in enumerate(zip(self.modes, self.sizes)):
            b = np.diag(np.sqrt(np.arange(1, size)), 1)
            H = H + np.kron(np.eye(len(self.H)), self._on_mode(number, frequency * np.diag(np.arange(size))))
            H = H + np.kron(operator, self._on_mode(number, b + b.T))
        return np.linalg.eigh(H if H.imag.any() else H.real)

    def embed(self, rho: np.ndarray) -> np.ndarray:
        ratios = (np.exp(-frequency / temperature) if temperature else 0.0 for frequency, temperature, _ in self.modes)
        weights = reduce(np.kron, (ratio ** np.arange(size) for ratio, size in zip(ratios, self.sizes)))
        return np.einsum("...ab,mn->...ambn", rho, np.diag(weights / weights.sum()))

    def apply(self, sandwich: Sandwich, state: np.ndarray) -> np.ndarray:
        A, B = sandwich
        return np.einsum("ab,bmcn,cd->amdn", A, state, B, optimize=True)

    def evolve(self, state: np.ndarray, times: np.ndarray, begin: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """Return the system's matrices at ``begin + times``, and the last state. H is constant, so begin is moot."""
        if state.ndim > 4:  # a batch
            matrices, states = zip(*(self.evolve(each, times) for each in state))
            return np.array(matrices), np.array(states)
        energies, V = self._eigenstates
        between, of_level = V.conj().T @ state.reshape(len(V), -1) @ V, V.reshape(*self.shape, -1)
        rho = np.empty((len(times), len(self.H), len(self.H)), complex)
        for first in range(0, len(times), TIMES_AT_ONCE):
            phases = np.exp(-1j * np.outer(times[first : first + TIMES_AT_ONCE], energies))
            for a, b in np.ndindex(self.H.shape):
                read = between * (of_level[a].T @ of_level[b].conj())
                rho[first : first + TIMES_AT_ONCE, a, b] = (phases @ read * phases.conj()).sum(1)
        turned = V * np.exp(-1j * times[-1] * energies)
        return rho, (turned @ between @ turned.conj().T).reshape(state.shape)
