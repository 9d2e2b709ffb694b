"""The solver for the periodic state of a Lindblad equation."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from sse_dask.methods import propagating
from sse_dask.methods.lindblad.stepped import SteppedSolver, Steps
from sse_dask.methods.solver import Plan, Report
from sse_dask.questions.interface import Answer
from sse_dask.statistics.assessment import Assessment
from sse_dask.statistics.diagnosis import Diagnosis, Test
from sse_dask.statistics.estimate import Estimate

FIRST_WINDOW, LONGEST_WINDOW = 2**6, 2**34  # periods
GROWTH = 4  # of the window. It grows gradually, so that damping by the steps themselves shows before it takes over
UNREACHED = "the system keeps oscillating or relaxes too slowly, so it does not reach a state with the drive's period."


@dataclass(frozen=True)
class PeriodicSteps(Steps):
    window: float = 0.0


class PeriodicSolver(SteppedSolver):
    """The window within which the state has to become periodic grows until it has."""

    plan_type: ClassVar[type[Plan]] = PeriodicSteps
    settings: ClassVar[dict[str, Report]] = {"step": propagating.STEP, "relaxation_window": propagating.WINDOW}

    def _end(self, plan: Steps) -> float:
        return getattr(plan, "window", self.problem.end)

    def first_plan(self) -> PeriodicSteps:
        plan = super().first_plan()
        return PeriodicSteps(plan.radians, plan.longest_step, FIRST_WINDOW * self.problem.end)

    def _findings(self, plan: Steps, coarse: Answer, fine: Answer) -> tuple[dict, dict]:
        checks, sums = super()._findings(plan, coarse, fine)
        relaxation = np.abs(fine.checks["relaxation"]) + fine.to_come
        return checks | {"relaxation": relaxation}, sums | {"relaxation_window": np.array(self._end(plan))}

    def refined(self, plan: Steps, assessment: Assessment) -> Steps | None:
        assert isinstance(plan, PeriodicSteps)
        if propagating.shortening(assessment) < 1 and assessment.sound:
            return super().refined(plan, assessment)
        is_relaxed = self._change(assessment.estimate) <= min(self.goal.bias, self.accuracy)
        if is_relaxed or plan.window >= LONGEST_WINDOW * self.problem.end:
            return None
        step_error = (assessment.estimate.biases["step"][0] * assessment.goal.watched).max()
        return None if step_error > self.goal.bias else replace(plan, window=GROWTH * plan.window)

    def _change(self, estimate: Estimate) -> float:
        return float((estimate.biases["relaxation"][0] * self.goal_for(estimate).watched).max())

    def diagnose(self, estimate: Estimate) -> Diagnosis:
        diagnosis, is_relaxed = super().diagnose(estimate), self._change(estimate) <= self.goal.bias
        return replace(
            diagnosis,
            tests=[*diagnosis.tests, Test(np.full(len(estimate.mean), is_relaxed), UNREACHED)],
            bias_advice=diagnosis.bias_advice | {"relaxation": lambda _: UNREACHED},
        )
