"""The questions that follow a state through time: ρ(t), and a correlation after a given wait."""

import numpy as np

from sse_dask.propagation.interface import Evolution, Pass
from sse_dask.questions.interface import Answer, Question, expectations, watched


class DynamicsQuestion(Question):
    """The expectation values of Hermitian ``operators`` at the rising ``times``."""

    def __init__(self, operators: np.ndarray, times: np.ndarray, fast: float) -> None:
        self.operators, self.times = operators, watched(times, fast)
        self.outputs = np.searchsorted(self.times, times)

    def passes(self) -> list[Pass]:
        return [Pass(self.times)]

    def answer(self, propagator: Evolution, rho: np.ndarray) -> Answer:
        states, _ = propagator.evolve(propagator.embed(rho), self.times)
        states[self.times == 0] = rho
        return Answer(expectations(self.operators, states).real)


class CorrelationQuestion(Question):
    """The real and imaginary part of ⟨a(wait + t) b(wait)⟩ at the ``lags`` t.

    ρ evolves until the wait is over. Then bρ evolves, with the memory that ρ has built up.
    """

    def __init__(self, a: np.ndarray, b: np.ndarray, wait: float, lags: np.ndarray, fast: float) -> None:
        self.a, self.maps = a, ((b, np.eye(len(b))),)
        self.before, self.after = Pass(watched(np.array([wait]), fast)), Pass(watched(lags, fast), wait)
        self.outputs = np.searchsorted(self.after.times, lags)

    def passes(self) -> list[Pass]:
        return [self.before, self.after, self.after]  # bρ has a real and an imaginary part

    def answer(self, propagator: Evolution, rho: np.ndarray) -> Answer:
        track, state = propagator.evolve(propagator.embed(rho), *self.before)
        later, _ = propagator.evolve(propagator.apply(self.maps[0], state), *self.after)
        return Answer(expectations(self.a[None], later).view(float), np.abs(track))
