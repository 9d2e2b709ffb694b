"""What the histories' tallies say: the errors, whether they hold, and which plan should follow."""

from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from sse_dask.frames.cascade import scope
from sse_dask.methods import propagating, remembering
from sse_dask.methods.histories.planning import Planning, Truncation
from sse_dask.methods.histories.ranks import FAR_EXCESS
from sse_dask.methods.method import REAL_TIME
from sse_dask.methods.solver import Report
from sse_dask.statistics.assessment import Assessment
from sse_dask.statistics.diagnosis import Diagnosis
from sse_dask.statistics.estimate import Estimate
from sse_dask.statistics.tally import Tally

AT_FLOOR = 0.6  # of the rank. A memory with fewer states has been cut by rounding


class Judging(Planning):
    """The part of the histories' solver that reads their tallies."""

    settings: ClassVar[dict[str, Report]] = {"step": propagating.STEP, "memory_rank": remembering.RANK}
    biases: ClassVar[dict[str, Report]] = {
        "truncation": remembering.TRUNCATION,
        "step": Report("the step's error in the populations"),
    }
    monitors: ClassVar[dict[str, Report]] = {"trace": remembering.TRACE}

    def _reported(self, plan: Truncation) -> dict[str, float]:
        return {
            "step": max((grid.longest_step for grid in self._grids(plan)), default=np.nan),
            "memory_rank": plan.rank,
        }

    def _end_of(self, estimate: Estimate) -> float:
        return self.problem.end

    def estimate(self, plan: Truncation, tally: Tally) -> Estimate:
        settings = {name: value for name, value in self._reported(plan).items() if name in self.settings}
        estimate = self._gathered(tally, settings, self._question(plan.end).outputs)
        if "step" not in estimate.biases or self.is_outdated(estimate):
            return estimate
        error, noise = estimate.biases["step"]
        error = propagating.spread_over_channels(self.problem, error, self.goal_for(estimate).channels)
        return replace(estimate, biases=estimate.biases | {"step": np.stack([error, noise])})

    @cached_property
    def _reads_coherence(self) -> np.ndarray:
        return self._frame(self._first_end()).reads_coherence(self.problem.readout.operators).astype(int)

    def _misfit_error(self, estimate: Estimate) -> float:
        return self._frame(self._end_of(estimate)).misfit_error

    def _shortfall(self, estimate: Estimate) -> str:
        return self._frame(self._end_of(estimate)).shortfall()

    def _other_way(self) -> str:
        problem = self.problem
        has_cascade = problem.question in REAL_TIME and problem.heat is None and np.isinf(problem.system.period)
        return scope.advice(problem.system, problem.span) if has_cascade else ""

    def diagnose(self, estimate: Estimate) -> Diagnosis:
        return self._diagnosis(estimate, {"step": propagating.step_advice})

    def refined(self, plan: Truncation, assessment: Assessment) -> Truncation | None:
        if assessment.diagnosis.objection:
            return None
        excess = np.nan_to_num(self._error(assessment.estimate, "truncation").max() / assessment.allowed, nan=np.inf)
        if self._is_too_early(assessment.estimate, excess):
            return None
        finer = plan
        if plan.radians and (shortening := propagating.shortening(assessment)) < 1:
            candidate = self._plan_at(plan.rank, plan.end, plan.radians * shortening)
            finer = plan if self._exceeded_limit(candidate) else candidate
        # Once rounding has cut a memory well below its rank, a higher one draws more histories but keeps no more.
        is_at_floor = assessment.estimate.sums["states"] < AT_FLOOR * plan.rank * assessment.estimate.realizations
        has_waited = assessment.estimate.realizations >= self._ladder.patience
        is_stuck = has_waited and assessment.overall_excess().max(initial=0) > 1
        if (excess > 1 or is_stuck or self._rank_falls_short(assessment)) and not (is_at_floor and excess > FAR_EXCESS):
            finer = self._higher_rank(finer, excess) or finer
        return None if finer == plan else finer
