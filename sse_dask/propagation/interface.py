"""What a propagator is. Questions are written against this alone, so each works with every frame."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, Protocol, Self, TypeVar

import numpy as np

from sse_dask.physics.inputs.states import hermitian_basis
from sse_dask.propagation.eigenmodes import Eigenmodes
from sse_dask.propagation.grid import Grid, StepRule
from sse_dask.propagation.krylov import on_reachable_states
from sse_dask.propagation.meters import HeatMeters
from sse_dask.propagation.stepper import Readings, Stepper

Sandwich = tuple[np.ndarray, np.ndarray]  # (A, B) stands for the map ρ → AρB
HERMITIAN = 1e-13  # of a matrix's largest entry. A smaller difference from its adjoint is rounding


class Pass(NamedTuple):
    """The arguments with which one real state is evolved."""

    times: np.ndarray
    begin: float = 0.0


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

    *Weights* are vectors w of the same kind, which read w · x from a state x. The adjoint of an operation changes the
    weights so that they read the same from the state before it.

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
    def weights_of(self, operators: np.ndarray) -> np.ndarray:
        """Return the complex weights that read tr(operator ρ), for operators (..., d, d)."""

    @abstractmethod
    def _apply(self, sandwich: Sandwich, vectors: np.ndarray, *, is_adjoint: bool) -> np.ndarray:
        """Return what ``apply`` does, for real rows."""

    @abstractmethod
    def grid(self, times: np.ndarray, begin: float = 0.0) -> Grid:
        """Return the steps from ``begin`` to ``begin + times``."""

    @abstractmethod
    def _stepper(self) -> Stepper: ...

    @abstractmethod
    def with_collapse(self, collapse: Sequence[np.ndarray]) -> "Propagator":
        """Return the propagator of the same memory and H, with these Lindblad operators in place of the system's."""

    @abstractmethod
    def heat_meters(self) -> HeatMeters:
        """Return the weights that read the heat of each bath from a state."""

    @abstractmethod
    def _measure(self, states: np.ndarray, times: np.ndarray, weights: np.ndarray, signals: np.ndarray) -> Readings:
        """Return what ``measure`` does, by steps."""

    @cached_property
    def eigenmodes(self) -> Eigenmodes:
        return Eigenmodes.of_generator(self, self.generator())

    @cached_property
    def stepper(self) -> Stepper:
        return self._stepper()

    def with_steps(self, steps: StepRule) -> Self:
        """Return the same propagator with another rule for its steps. It shares the work of setting them up."""
        other = copy.copy(self)
        other.steps = steps
        return other

    def stroboscopic(self, period: float) -> Self:
        """Return the same propagator, whose ``eigenmodes`` are those of the map over one period of its H."""
        other, starts = copy.copy(self), self.embed(hermitian_basis(np.eye(self.levels)))
        one_period = on_reachable_states(lambda states: self.states_at(states, np.array([period]))[:, 0], starts)
        other.eigenmodes = Eigenmodes.of_map(self, one_period, period)
        return other

    def embed(self, rho: np.ndarray) -> np.ndarray:
        """Return the states in which the system has the matrices ``rho`` and the baths are as at the start."""
        states, asymmetry = self._embed(rho), np.abs(rho - np.swapaxes(rho, -1, -2).conj()).max()
        return states.real if asymmetry <= HERMITIAN * np.abs(rho).max() else states

    def apply(self, sandwich: Sandwich, states: np.ndarray, *, is_adjoint: bool = False) -> np.ndarray:
        """Return the states after the map ρ → AρB has acted on the system. The baths keep their memory.

        The adjoint takes weights in place of the states.
        """
        return _recombined(self._apply(sandwich, _real_parts(states), is_adjoint=is_adjoint), states)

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
        rows = _real_parts(states)
        readings, final = self.stepper.read(self.grid(times, begin), rows, rows[:0], np.zeros(0, int))
        return _recombined(readings.rho, states), _recombined(final, states)

    def states_at(
        self, states: np.ndarray, times: np.ndarray, begin: float = 0.0, *, is_adjoint: bool = False
    ) -> np.ndarray:
        """Return the whole states (..., times, size) at ``begin + times``. The adjoint needs a constant H."""
        if self.steps is None:
            return self.eigenmodes.filtered(states, self.eigenmodes.growth(times), is_adjoint=is_adjoint)
        found = self.stepper.at_times(self.grid(times, begin), _real_parts(states), is_adjoint=is_adjoint)
        return _recombined(found, states)

    def measure(self, states: np.ndarray, times: np.ndarray, weights: np.ndarray, signals: np.ndarray) -> Readings:
        """Evolve real states (batch, size) from t = 0, and read meters on the way.

        Meter m reads weights[m] · x, times the signal that has the number signals[m] in ``meters.all_signals``.
        """
        if self.steps is not None:
            return self._measure(states, times, weights, signals)
        modes = self.eigenmodes
        amplitudes = modes.amplitudes(states)
        values, integrals = zip(*(modes.readings(each, times, weights) for each in amplitudes))
        return Readings(modes.at_times(amplitudes, times), np.array(values), np.array(integrals))


Parts = Sequence[tuple[Propagator, np.ndarray]]  # the propagator and the start of each part, whose results add up


def _real_parts(states: np.ndarray) -> np.ndarray:
    """Return a batch as rows of real states: the real parts, and then any imaginary parts."""
    parts = np.stack([states.real, states.imag]) if np.iscomplexobj(states) else states
    return parts.reshape(-1, states.shape[-1])


def _recombined(results: np.ndarray, states: np.ndarray) -> np.ndarray:
    """Return the results of a linear operation on a batch, from those on its ``_real_parts``."""
    parts = results.reshape(-1, *states.shape[:-1], *results.shape[1:])
    return parts[0] + 1j * parts[1] if np.iscomplexobj(states) else parts[0]
