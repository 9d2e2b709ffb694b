"""The solver for a Lindblad equation that depends on time, which steps a propagator that has no memory."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from sse_dask import limits
from sse_dask.costs import Cost
from sse_dask.errors import InputError
from sse_dask.methods import propagating
from sse_dask.methods.solver import Batch, DeterministicSolver, Plan, Report
from sse_dask.physics.problems.problem import DynamicsProblem
from sse_dask.propagation.closed import without_bath
from sse_dask.propagation.grid import STEP_DIVISOR, Grid, StepRule
from sse_dask.questions.interface import Answer, Question
from sse_dask.statistics.assessment import Assessment
from sse_dask.statistics.diagnosis import Diagnosis
from sse_dask.statistics.estimate import Estimate
from sse_dask.statistics.tally import Tally
from sse_dask.streams import Streams

SECONDS_PER_ELEMENT = 1e-7  # in one step


@dataclass(frozen=True)
class Steps(Plan):
    radians: float  # of the fastest phase in the longer of two steps
    longest_step: float


class SteppedSolver(DeterministicSolver[DynamicsProblem, Steps]):
    plan_type: ClassVar[type[Plan]] = Steps
    settings: ClassVar[dict[str, Report]] = {"step": propagating.STEP}
    accuracy: ClassVar[float] = 1e-6  # whatever the tolerance, since it costs little

    def _end(self, plan: Steps) -> float:
        return self.problem.end

    def _question(self, plan: Steps) -> Question:
        return propagating.question_of(self.problem, self._end(plan), 1 / self.problem.end)

    def rule(self, plan: Steps) -> StepRule:
        return StepRule(plan.radians, 2 * plan.longest_step, 1 / self.problem.end)

    def _grids(self, plan: Steps) -> list[Grid]:
        system, rule = self.problem.diagonal, self.rule(plan).halved()
        return [Grid.of(system, rule, begin + times, begin) for times, begin in self._question(plan).passes()]

    def cost(self, plan: Steps) -> Cost:
        steps, size = sum(grid.steps for grid in self._grids(plan)), self.problem.system.rho.size
        return Cost(SECONDS_PER_ELEMENT * steps * size * self._question(plan).batch(size), steps=steps)

    def first_plan(self) -> Steps:
        if self.problem.has_mean_field and self.problem.question != "simulate":
            raise InputError(propagating.NOT_LINEAR)
        radians = propagating.radians_for(min(self.goal.bias, self.accuracy))
        plan = Steps(radians, self.method.step or self.problem.end)
        if (steps := self.cost(plan).steps) > limits.STEPS_WITHOUT_BATH:
            raise InputError(
                f"This needs {steps:.3g} time steps to reach t = {self.problem.end:g}, and the limit without a bath is "
                f"{limits.STEPS_WITHOUT_BATH:,}. Shorten time.end, or lower the bias."
            )
        return plan

    def allows(self, plan: Steps) -> bool:
        return plan.longest_step <= (self.method.step or np.inf)

    def describe(self, plan: Steps) -> str:
        return f"{self.cost(plan).steps:,} steps"

    def refined(self, plan: Steps, assessment: Assessment) -> Steps | None:
        finer = replace(plan, radians=plan.radians * propagating.shortening(assessment))
        return None if finer == plan or self.cost(finer).steps > limits.STEPS_WITHOUT_BATH else finer

    def _findings(self, plan: Steps, coarse: Answer, fine: Answer) -> tuple[dict, dict]:
        """Return the checks and the sums of a tally."""
        outputs, channels = self._question(plan).outputs, self.problem.channels.sized(fine.values)
        error = np.maximum.accumulate(np.abs(propagating.step_difference(coarse, fine)))[outputs] / STEP_DIVISOR
        longest = max(grid.longest_step for grid in self._grids(plan))
        return {"step": propagating.spread_over_channels(self.problem, error, channels)}, {"step": np.array(longest)}

    def run(self, plan: Steps, streams: Streams, batches: Sequence[Batch]) -> Iterator[Tally]:
        question, rules = self._question(plan), (self.rule(plan), self.rule(plan).halved())
        propagators = (without_bath(self.problem.system, rule) for rule in rules)
        with np.errstate(all="ignore"):  # overflow is a finding, which the assessment reports
            coarse, fine = (question.answer(propagator, self.problem.system.rho) for propagator in propagators)
            findings = self._findings(plan, coarse, fine)
        return (Tally.of_sample(batch.index, fine.values[question.outputs], *findings, np.float32) for batch in batches)

    def diagnose(self, estimate: Estimate) -> Diagnosis:
        return Diagnosis(super().diagnose(estimate).tests, bias_advice={"step": propagating.step_advice})


@dataclass(frozen=True)
class EarlierPlan(Steps):
    rank: int
    end: float


class EarlierSolver(SteppedSolver):
    """Reads the points without a bath in stores of format 2, which the histories answered. They are not continued."""

    name: ClassVar[str] = "histories"
    plan_type = EarlierPlan
    version = 2

    def is_outdated(self, estimate: Estimate) -> bool:
        return True

    def describe(self, plan: Steps) -> str:
        return "an earlier version's result"

    def estimate(self, plan: Steps, tally: Tally) -> Estimate:
        assert isinstance(plan, EarlierPlan)
        settings = {"relaxation_window": plan.end}
        if not self.problem.is_steady:
            settings = {"step": max(grid.longest_step for grid in self._grids(plan))}
        estimate = super().estimate(plan, tally)
        biases = {name: np.maximum.accumulate(np.abs(pair), 1) for name, pair in estimate.biases.items()}
        return replace(estimate, realizations=tally.batches, samples=tally.batches, biases=biases, settings=settings)
