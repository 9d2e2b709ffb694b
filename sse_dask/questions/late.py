"""The questions about the steady state, as a cascade answers them: by waiting until nothing changes any more.

A cascade has no one generator whose lasting modes could be read off. But twice the time costs it only one more window.
"""

from abc import abstractmethod

import numpy as np

from sse_dask.physics.models import conservation
from sse_dask.physics.models.system import System
from sse_dask.propagation.cascade.propagator import Cascade, Piece, State
from sse_dask.propagation.eigenmodes import ENTRIES_AT_ONCE, SPURIOUS_GROWTH
from sse_dask.propagation.interface import Sandwich
from sse_dask.questions.interface import Answer, expectations, watched
from sse_dask.questions.steady_state import SPAN_SLACK

EARLIER = (0.5, 0.25)  # the shares of the wait whose answers are compared with the last
GROWTH = 4  # of the wait, from one try to the next
PATIENCE = 2  # tries that bring no improvement, before the best wait is taken
CUT_ORDER, CUT_TIME = 4, 0.25  # see ``_cut``. The time is a share of the window's end


class LateQuestion:
    """Something that is read after a long wait, which is at least ``shortest``."""

    maps: tuple[Sandwich, ...] = ()

    def __init__(self, system: System, fast: float, shortest: float, rows: int) -> None:
        self.fast, self.shortest, self.outputs = fast, shortest, np.arange(rows)
        self.conserved = sum(count for count, _ in conservation.conserved_in(system, system.collapse))

    @abstractmethod
    def _read(self, cascade: Cascade, state: State, matrix: np.ndarray, wait: float) -> np.ndarray:
        """Return the values (rows, channels) for the state after this wait, in which the system has this matrix."""

    def _is_at_rest(self, cascade: Cascade, wait: float) -> bool:
        """Return whether all has decayed that is not conserved. A state can also stand still because it is too slow."""
        return abs(cascade.span_at_rest(wait) - self.conserved) < SPAN_SLACK

    def answer(self, cascade: Cascade, rho: np.ndarray, wait: float) -> Answer:
        start, found = cascade.embed(rho), []
        for time in wait * np.array([1, *EARLIER]):
            (matrix,), state = cascade.evolve(start, np.array([time]))
            found.append(self._read(cascade, state, matrix, time))
        changes = np.array(found[1:]) - found[0]
        largest = np.take_along_axis(changes, np.abs(changes).argmax(0)[None], 0)[0]  # signed, so that noise cancels
        track, _ = cascade.evolve(start, watched(np.array([wait]), self.fast))
        return Answer(found[0], np.abs(track), {"relaxation": largest}, float(not self._is_at_rest(cascade, wait)))

    def wait(self, cascade: Cascade, starts: list[np.ndarray], change: float, longest: float) -> float:
        """Return a wait after which the answer changes by less than ``change``, or else the best up to ``longest``."""
        wait, changes = self.shortest, {}
        while True:
            if self._is_at_rest(cascade, wait):
                total = sum(self.answer(cascade, rho, wait).checks["relaxation"] for rho in starts)
                changes[wait] = np.nan_to_num(np.abs(total).max(), nan=np.inf)
            best = min(changes, key=changes.__getitem__, default=wait)
            if changes.get(best, np.inf) < change or wait >= best * GROWTH**PATIENCE or GROWTH * wait > longest:
                return best
            wait *= GROWTH


class LateStateQuestion(LateQuestion):
    """The expectation values of Hermitian ``operators`` in the steady state."""

    def __init__(self, system: System, fast: float, shortest: float, operators: np.ndarray) -> None:
        super().__init__(system, fast, shortest, 1)
        self.operators = operators

    def _read(self, cascade: Cascade, state: State, matrix: np.ndarray, wait: float) -> np.ndarray:
        return expectations(self.operators, matrix[None]).real


class LateCorrelationQuestion(LateQuestion):
    """The real and imaginary part of ⟨a(t) b(0)⟩ in the steady state, at the lags t in ``labels``."""

    def __init__(self, system: System, fast: float, shortest: float, labels: np.ndarray) -> None:
        super().__init__(system, fast, shortest, len(labels))
        self.a, b = system.attached
        self.maps, self.labels = ((b, np.eye(len(b))),), labels

    def _read(self, cascade: Cascade, state: State, matrix: np.ndarray, wait: float) -> np.ndarray:
        later, _ = cascade.evolve(cascade.apply(self.maps[0], state), self.labels)
        return expectations(self.a[None], later).view(float)


def _cut(s: np.ndarray, end: float) -> np.ndarray:
    """Return ∫ exp(−st) f(t) dt for the smooth step f = 1 − (1 − exp(−t/T))^p, which falls before the time ``end``."""
    total = np.zeros_like(s)
    for order in range(CUT_ORDER, 0, -1):  # this is [1 − Π 1/(1 + sT/j)]/s, without the cancellation at s = 0
        total = (total * order / (CUT_TIME * end) + 1) / (s + order / (CUT_TIME * end))
    return total


class LateSpectrumQuestion(LateCorrelationQuestion):
    """2 Re ∫ exp(−iωt) [⟨a(t) b(0)⟩ − ⟨a⟩⟨b⟩] dt in the steady state, at the frequencies in ``labels``.

    Smooth steps share the integral among the windows. A sharp one would turn the small mismatch of two windows into a
    broad background.
    """

    def _connected(self, plain: Piece, after_b: Piece) -> np.ndarray:
        """Return the weight of each mode in ⟨(a − ⟨a⟩)(t) (b − ⟨b⟩)(0)⟩.

        The means are the window's own. Any other would leave a constant, which the long window would multiply.
        """
        rho, b_rho = plain.matrices.sum(0), after_b.matrices.sum(0)
        connected = after_b.matrices - np.trace(b_rho) / np.trace(rho) * plain.matrices
        a = self.a - np.trace(self.a @ rho) / np.trace(rho) * np.eye(len(rho))
        return expectations(a[None], connected)[:, 0]

    def _read(self, cascade: Cascade, state: State, matrix: np.ndarray, wait: float) -> np.ndarray:
        pieces = zip(cascade.pieces(state, wait), cascade.pieces(cascade.apply(self.maps[0], state), wait))
        integral, begin, left = np.zeros(len(self.labels), complex), 0.0, 0.0
        for plain, after_b in pieces:
            end = min(plain.end, wait)
            is_real = plain.rates.real * end < SPURIOUS_GROWTH
            rates, weights = plain.rates[is_real], self._connected(plain, after_b)[is_real]
            for part in np.array_split(self.outputs, len(self.labels) * len(rates) // ENTRIES_AT_ONCE + 1):
                s = 1j * self.labels[part, None] - rates
                integral[part] += (_cut(s, end) - (_cut(s, begin) if begin else 0)) @ weights
            begin, left = end, np.exp(rates * end) @ weights
        if self.conserved > 1:  # what never decays is a δ-peak at ω = 0, and is left out as ⟨a⟩⟨b⟩ is
            integral -= left * _cut(1j * self.labels, wait)
        return 2 * integral.real[:, None]
