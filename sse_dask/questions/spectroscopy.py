"""The questions that read a sequence of operations, after a wait or in the steady state."""

import numpy as np

from sse_dask.physics.models.system import System
from sse_dask.propagation.interface import Pass, Propagator
from sse_dask.questions.interface import Answer, Question, expectations, watched
from sse_dask.questions.sequences import OperatorSequence, ThirdOrder, applied
from sse_dask.questions.steady_state import Reading, SteadyStateQuestion
from sse_dask.questions.transform import cut_integrals


class SequenceQuestion(Question):
    """A sequence that begins after a ``wait``."""

    def __init__(self, sequence: OperatorSequence, wait: float, fast: float) -> None:
        self.sequence, self.wait, self.maps, self.outputs = sequence, wait, sequence.maps, np.arange(sequence.rows)
        self.before = Pass(watched(np.array([wait]), fast))

    def passes(self) -> list[Pass]:
        return [self.before, *(each for each, _ in self.sequence.passes(self.wait))]

    def batch(self, size: int) -> float:
        counts = [1, *(count for _, count in self.sequence.passes(self.wait))]
        return float(np.average(counts, weights=[each.times[-1] for each in self.passes()]))

    def answer(self, propagator: Propagator, rho: np.ndarray) -> Answer:
        track, state = propagator.evolve(propagator.embed(rho), *self.before)
        return Answer(self.sequence.read(propagator, state[None], self.wait)[0], np.abs(track))


class SteadySequenceQuestion(SteadyStateQuestion):
    """A sequence that begins in the steady state."""

    def __init__(self, system: System, window: float, fast: float, sequence: OperatorSequence) -> None:
        super().__init__(system, window, fast, np.zeros(0))
        self.sequence, self.maps, self.outputs = sequence, sequence.maps, np.arange(sequence.rows)

    def _read(self, propagator: Propagator, starts: np.ndarray, lasting: np.ndarray) -> Reading:
        return self.sequence.read(propagator, propagator.eigenmodes.states(starts).real, 0.0), 0.0, {}


class Spectrum2DQuestion(SteadyStateQuestion):
    """The two-dimensional spectra of the steady state. Each of the earlier states has its integrals cut earlier too."""

    _resolves_leaks = True  # a leak has a narrow line

    def __init__(self, system: System, window: float, fast: float, response: ThirdOrder) -> None:
        super().__init__(system, window, fast, response.lowering[None])
        self.response, self.maps = response, response.maps

    def _read(self, propagator: Propagator, starts: np.ndarray, lasting: np.ndarray) -> Reading:
        modes = propagator.eigenmodes
        states, values = modes.states(starts).real, []
        for state, last_lag in zip(states, self.window * np.r_[1, self._late]):

            def integral(vectors: np.ndarray, omega: np.ndarray, is_adjoint: bool, lag: float = last_lag) -> np.ndarray:
                return modes.filtered(vectors, cut_integrals(modes.rates, omega, lag), is_adjoint=is_adjoint)

            values.append(self.response.read(propagator, state, integral))
        excited = modes.amplitudes(applied(propagator, self.response.up, states[0]))
        lines = np.abs(excited * expectations(self.operators, modes.shapes)[:, 0])
        return np.array(values), lines / (lines.max() or 1.0), {}
