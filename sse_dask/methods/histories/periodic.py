"""The histories' solver for the periodic state. It is a steady state whose map over one period takes time steps."""

from dataclasses import replace
from functools import cached_property
from typing import ClassVar

from sse_dask.costs import Cost
from sse_dask.frames.interface import MOST_EIGENVALUES
from sse_dask.memory import scales
from sse_dask.methods import propagating
from sse_dask.methods.histories.judging import Judging
from sse_dask.methods.histories.planning import Truncation
from sse_dask.methods.histories.steady_state import CLEAR_LEAD, SteadyStateSolver
from sse_dask.methods.remembering import FIRST_ROUND
from sse_dask.methods.solver import Report
from sse_dask.statistics.assessment import Assessment

FEWEST_PERIODS = 8  # in the window


class PeriodicSolver(SteadyStateSolver):
    settings: ClassVar[dict[str, Report]] = SteadyStateSolver.settings | {"step": propagating.STEP}
    biases: ClassVar[dict[str, Report]] = SteadyStateSolver.biases | Judging.biases
    most_modes = MOST_EIGENVALUES
    starts_low = True

    @cached_property
    def _least_window(self) -> float:
        return FEWEST_PERIODS * self.problem.end

    def pilot(self, plan: Truncation) -> int:
        """One realization shows steps that are too long, or a window that is clearly too short."""
        return 1

    def _plan_at(self, rank: int, end: float, radians: float = 0.0) -> Truncation:
        radians = propagating.radians_for(self.goal.bias, radians or propagating.MOST_RADIANS)
        return Truncation(rank, radians, self.problem.end, end)

    def _solving_cost(self, plan: Truncation) -> Cost:
        cost, frame = super()._solving_cost(plan), self._frame(plan.end)
        modes = frame.eigen_seconds(plan.rank) + 2 * frame.eigen_seconds(scales.checked_rank(plan.rank))
        return replace(cost, seconds=cost.seconds + modes, task_bytes=2 * frame.eigen_bytes(plan.rank))

    def refined(self, plan: Truncation, assessment: Assessment) -> Truncation | None:
        """Shorten steps that are too long first, since they may be what damps the slowest mode."""
        estimate = assessment.estimate
        excess = self._error(estimate, "step").max() / self._allowed(estimate)
        if 1 < excess < float("inf") and not self._has_parted(estimate):
            finer = self._plan_at(plan.rank, plan.end, plan.radians * propagating.shortening_for(excess))
            if self._is_affordable(finer):
                return finer
        if estimate.realizations >= FIRST_ROUND:
            return super().refined(plan, assessment)
        changing, truncation = (self._error(estimate, cause).max() for cause in ("relaxation", "truncation"))
        is_too_short = changing > CLEAR_LEAD * max(truncation, self._allowed(estimate))
        return self._longer(plan, estimate) if is_too_short and not self._has_parted(estimate) else None
