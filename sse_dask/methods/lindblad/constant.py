"""The solver for a constant Lindbladian, which answers any question by linear algebra and to rounding."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from sse_dask.costs import Cost
from sse_dask.errors import InputError
from sse_dask.methods.lindblad.exact import ExactPropagator
from sse_dask.methods.lindblad.generator import ROUNDING, Generator
from sse_dask.methods.propagating import NOT_LINEAR, WINDOW, question_of, remark, sequence_of, third_order
from sse_dask.methods.solver import Batch, DeterministicSolver, Plan, Report
from sse_dask.physics.problems.problem import DynamicsProblem
from sse_dask.physics.problems.responses import ResponseProblem, SpectrumProblem, WaitingProblem
from sse_dask.physics.problems.spectroscopy import Spectrum2DProblem
from sse_dask.questions import lines
from sse_dask.questions.sequences import applied
from sse_dask.statistics.assessment import FLAGGED_BIAS
from sse_dask.statistics.diagnosis import Diagnosis, Test, is_finite
from sse_dask.statistics.estimate import Estimate
from sse_dask.statistics.tally import Tally
from sse_dask.streams import Streams

MOST_ENTRIES = 2**24  # of the state at all outputs together
SECONDS_PER_PRODUCT, OVERHEAD_SECONDS = 2e-8, 2e-3  # for one multiplication in each of the forty or so doublings
AT_REST = 1e-6  # the size of what is left to decay, at which the relaxation counts as over


@dataclass(frozen=True, eq=False)
class _Answer:
    values: np.ndarray  # (T, C)
    sensitivity: np.ndarray  # (T, C): the error of each for an error of norm 1 in the state that it starts from
    rounding: np.ndarray  # (T, C)


class ConstantSolver(DeterministicSolver[DynamicsProblem, Plan]):
    settings: ClassVar[dict[str, Report]] = {"relaxation_window": WINDOW}

    def first_plan(self) -> Plan:
        if not self.problem.diagonal.is_constant:
            raise InputError(NOT_LINEAR)
        return Plan()

    def describe(self, plan: Plan) -> str:
        return "the exact exponential"

    def cost(self, plan: Plan) -> Cost:
        size, outputs = self.problem.diagonal.rho.size, len(self.problem.labels)
        seconds = OVERHEAD_SECONDS + SECONDS_PER_PRODUCT * size**2 * (size + outputs)
        return Cost(seconds, 2**24 + 64 * min(size * outputs, MOST_ENTRIES))

    @cached_property
    def _generator(self) -> Generator:
        return Generator(self.problem.diagonal)

    def _of_states(self, states: np.ndarray, errors: np.ndarray) -> _Answer:
        readout = self.problem.diagonal_readout
        sizes = np.broadcast_to(np.linalg.norm(readout.operators, axis=(1, 2)), (len(states), readout.channels.count))
        values = readout.of_state(states.reshape(-1, *self.problem.diagonal.rho.shape))
        return _Answer(values, sizes, errors[:, None] * sizes)

    def _regression_vectors(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """Return the row that reads a, the state bρ, and the norm of b."""
        assert isinstance(self.problem, ResponseProblem)
        exact, (a, b), maps = ExactPropagator(self._generator), self.problem.system.attached, self.problem.maps
        return exact.weights_of(a), applied(exact, maps, state), len(maps) * float(np.linalg.norm(b, 2))

    def _of_propagator(self, state: np.ndarray, error: float) -> _Answer:
        """Return an answer that is read through a propagator. A second start with this error shows its effect."""
        problem, exact = self.problem, ExactPropagator(self._generator)
        change = error + ROUNDING * (1 + self._generator.norm * problem.end)
        states = np.array([state, state + change * np.eye(len(problem.system.rho)).ravel()])
        if isinstance(problem, Spectrum2DProblem):
            values, moved = (third_order(problem).read(exact, each, exact.fourier_integral) for each in states)
        elif sequence := sequence_of(problem):
            values, moved = sequence.read(exact, states, 0.0)
        else:
            question = question_of(problem, problem.end, 1 / problem.end)
            values = moved = question.answer(exact, problem.system.rho).values[question.outputs]  # type: ignore[arg-type]
        size = np.full(values.shape, problem.error_scale(values))
        return _Answer(values, size, np.abs(moved - values) + exact.rounding * size)

    def _correlation(self, state: np.ndarray) -> _Answer:
        reading, kicked, size = self._regression_vectors(state)
        states, errors = self._generator.at_times(kicked, self.problem.labels)
        values, both = states @ reading, np.full((len(states), 2), np.linalg.norm(reading))
        return _Answer(np.column_stack([values.real, values.imag]), size * both, errors[:, None] * both)

    def _spectrum(self, state: np.ndarray) -> tuple[_Answer, np.ndarray]:
        """Return the spectrum and where its peaks lie. Those are only a hint, so eigenvectors are good enough."""
        generator = self._generator
        reading, kicked, size = self._regression_vectors(state)
        lasting = generator.steady.matrix
        reading, kicked = reading - reading @ lasting, kicked - lasting @ kicked
        values, left, right = generator.resolvent(reading, kicked, self.problem.labels)
        rounding = ROUNDING * generator.norm * left * right
        rates, vectors = np.linalg.eig(generator.decaying)
        weights = (reading @ vectors) * np.linalg.lstsq(vectors, kicked, rcond=ROUNDING**0.5)[0]
        answer = _Answer(2 * values.real[:, None], 2 * size * left[:, None], 2 * rounding[:, None])
        return answer, lines.peaks(weights, rates, ROUNDING**0.5 * generator.norm)

    @np.errstate(all="ignore")  # overflow is a finding, which the assessment reports
    def _tally(self, index: int) -> Tally:
        problem, generator, sums = self.problem, self._generator, {}
        state, error, unrelaxed = problem.diagonal.rho.ravel(), 0.0, 0.0
        if self.problem.is_steady:
            times, left = generator.relaxation(state)
            unrelaxed = left[-1]
            sums["relaxation_window"] = np.array(times[left < AT_REST].min(initial=times[-1]))
            state, error = generator.steady.matrix @ state, generator.steady.error
        elif isinstance(problem, WaitingProblem):
            (state,), (error,) = generator.at_times(state, np.array([problem.wait]))

        if isinstance(problem, SpectrumProblem):
            answer, sums["peaks"] = self._spectrum(state)
        elif problem.question == "correlation":
            answer = self._correlation(state)
        elif not problem.is_about_rho:
            answer = self._of_propagator(state, error)
        elif self.problem.is_steady:
            answer = self._of_states(state[None], np.array([ROUNDING]))
        else:
            answer = self._of_states(*generator.at_times(state, problem.times))
        checks = {"rounding": answer.rounding + error * answer.sensitivity}
        if self.problem.is_steady:
            checks["relaxation"] = unrelaxed * answer.sensitivity
        return Tally.of_sample(index, answer.values, checks, sums, np.float32)

    def run(self, plan: Plan, streams: Streams, batches: Sequence[Batch]) -> Iterator[Tally]:
        return (self._tally(batch.index) for batch in batches)

    def diagnose(self, estimate: Estimate) -> Diagnosis:
        rounding = "the rates and frequencies span more than double precision can follow. " + (
            "Leave out the frequency of a line that has no width, or loosen the tolerance."
            if self.problem.is_spectrum
            else "Loosen the tolerance, or ask for earlier times."
        )
        advice = {"rounding": rounding, "relaxation": "the system keeps oscillating, so it has no steady state."}
        limit = FLAGGED_BIAS if self.goal.tolerance is None else self.goal.bias
        tests = [
            Test((estimate.biases[name][0] * self.goal_for(estimate).watched).max(1) <= limit, advice[name])
            for name in sorted(estimate.biases)
        ]
        return Diagnosis(
            [*tests, Test(is_finite(estimate), rounding)],
            bias_advice={"rounding": lambda _: rounding, "relaxation": lambda _: advice["relaxation"]},
            remark=remark(self.problem, estimate),
        )
