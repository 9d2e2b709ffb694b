"""The decision at the end of each round: to stop, to sample on, or to start again with a finer plan.

Every decision is a function of the batches so far and of the run's settings. None depends on timing, so the result
is the same on any scheduler and after any interruption.
"""

import math
from dataclasses import replace

import numpy as np

from sse_dask import limits
from sse_dask.methods.registry import is_clearly_sooner
from sse_dask.methods.solver import Solver
from sse_dask.results.record import Progress
from sse_dask.statistics.assessment import Assessment
from sse_dask.statistics.verdict import Verdict

GROWTH = 8  # the most that a round multiplies the count by, since an early standard error can be far off
BLIND_GROWTH = 4  # the factor on the count where the standard error says nothing about what is needed
MARGIN = 1.03  # the factor on the count that seems to be needed, so that the next round is likely the last
BIAS_GROWTH = 1.25  # the factor on the count while only the measure of a systematic error is too noisy
CHECK_NOISE = 1 / 8  # the noise that checking fewer batches may leave in a systematic error, over the standard error
SIGNIFICANT_BITS = 4


def spacing(batches: int) -> int:
    """Return the distance, near ``batches``, between the counts at which a round may end.

    Those counts have four significant bits. So a block of this size can run ahead of the rounds and never straddle the
    end of one.

    >>> spacing(15), spacing(100)
    (1, 8)
    """
    return 2 ** max(batches.bit_length() - SIGNIFICANT_BITS, 0)


def _round_end(batches: float) -> int:
    count = math.ceil(min(batches, limits.REALIZATIONS))
    return math.ceil(count / spacing(count)) * spacing(count)


class Rules:
    """The stopping rules for one solver, that is, for one method at one point."""

    def __init__(self, solver: Solver) -> None:
        self.solver, self.tolerance = solver, solver.request.tolerance

    def start(self) -> Progress:
        return Progress.starting(self.solver, self.solver.first_plan())

    def cap(self, progress: Progress) -> int:
        """Return the largest number of batches that the current plan may run."""
        plan = progress.plan(self.solver)
        realizations = self.solver.cap or limits.REALIZATIONS
        return max(math.ceil(realizations / self.solver.batch_size(plan)), self.solver.fewest_batches(plan))

    def assess(self, progress: Progress) -> Assessment:
        return self.solver.assess(progress.estimate(self.solver))

    def needed(self, progress: Progress, assessment: Assessment) -> float:
        """Return the number of batches that the goal seems to need."""
        if self.tolerance is None:
            return self.cap(progress)
        if math.isinf(assessment.stderr) and progress.batches == 1:  # a single sample has no scatter
            return self.solver.fewest_batches(progress.plan(self.solver))
        return progress.batches * assessment.shortfall**2

    def review(self, progress: Progress, assessment: Assessment) -> Progress | Verdict:
        """Return the progress with which the next round starts, or the final verdict.

        If the plan changes, that progress holds no batches.
        """
        solver, plan = self.solver, progress.plan(self.solver)
        finer = solver.refined(plan, assessment)
        if finer is not None:
            return Progress.starting(solver, finer)
        done, needed, cap = progress.batches, self.needed(progress, assessment), self.cap(progress)
        if done < min(solver.fewest_batches(plan), cap):
            return replace(progress, target=_round_end(solver.fewest_batches(plan)))
        if done >= cap or solver.gives_up(plan, assessment, needed, cap):
            return assessment.verdict()
        stride = self._stride(assessment) if done == solver.first_round(plan) else progress.stride
        if self.tolerance is None or assessment.is_wild:
            return replace(progress, target=_round_end(BLIND_GROWTH * done), stride=stride)
        if needed > done:
            return replace(progress, target=_round_end(min(MARGIN * needed, GROWTH * done)), stride=stride)
        verdict = assessment.verdict()
        if verdict.status == "budget":  # only a systematic error is still in doubt, so every batch is checked
            return replace(progress, target=_round_end(BIAS_GROWTH * done), stride=1)
        return verdict

    def is_outrun(self, progress: Progress, assessment: Assessment, other: Solver) -> bool:
        """Return whether another solver, starting from nothing, is forecast to meet the goal clearly sooner."""
        needed = self.needed(progress, assessment)
        if self.solver.request.method != "auto":  # the default keeps to a cap that it was given
            needed = min(needed, self.cap(progress))
        seconds = (needed - progress.batches) * self.solver.cost(progress.plan(self.solver)).seconds
        return is_clearly_sooner(other, seconds)

    def _stride(self, assessment: Assessment) -> int:
        """Return the stride, a power of two. From now on, one batch in that many is checked for systematic errors."""
        estimate, sound, watched = assessment.estimate, assessment.sound, self.solver.goal.watched
        noise = max(((bias[1, :sound] * watched).max(initial=0) for bias in estimate.biases.values()), default=0)
        if not noise > 0:
            return 1
        stderr = (estimate.stderr[:sound] * watched).max(initial=0)
        affordable = np.clip((CHECK_NOISE * stderr / noise) ** 2, 1, self.solver.longest_stride)
        return 2 ** int(np.log2(affordable))
