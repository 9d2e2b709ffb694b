"""The solver for unitary evolution, which halves its own step until the result settles."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sse_dask import limits
from sse_dask.costs import Cost
from sse_dask.errors import InputError
from sse_dask.methods.propagating import STEP, step_advice
from sse_dask.methods.solver import Batch, DeterministicSolver, Plan, Report
from sse_dask.physics.models.rates import local_rates
from sse_dask.physics.problems.problem import DynamicsProblem
from sse_dask.statistics.diagnosis import Diagnosis
from sse_dask.statistics.estimate import Estimate
from sse_dask.statistics.tally import Tally
from sse_dask.streams import Streams

ACCURACY = 1e-6  # whatever the tolerance, since it costs little
TUNNELLING_RADIANS, PHASE_RADIANS = 0.05, 0.8  # in one step of the coarsest pass
FEWEST_HALVINGS = 2  # one to extrapolate, and one to measure the error of that
SECONDS_PER_STEP = 5e-7


@dataclass(frozen=True)
class Accuracy(Plan):
    """The plan without a bath: the error to reach, and an upper bound on the time step."""

    error: float
    longest_step: float


class NoBathSolver(DeterministicSolver[DynamicsProblem, Accuracy]):
    plan_type = Accuracy
    settings: ClassVar[dict[str, Report]] = {"step": STEP}

    def first_plan(self) -> Accuracy:
        plan = Accuracy(min(ACCURACY, self.goal.bias), self.method.step or self.problem.end)
        self._coarsest_grid(plan)
        return plan

    def allows(self, plan: Accuracy) -> bool:
        return plan == self.first_plan()

    def _coarsest_grid(self, plan: Accuracy) -> tuple[np.ndarray, np.ndarray]:
        """Return marks at every output and every corner of the drive, and the number of steps between each two."""
        problem = self.problem
        marks = np.union1d(np.r_[0.0, problem.times], problem.diagonal.corners(problem.end))
        tunnelling, phase = local_rates(problem.diagonal, marks)
        rate = np.maximum(np.maximum(tunnelling / TUNNELLING_RADIANS, phase / PHASE_RADIANS), 1 / plan.longest_step)
        counts = np.ceil(np.diff(marks) * rate)
        steps = 2**FEWEST_HALVINGS * counts.sum()
        if steps > limits.STEPS_WITHOUT_BATH:
            raise InputError(
                f"This needs {steps:.3g} time steps to reach t = {problem.end:g}, and the limit without a bath is "
                f"{limits.STEPS_WITHOUT_BATH:,}. Shorten time.end, lower the bias, or raise time.step."
            )
        return marks, counts.astype(int)

    def cost(self, plan: Accuracy) -> Cost:
        steps = int(2**FEWEST_HALVINGS * self._coarsest_grid(plan)[1].sum())
        return Cost(SECONDS_PER_STEP * steps, steps=steps)

    def run(self, plan: Accuracy, streams: Streams, batches: Sequence[Batch]) -> Iterator[Tally]:
        from sse_dask.methods.no_bath.march import extrapolate  # imports Numba

        values, error, step = extrapolate(self.problem, *self._coarsest_grid(plan), plan.error)
        for batch in batches:
            yield Tally.of_sample(batch.index, values, {"step": error}, {"step": np.array(step)}, np.float32)

    def diagnose(self, estimate: Estimate) -> Diagnosis:
        return Diagnosis(super().diagnose(estimate).tests, bias_advice={"step": step_advice})
