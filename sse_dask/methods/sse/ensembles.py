"""The SSE for the array. The realizations of a batch feed one mean field, so the whole *ensemble* is one sample.

A finite ensemble feeds its own noise back, which is a second systematic error beside the step's.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from sse_dask import limits
from sse_dask.methods.solver import Batch, Report
from sse_dask.methods.sse.base import HISTORIES, BaseSSESolver
from sse_dask.methods.sse.layout import PER_CIRCLE, Grids
from sse_dask.statistics.assessment import Assessment
from sse_dask.statistics.diagnosis import Diagnosis
from sse_dask.statistics.estimate import Estimate
from sse_dask.statistics.tally import Tally
from sse_dask.streams import Streams

FIRST_SIZE, LARGEST_SIZE = 256, 16384  # realizations in an ensemble whose size is chosen automatically
MOST_BYTES = 2**29  # the most memory for a task with an automatic ensemble
SMALLEST_SIZE = 2 * PER_CIRCLE  # the check of an ensemble's bias splits it into two halves
FIRST_ROUND, FEWEST = 32, 16  # ensembles
GROWTH_MARGIN = 3  # an ensemble grows by up to this times the excess of its bias, so that one restart is enough
WIDEST_SCATTER = 0.1  # the largest acceptable standard deviation of a probability between ensembles


class EnsembleSolver(BaseSSESolver):
    """The solver that averages self-consistent ensembles of the SSE, and enlarges them until their bias is small."""

    settings: ClassVar[dict[str, Report]] = BaseSSESolver.settings | {
        "ensemble": Report("realizations in one self-consistent ensemble", pooled=min, absent=0)
    }
    biases: ClassVar[dict[str, Report]] = BaseSSESolver.biases | {
        "ensemble": Report("the finite ensemble's bias in the populations")
    }

    def _plan_with_batch(self, n: int, partner_steps: int, previous: Grids | None) -> Grids:
        fixed = self.method.ensemble if previous is None else previous.batch
        if fixed is not None:
            return Grids(n, partner_steps, fixed)
        plan = Grids(n, partner_steps, FIRST_SIZE)
        while plan.batch > SMALLEST_SIZE and self._task_bytes(plan) > MOST_BYTES:
            plan = replace(plan, batch=plan.batch // 2)
        return plan

    def _circles(self, plan: Grids) -> int:
        return plan.batch // PER_CIRCLE

    def _settings(self, plan: Grids) -> dict[str, float]:
        return super()._settings(plan) | {"ensemble": plan.batch}

    def describe(self, plan: Grids) -> str:
        return f"{super().describe(plan)} with ensembles of {plan.batch}"

    def allows(self, plan: Grids) -> bool:
        return super().allows(plan) and self.method.ensemble in (None, plan.batch)

    def first_round(self, plan: Grids) -> int:
        return FIRST_ROUND

    def fewest_batches(self, plan: Grids) -> int:
        return FEWEST

    def refined(self, plan: Grids, assessment: Assessment) -> Grids | None:
        finer = super().refined(plan, assessment)
        excess = assessment.refinement("ensemble")
        if finer is not None or self.method.ensemble is not None or not excess:
            return finer
        scatter = self._scatter(assessment.estimate)[: assessment.sound].max()
        excess = max(excess, (scatter / WIDEST_SCATTER) ** 2)
        largest = min(LARGEST_SIZE, (self.request.realizations or limits.REALIZATIONS) // FEWEST)
        for factor in (8, 4, 2):
            larger = replace(plan, batch=plan.batch * factor)
            is_needed = factor <= max(2, GROWTH_MARGIN * excess)
            if is_needed and larger.batch <= largest and self._task_bytes(larger) <= MOST_BYTES:
                return larger
        return None

    def run(self, plan: Grids, streams: Streams, batches: Sequence[Batch]) -> Iterator[Tally]:
        from sse_dask.methods.sse.sampler import Sampler  # imports Numba

        sampler = Sampler(self.problem, plan, streams, circles=self._circles(plan), is_scaling=self.is_scaling)
        return map(sampler.ensemble, batches)

    def _scatter(self, estimate: Estimate) -> np.ndarray:
        """Return the standard deviation of the probabilities between ensembles, the largest at each time.

        Once they fall into different wells, halving them changes their mean no further, although it is wrong.
        """
        stderr = (estimate.stderr * self.goal.probability).max(1)
        return stderr * np.sqrt(estimate.realizations / estimate.settings["ensemble"])

    def diagnose(self, estimate: Estimate) -> Diagnosis:
        def advice(error: float) -> str:
            return (
                f"ensembles of {estimate.settings['ensemble']} bias the result by {error:.2g} or more, as happens near "
                f"the separatrix. Raise sampling.ensemble and sampling.realizations, or use {HISTORIES}."
            )

        diagnosis = super().diagnose(estimate)
        alarms = {"ensemble": self._scatter(estimate) > WIDEST_SCATTER}
        return replace(diagnosis, bias_advice=diagnosis.bias_advice | {"ensemble": advice}, bias_alarms=alarms)
