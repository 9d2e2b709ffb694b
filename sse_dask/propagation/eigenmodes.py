"""The eigenmodes of a propagator with a constant H, which give every time at once, and the steady state."""

from typing import TYPE_CHECKING

import numpy as np

from sse_dask.propagation.eigensystem import Eigensystem

if TYPE_CHECKING:
    from sse_dask.propagation.interface import Propagator

SPURIOUS_GROWTH = 3.0  # a mode that has grown by more than exp(this) is no part of the physics
ENTRIES_AT_ONCE = 2**20  # of the table of every mode at every time


def _exponents(times: np.ndarray | float, rates: np.ndarray) -> np.ndarray:
    exponent = np.multiply.outer(times, rates)
    return np.where(exponent.real < SPURIOUS_GROWTH, exponent, -np.inf)


def growth(times: np.ndarray | float, rates: np.ndarray) -> np.ndarray:
    """Return exp(rate · t) for each time and rate, or 0 for a spurious mode."""
    return np.exp(_exponents(times, rates))


def integrated_growth(times: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """Return the integral of ``growth`` from t = 0."""
    return np.where(rates == 0, times[:, None], np.expm1(_exponents(times, rates)) / np.where(rates == 0, 1, rates))


class Eigenmodes:
    """Modes that each change as exp(rate · t). A state is a sum of them with *amplitudes*, along its last axis."""

    def __init__(self, propagator: "Propagator", eigensystem: Eigensystem, rates: np.ndarray) -> None:
        self._eigensystem, self.rates = eigensystem, rates
        self.shapes = propagator.reduce(eigensystem.vectors.T)  # (modes, d, d): each mode's part of ρ

    @classmethod
    def of_generator(cls, propagator: "Propagator", generator: np.ndarray) -> "Eigenmodes":
        eigensystem = Eigensystem.of(generator.T)
        return cls(propagator, eigensystem, eigensystem.values)

    @classmethod
    def of_map(cls, propagator: "Propagator", one_period: np.ndarray, period: float) -> "Eigenmodes":
        """Return the Floquet modes of the matrix that advances a row by one period. They hold after whole periods."""
        eigensystem = Eigensystem.of(one_period.T - np.eye(len(one_period)))
        multipliers = 1 + eigensystem.values
        return cls(
            propagator, eigensystem, np.log(np.where(multipliers == 0, np.finfo(float).eps, multipliers)) / period
        )

    def amplitudes(self, states: np.ndarray) -> np.ndarray:
        return self._eigensystem.amplitudes(states.reshape(-1, len(self.rates)).T).T.reshape(states.shape)

    def states(self, amplitudes: np.ndarray) -> np.ndarray:
        return amplitudes @ self._eigensystem.vectors.T

    def matrices(self, amplitudes: np.ndarray) -> np.ndarray:
        """Return the system's matrices (..., d, d) of the states with these amplitudes."""
        return np.tensordot(amplitudes, self.shapes, 1)

    def growth(self, times: np.ndarray | float) -> np.ndarray:
        """Return exp(rate · t) for each time and mode, or 0 for a spurious mode."""
        return growth(times, self.rates)

    def filtered(self, vectors: np.ndarray, factors: np.ndarray, *, is_adjoint: bool = False) -> np.ndarray:
        """Return states or weights (..., n, size) whose modes are multiplied by each row of ``factors`` (n, modes)."""
        if not is_adjoint:
            return self.states(self.amplitudes(vectors)[..., None, :] * factors)
        of_modes = (vectors @ self._eigensystem.vectors)[..., None, :] * factors
        return self._eigensystem.weights(of_modes.reshape(-1, len(self.rates)).T).T.reshape(of_modes.shape)

    def at_times(self, amplitudes: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Return the system's matrices (..., times, d, d) at these times after the states had these amplitudes."""
        chunks = np.array_split(times, len(times) * amplitudes.size // ENTRIES_AT_ONCE + 1)
        return np.concatenate([self.matrices(self.growth(chunk) * amplitudes[..., None, :]) for chunk in chunks], -3)

    def readings(self, amplitudes: np.ndarray, times: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return weights · x as (times, meters) for the state x with these amplitudes, and its integral over time."""
        of_modes, values, integrals = (weights @ self._eigensystem.vectors * amplitudes).T, [], []
        for chunk in np.array_split(times, len(times) * amplitudes.size // ENTRIES_AT_ONCE + 1):
            values.append((self.growth(chunk) @ of_modes).real)
            integrals.append((integrated_growth(chunk, self.rates) @ of_modes).real)
        return np.concatenate(values), np.concatenate(integrals)
