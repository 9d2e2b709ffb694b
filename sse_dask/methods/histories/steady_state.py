"""The histories' solver for all that is asked of the steady state: itself, a correlation in it, and a spectrum."""

from functools import cached_property
from typing import ClassVar

import numpy as np

from sse_dask.frames.interface import MOST_EIGENVALUES
from sse_dask.frames.registry import frame_named
from sse_dask.memory.scales import fastest_scale
from sse_dask.methods import propagating, remembering
from sse_dask.methods.histories.planning import Truncation
from sse_dask.methods.histories.solver import CorrelationSolver
from sse_dask.methods.solver import Report
from sse_dask.physics.models.conservation import without_dying_elements
from sse_dask.physics.models.rates import mixing_rate
from sse_dask.physics.models.system import System
from sse_dask.physics.problems.responses import SpectrumProblem
from sse_dask.statistics.assessment import Assessment
from sse_dask.statistics.estimate import Estimate
from sse_dask.statistics.tally import power_of_two

FIRST_LENGTH = 64  # over the rate of tunnelling or decay: the time in which the steady state is first sought
WEAK_LENGTH = 32  # over the golden rule's slowest rate, at half of which a coherence decays
FIRST_LONGEST = 2**24  # over the bath's fastest scale. Slow tunnelling or decay gives no better guess than that
FAR_OFF = 0.05  # of the answer. Once less than this is still changing, that time only doubles
FAR_GROWTH = (4, 32)  # the least and the most by which it grows until then
DECAYED = 8  # e-foldings of the slowest mode within it, which that growth aims at
LONGEST = 2**40  # over the bath's fastest scale
CLEAR_LEAD = 3  # an error from the time is mended first if it is this many times its noise and that from the rank


class SteadyStateSolver(CorrelationSolver):
    """A memory holds only up to its horizon, so the plan lengthens until the state has come to rest by then."""

    settings: ClassVar[dict[str, Report]] = {
        "memory_rank": remembering.RANK,
        "relaxation_window": propagating.WINDOW,
    }
    biases: ClassVar[dict[str, Report]] = {
        "truncation": remembering.TRUNCATION,
        "relaxation": remembering.RELAXATION,
    }
    most_modes: ClassVar[int] = 2 * MOST_EIGENVALUES

    # Planning.

    @cached_property
    def _tunnelling(self) -> float:
        return mixing_rate(self.problem.system, 1.0)

    @cached_property
    def _fast(self) -> float:
        return fastest_scale((bath for bath, _ in self.problem.system.felt_baths), 1.0)

    def _system(self) -> System:
        """Return the system without the coherences that surely die out, so that no window has to wait for those."""
        return without_dying_elements(self.problem.system)

    @cached_property
    def _weak_window(self) -> float:
        """The window that the golden rule asks for at weak coupling, which saves the shorter ones on the way."""
        rate = frame_named(self.frame).expected_relaxation(self.problem.system)
        return WEAK_LENGTH / rate if WEAK_LENGTH * self._fast < LONGEST * rate else 0.0

    def _first_end(self) -> float:
        slowest = min(self._tunnelling or self._fast, self._fast)
        end = FIRST_LENGTH / (slowest if FIRST_LENGTH * self._fast < FIRST_LONGEST * slowest else self._fast)
        return max(end, self._weak_window, self._least_window)

    @cached_property
    def _least_window(self) -> float:
        return 0.0 if isinstance(self.problem, SpectrumProblem) else 2 * self.problem.end

    def _plan_at(self, rank: int, end: float, radians: float = 0.0) -> Truncation:
        return Truncation(rank, 0.0, end, end)

    def _exceeded_limit(self, plan: Truncation) -> str:
        if (modes := self._frame(plan.end).state_size(plan.rank)) > self.most_modes:
            return f"The steady state of this model needs {modes:,} modes. Use fewer levels."
        return super()._exceeded_limit(plan)

    def describe(self, plan: Truncation) -> str:
        return f"rank {plan.rank} up to t = {plan.end:.3g}"

    def refined(self, plan: Truncation, assessment: Assessment) -> Truncation | None:
        """Mend only the larger of the two errors at once, since a longer time needs a higher rank."""
        estimate = assessment.estimate
        is_relaxed = self._is_relaxed(estimate) and not assessment.refinement("relaxation")
        if is_relaxed or self._has_parted(estimate) or assessment.diagnosis.objection:
            return super().refined(plan, assessment)
        (changing, noise), truncation = estimate.biases["relaxation"].max((1, 2)), estimate.biases["truncation"][0]
        leads = changing > CLEAR_LEAD * truncation.max() or self._is_held(estimate).all()
        if not (self._is_far_off(estimate) or (leads and changing > CLEAR_LEAD * noise)):
            finer = super().refined(plan, assessment)
            return finer if finer or self._may_be_noise(assessment) else self._higher_rank(plan, 1)
        return self._longer(plan, estimate)

    def _is_far_off(self, estimate: Estimate) -> bool:
        size = 1.0 if self.problem.is_about_rho else np.abs(estimate.mean).max()
        return not estimate.biases["relaxation"][0].max() < FAR_OFF * size

    def _longer(self, plan: Truncation, estimate: Estimate) -> Truncation | None:
        decayed = np.nan_to_num(estimate.sums["decayed"] / estimate.realizations)
        growth = power_of_two(np.clip(DECAYED / max(decayed, 1e-9), *FAR_GROWTH)) if self._is_far_off(estimate) else 2
        end = min(growth * plan.end, LONGEST / self._fast)
        return self._plan_at(plan.rank, end, plan.radians) if end > plan.end else None

    # Judging.

    def _reported(self, plan: Truncation) -> dict[str, float]:
        return super()._reported(plan) | {"relaxation_window": plan.end}

    def _end_of(self, estimate: Estimate) -> float:
        return estimate.settings["relaxation_window"]
