"""A constant Lindbladian in the form of a propagator, so that a sequence of operations needs no time step."""

from functools import cached_property

import numpy as np

from sse_dask.methods.lindblad.generator import ROUNDING, Generator, evolved
from sse_dask.propagation.interface import Sandwich


class ExactPropagator:
    """A state is the generator's flattened ρ. ``rounding`` adds up the relative errors of all that it has computed."""

    def __init__(self, generator: Generator) -> None:
        self.generator, self.system, self.rounding = generator, generator.system, ROUNDING

    def _matrices(self, states: np.ndarray) -> np.ndarray:
        return states.reshape(*states.shape[:-1], *self.system.rho.shape)

    def embed(self, rho: np.ndarray) -> np.ndarray:
        return self.system.from_plain(rho).reshape(*rho.shape[:-2], -1).astype(complex)

    def weights_of(self, operators: np.ndarray) -> np.ndarray:
        return self.system.from_plain(operators).swapaxes(-1, -2).reshape(*operators.shape[:-2], -1).astype(complex)

    def apply(self, sandwich: Sandwich, states: np.ndarray, *, is_adjoint: bool = False) -> np.ndarray:
        A, B = (each.T if is_adjoint else each for each in map(self.system.from_plain, sandwich))
        return (A @ self._matrices(states) @ B).reshape(states.shape)

    def states_at(
        self, states: np.ndarray, times: np.ndarray, begin: float = 0.0, *, is_adjoint: bool = False
    ) -> np.ndarray:
        self.rounding += ROUNDING * self.generator.norm * times[-1]
        return evolved(self.generator.L.T if is_adjoint else self.generator.L, states, times)

    def evolve(self, states: np.ndarray, times: np.ndarray, begin: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        later = self.states_at(states, times)
        return self.system.to_plain(self._matrices(later)), later[..., -1, :]

    @cached_property
    def _schur(self) -> tuple[np.ndarray, np.ndarray]:
        from scipy.linalg import schur

        return schur(self.generator.decaying, "complex")

    def fourier_integral(self, vector: np.ndarray, omega: np.ndarray, is_adjoint: bool) -> np.ndarray:
        """Return ∫_0^∞ exp(iωt) times the evolution of one state or of its weights, as (frequencies, size)."""
        from scipy.linalg import solve_triangular

        (T, Z), least = self._schur, ROUNDING * self.generator.norm  # so that a line without width stays finite
        Z, one = Z.conj() if is_adjoint else Z, np.eye(len(T))
        rotated = Z.conj().T @ vector
        found = np.array([solve_triangular((least - 1j * w) * one - T, rotated, int(is_adjoint)) for w in omega]) @ Z.T
        self.rounding += least * np.linalg.norm(found, axis=1).max() / (np.linalg.norm(vector) or 1.0)
        return found
