"""What a propagator is. Questions are written against this alone, so each works with every frame."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from sse_dask.propagation.eigenmodes import Eigenmodes
from sse_dask.propagation.grid import StepRule
from sse_dask.propagation.meters import HeatMeters

Sandwich = tuple[np.ndarray, np.ndarray]  # (A, B) stands for the map ρ → AρB
HERMITIAN = 1e-13  # of a matrix's largest entry. A smaller difference from its adjoint is rounding


class Pass(NamedTuple):
    """The arguments with which one real state is evolved."""

    times: np.ndarray
    begin: float = 0.0


class Readings(NamedTuple):
    rho: np.ndarray  # (times, d, d)
    values: np.ndarray  # (times, meters)
    integrals: np.ndarray  # of the values, since t = 0


AnyState = TypeVar("AnyState")


class Evolution(Protocol[AnyState]):
    """The methods of a ``Propagator`` that follow a state through time. A cascade has these, but no one generator."""

    def embed(self, rho: np.ndarray) -> AnyState: ...

    def apply(self, sandwich: Sandwich, states: AnyState) -> AnyState: ...

    def evolve(self, states: AnyState, times: np.ndarray, begin: float = 0.0) -> tuple[np.ndarray, AnyState]: ...


class Propagator(ABC):
    """The evolution of a system together with a memory of its baths.

    A *state* holds both, as a vector. It is real if the system's matrix is Hermitian, and complex otherwise, so every
    operation is linear. Any leading axes form a batch. Matrices are in the basis of the plain ``System``.

    With a rule for the ``steps``, states are stepped through time. Without one, H must be constant, and they are
    expanded in its eigenmodes. A frame implements the abstract methods.
    """

    def __init__(self, levels: int, steps: StepRule | None) -> None:
        self.levels, self.steps = levels, steps

    @abstractmethod
    def _embed(self, rho: np.ndarray) -> np.ndarray:
        """Return what ``embed`` does, as complex numbers."""

    @abstractmethod
    def reduce(self, states: np.ndarray) -> np.ndarray:
        """Return the system's matrices (..., d, d), with the baths traced out."""

    @abstractmethod
    def generator(self) -> np.ndarray:
        """Return the real matrix L with which a state x changes as dx/dt = x L, for a constant H."""

    @abstractmethod
    def _apply(self, sandwich: Sandwich, state: np.ndarray) -> np.ndarray:
        """Return what ``apply`` does, for one real state."""

    @abstractmethod
    def _step(self, state: np.ndarray, times: np.ndarray, begin: float) -> tuple[np.ndarray, np.ndarray]:
        """Return what ``evolve`` does, for one real state and by steps."""

    @abstractmethod
    def with_collapse(self, collapse: Sequence[np.ndarray]) -> "Propagator":
        """Return the propagator of the same memory and H, with these Lindblad operators in place of the system's."""

    @abstractmethod
    def heat_meters(self) -> HeatMeters:
        """Return the weights that read the heat of each bath from a state."""

    @abstractmethod
    def _measure(self, state: np.ndarray, times: np.ndarray, weights: np.ndarray, signals: np.ndarray) -> Readings:
        """Return what ``measure`` does, by steps."""

    @cached_property
    def eigenmodes(self) -> Eigenmodes:
        return Eigenmodes(self)

    def embed(self, rho: np.ndarray) -> np.ndarray:
        """Return the states in which the system has the matrices ``rho`` and the baths are as at the start."""
        states, asymmetry = self._embed(rho), np.abs(rho - np.swapaxes(rho, -1, -2).conj()).max()
        return states.real if asymmetry <= HERMITIAN * np.abs(rho).max() else states

    def apply(self, sandwich: Sandwich, states: np.ndarray) -> np.ndarray:
        """Return the states after the map ρ → AρB has acted on the system. The baths keep their memory."""
        results = [self._apply(sandwich, state) for state in _real_parts(states)]
        return _recombined(results, states)

    def evolve(self, states: np.ndarray, times: np.ndarray, begin: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """Evolve states that hold at the time ``begin`` for each of the rising ``times``.

        Returns
        -------
        rho : ndarray
            The system's matrices at ``begin + times``, as (..., times, d, d).
        states : ndarray
            The states at the last of those times, from which to go on or to ``apply`` a map.
        """
        if self.steps is None:
            modes = self.eigenmodes
            amplitudes = modes.amplitudes(states)
            final = modes.states(amplitudes * modes.growth(times[-1]))
            return modes.at_times(amplitudes, times), final if np.iscomplexobj(states) else final.real
        rho, final = zip(*(self._step(state, times, begin) for state in _real_parts(states)))
        return _recombined(rho, states), _recombined(final, states)

    def measure(self, state: np.ndarray, times: np.ndarray, weights: np.ndarray, signals: np.ndarray) -> Readings:
        """Evolve one real state from t = 0, and read meters on the way.

        Meter m reads weights[m] · x, times the signal that has the number signals[m] in ``meters.all_signals``.
        """
        if self.steps is not None:
            return self._measure(state, times, weights, signals)
        modes = self.eigenmodes
        amplitudes = modes.amplitudes(state)
        return Readings(modes.at_times(amplitudes, times), *modes.readings(amplitudes, times, weights))


def _real_parts(states: np.ndarray) -> np.ndarray:
    """Return a batch as rows of real states: the real parts, and then any imaginary parts."""
    parts = np.stack([states.real, states.imag]) if np.iscomplexobj(states) else states
    return parts.reshape(-1, states.shape[-1])


def _recombined(results: Sequence[np.ndarray], states: np.ndarray) -> np.ndarray:
    """Return the results of a linear operation on a batch, from those on its ``_real_parts``."""
    parts = np.reshape(results, (-1, *states.shape[:-1], *results[0].shape))
    return parts[0] + 1j * parts[1] if np.iscomplexobj(states) else parts[0]
