"""What is read after operators have acted on the system at several times. The baths keep their memory throughout."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from itertools import chain
from typing import Protocol

import numpy as np

from sse_dask.propagation.interface import Evolution, Pass, Sandwich
from sse_dask.questions.interface import expectations

Operation = tuple[Sandwich, ...]  # the sum of these maps
DARK = 1e-13  # of the largest that ⟨a†a⟩ can be. A smaller value is rounding


class Reversible(Evolution[np.ndarray], Protocol):
    """The methods of a ``Propagator`` with which states go forwards and weights go backwards."""

    def weights_of(self, operators: np.ndarray) -> np.ndarray: ...

    def apply(self, sandwich: Sandwich, states: np.ndarray, *, is_adjoint: bool = False) -> np.ndarray: ...

    def states_at(
        self, states: np.ndarray, times: np.ndarray, begin: float = 0.0, *, is_adjoint: bool = False
    ) -> np.ndarray: ...


def operation(A: np.ndarray, side: str) -> Operation:
    one = np.eye(len(A))
    maps = {"left": [(A, one)], "right": [(one, A)], "commutator": [(A, one), (one, -A)], "both": [(A, A.conj().T)]}
    return tuple(maps[side])


def applied(propagator: Reversible, maps: Operation, vectors: np.ndarray, *, is_adjoint: bool = False) -> np.ndarray:
    return np.sum([propagator.apply(sandwich, vectors, is_adjoint=is_adjoint) for sandwich in maps], 0)


def _as_channels(values: np.ndarray) -> np.ndarray:
    """Return complex values (batch, ...) as real ones (batch, 1, channels)."""
    return np.ascontiguousarray(values, complex).view(float).reshape(len(values), 1, -1)


class OperatorSequence(ABC):
    """Operations and delays that follow a wait, or the steady state."""

    maps: tuple[Sandwich, ...]
    rows: int = 1

    @abstractmethod
    def passes(self, begin: float) -> list[tuple[Pass, int]]:
        """Return each evolution, with the number of real states that take it."""

    @abstractmethod
    def read(self, propagator: Reversible, states: np.ndarray, begin: float) -> np.ndarray:
        """Return the values (batch, rows, channels) for real states (batch, size) that hold at the time ``begin``."""


class Multitime(OperatorSequence):
    """tr(measured ρ) after each operation and its delay, for all combinations of the delays.

    For a constant H, the first operations act on states and the others on the weights that read the result. Each side
    evolves one batch for each delay, and one product of matrices joins them. If H changes, each state that an
    operation leaves has to be evolved from its own time.
    """

    def __init__(
        self, operations: Sequence[Operation], delays: Sequence[np.ndarray], measured: np.ndarray, *, is_constant: bool
    ) -> None:
        self.legs, self.measured, self.maps = list(zip(operations, delays)), measured, tuple(chain(*operations))
        self.shape = [len(each) for each in delays]
        splits = range(1, len(delays)) if is_constant else ()
        self.forwards = min(splits, key=lambda n: math.prod(self.shape[:n]) + math.prod(self.shape[n:]), default=0)

    def passes(self, begin: float) -> list[tuple[Pass, int]]:
        found = []
        for number, (_, delays) in enumerate(self.legs):
            is_backwards = 0 < self.forwards <= number
            count = math.prod(self.shape[number + 1 :] if is_backwards else self.shape[:number])
            found.append((Pass(delays, 0.0 if self.forwards else begin), 2 * count))
            begin += delays[-1]
        return found

    def _in_turn(self, propagator: Reversible, states: np.ndarray, begin: float, leg: int = 0) -> np.ndarray:
        maps, delays = self.legs[leg]
        states = applied(propagator, maps, states)
        if leg + 1 == len(self.legs):
            return expectations(self.measured[None], propagator.evolve(states, delays, begin)[0])[..., 0]
        later = propagator.states_at(states, delays, begin)
        return np.stack([self._in_turn(propagator, later[:, i], begin + t, leg + 1) for i, t in enumerate(delays)], 1)

    def read(self, propagator: Reversible, states: np.ndarray, begin: float) -> np.ndarray:
        if not self.forwards:
            return _as_channels(self._in_turn(propagator, states, begin))
        weights = propagator.weights_of(self.measured)
        for maps, delays in self.legs[: self.forwards]:
            states = propagator.states_at(applied(propagator, maps, states), delays)
        for maps, delays in reversed(self.legs[self.forwards :]):
            weights = applied(propagator, maps, propagator.states_at(weights, delays, is_adjoint=True), is_adjoint=True)
        return _as_channels(np.tensordot(states, weights.T, 1))  # the transpose puts the last delay last


class Coherence(OperatorSequence):
    """g²(τ) = ⟨a†(0) a†a(τ) a(0)⟩ / (⟨a†a(0)⟩ ⟨a†a(τ)⟩) at the ``lags`` τ."""

    def __init__(self, a: np.ndarray, lags: np.ndarray) -> None:
        self.maps, self.number, self.lags, self.rows = operation(a, "both"), a.conj().T @ a, lags, len(lags)

    def passes(self, begin: float) -> list[tuple[Pass, int]]:
        return [(Pass(self.lags, begin), 2)]

    def read(self, propagator: Reversible, states: np.ndarray, begin: float) -> np.ndarray:
        emitted = applied(propagator, self.maps, states)
        pair = np.stack([emitted if np.iscomplexobj(states) else emitted.real, states])
        both, later = expectations(self.number[None], propagator.evolve(pair, self.lags, begin)[0]).real
        first = (states @ propagator.weights_of(self.number)).real[:, None, None]
        if min(np.abs(first[0]).min(), np.abs(later[0]).min()) <= DARK * np.abs(self.number).max():
            raise ArithmeticError(
                "⟨a†a⟩ is 0, so g² is undefined. Drive or pump the system, or wait until it is excited."
            )
        return both / (first * later)


# From states or weights (..., size) and frequencies, to ∫ exp(iωt) times their evolution, as (..., frequencies, size).
FourierIntegral = Callable[[np.ndarray, np.ndarray, bool], np.ndarray]


class ThirdOrder:
    """The two-dimensional spectra of a dipole with the part ``raising``, in the rotating-wave approximation."""

    def __init__(self, raising: np.ndarray, waiting: np.ndarray, omega_1: np.ndarray, omega_3: np.ndarray) -> None:
        self.lowering, self.waiting, self.omega_1, self.omega_3 = raising.conj().T, waiting, omega_1, omega_3
        self.up, self.down = operation(raising, "commutator"), operation(self.lowering, "commutator")
        self.maps = self.up + self.down

    def read(self, propagator: Reversible, state: np.ndarray, integral: FourierIntegral) -> np.ndarray:
        """Return the channels of a ``Spectrum2DProblem`` for one state, as one row."""
        detected = integral(propagator.weights_of(self.lowering), self.omega_3, True)
        detected, spectra = applied(propagator, self.up, detected, is_adjoint=True), []
        for first, second, sign in ((self.down, self.up, -1), (self.up, self.down, 1)):
            excited = applied(
                propagator, second, integral(applied(propagator, first, state), sign * self.omega_1, False)
            )
            spectra.append(propagator.states_at(excited, self.waiting).swapaxes(0, 1) @ detected.T)
        return np.hstack([(spectra[0] + spectra[1]).real.reshape(1, -1), *_as_channels(np.array(spectra))])
