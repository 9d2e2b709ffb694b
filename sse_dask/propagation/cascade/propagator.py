"""The evolution of a state through the windows of a cascade."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sse_dask.memory.octaves import Octaves
from sse_dask.propagation.cascade.balancing import Balancing
from sse_dask.propagation.cascade.first import coordinates, first_stage, hermitian_basis
from sse_dask.propagation.cascade.windows import Resolution, Window, passing_weight, window_ends
from sse_dask.propagation.eigenmodes import ENTRIES_AT_ONCE, growth
from sse_dask.propagation.interface import Sandwich
from sse_dask.propagation.polaron.propagator import PolaronPropagator


class State(NamedTuple):
    """The system with its bath, as each of the first windows holds it. The later ones follow from the last of those."""

    rows: tuple[np.ndarray, ...]
    eta: float  # around which the bath was relaxed at the start, or 0
    age: float  # the time since then


class Piece(NamedTuple):
    """The system's matrix within one window, as Σ matrices · exp(rates · t)."""

    end: float
    rates: np.ndarray
    matrices: np.ndarray  # (modes, d, d)


class FirstStage:
    """A system with one first memory, balanced once for all resolutions. ``maps`` are those that a question applies."""

    def __init__(
        self, propagator: PolaronPropagator, octaves: Octaves, maps: Sequence[Sandwich], *, is_long: bool
    ) -> None:
        self.octaves, self.maps, system = octaves, maps, propagator.liouvillian.system
        ((bath, s),) = system.felt_baths
        self.widest_xi, self.relaxed_eta = float(np.ptp(s)), system.to_plain(np.diag(2 * s)) * bath.is_relaxed
        passing = passing_weight(0, is_long=is_long)
        self.balancing = Balancing(first_stage(propagator, maps), octaves.top, self.widest_xi, passing)


class Cascade:
    """An ``Evolution`` over any number of decades. Each window is built when a time first needs it."""

    def __init__(self, first: FirstStage, resolution: Resolution) -> None:
        self._first, self._basis = first, hermitian_basis(len(first.relaxed_eta))
        reduced = first.balancing.truncated(resolution.size_of(0, 0))
        self._windows = [Window(0, reduced, first.octaves, resolution, first.widest_xi)]
        self._ends = window_ends(first.octaves, resolution.lead, first.widest_xi)

    def _window(self, k: int) -> Window:
        while len(self._windows) <= k:
            self._windows.append(self._windows[-1].following())
        return self._windows[k]

    def _number(self, t: float) -> int:
        return int(np.searchsorted(self._ends, t))

    def _rows(self, state: State, last: int) -> list[np.ndarray]:
        rows = list(state.rows)
        for k in range(len(rows) - 1, last):
            rows.append(self._window(k).forward(rows[-1], self._window(k + 1), state.eta, state.age))
        return rows

    def embed(self, rho: np.ndarray) -> State:
        """Return the state at the start. If the bath has relaxed, S must have a definite value in ``rho``."""
        window = self._window(0)
        eta = float((np.trace(self._first.relaxed_eta @ rho) / np.trace(rho)).real)
        rest = window.rest.displacement(eta * window.relaxed_forces(0.0).sum())[0]
        return State((np.kron(coordinates(rho) @ window.reduced.stage.into, rest),), eta, 0.0)

    def apply(self, sandwich: Sandwich, states: State) -> State:
        """Return the state after one of the first stage's ``maps`` has acted on the system."""
        (number,) = (i for i, known in enumerate(self._first.maps) if np.array_equal(known, sandwich))
        rows = []
        for window, row in zip(self._windows, states.rows):
            real, imaginary = window.reduced.stage.maps[2 * number : 2 * number + 2]
            rows.append(((real + 1j * imaginary).T @ row.reshape(-1, window.rest.quanta)).ravel())
        return states._replace(rows=tuple(rows))

    def _piece(self, k: int, row: np.ndarray) -> Piece:
        window = self._window(k)
        terms = window.amplitudes(row)[:, None] * (window.modes @ window.stage.out)
        return Piece(self._ends[k], window.rates, np.tensordot(terms, self._basis, 1))

    def pieces(self, state: State, end: float) -> Iterator[Piece]:
        """Yield the system's matrix in each window, up to the one that holds the time ``end`` after this state."""
        last = self._number(end)
        return map(self._piece, range(last + 1), self._rows(state, last))

    def evolve(self, states: State, times: np.ndarray, begin: float = 0.0) -> tuple[np.ndarray, State]:
        """Return the system's matrices after each of the rising ``times``, and the state after the last."""
        numbers, last, found = np.searchsorted(self._ends, times), self._number(times[-1]), []
        rows = self._rows(states, last)
        for k in np.unique(numbers):
            _, rates, matrices = self._piece(k, rows[k])
            own = times[numbers == k]
            for chunk in np.array_split(own, len(own) * len(rates) // ENTRIES_AT_ONCE + 1):
                found.append(np.tensordot(growth(chunk, rates), matrices, 1))
        for k in range(last, len(rows)):
            window = self._window(k)
            rows[k] = window.amplitudes(rows[k]) * growth(times[-1], window.rates) @ window.modes
        for k in reversed(range(last)):
            rows[k] = self._window(k).backward(rows[k + 1], self._window(k + 1))
        return np.concatenate(found), State(tuple(rows), states.eta, states.age + times[-1])

    def span_at_rest(self, t: float) -> float:
        """Return how many dimensions of ρ have neither decayed nor turned by the time t."""
        window = self._window(self._number(t))
        of_modes = (window.amplitudes(window.stage.into).T * (window.modes @ window.stage.out)).sum(1)
        return float((of_modes @ np.exp(-np.abs(window.rates) * t)).real)
