"""What the histories' tallies say: the errors, whether they hold, and which plan should follow."""

from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from sse_dask.methods import propagating
from sse_dask.methods.histories.planning import SKIPPED_EXCESS, Planning, Truncation
from sse_dask.methods.solver import Report
from sse_dask.physics.problems.responses import SpectrumProblem
from sse_dask.statistics.assessment import FLAGGED_BIAS, UNWATCHED_SLACK, Assessment
from sse_dask.statistics.diagnosis import Diagnosis, Test, is_finite, is_in_range, is_narrow
from sse_dask.statistics.estimate import Estimate
from sse_dask.statistics.tally import Tally

MANY = 24  # realizations. Needing more, a point is served sooner by the next rank, which also scatters less
PATIENCE = 16  # realizations of a rank that cannot rise, before its truncation is believed to be too large
NOISE_MARGIN = 2  # of its own standard errors widen the truncation's error bar. Four realizations can agree by chance
NEAR_MISS = 3  # a truncation under this many times the allowed one may come under it with more realizations
PARTED = 0.02  # two ranks whose states differ by this on the way to an answer cannot vouch for it
AT_FLOOR = 0.6  # of the rank. A memory with fewer states has been cut by rounding


class Judging(Planning):
    """The part of the histories' solver that reads their tallies."""

    settings: ClassVar[dict[str, Report]] = {
        "step": propagating.STEP,
        "memory_rank": Report("rank of the bath's memory", pooled=min, absent=0),
    }
    biases: ClassVar[dict[str, Report]] = {
        "truncation": Report("the error in the populations from the memory's rank and the fit of the bath"),
        "step": Report("the step's error in the populations"),
    }
    monitors: ClassVar[dict[str, Report]] = {"trace": Report("plain mean of the trace")}
    remedy: ClassVar[str] = "Shorten time.end, or loosen the tolerance."  # if the highest rank is too low

    def _reported(self, plan: Truncation) -> dict[str, float]:
        return {
            "step": max((grid.longest_step for grid in self._grids(plan)), default=np.nan),
            "memory_rank": plan.rank,
        }

    def _end_of(self, estimate: Estimate) -> float:
        return self.problem.end

    def estimate(self, plan: Truncation, tally: Tally) -> Estimate:
        settings = {name: value for name, value in self._reported(plan).items() if name in self.settings}
        plain = Estimate.plain(self.name, tally, tally.batches, settings)
        # Each error stands for the largest up to its time, since a difference may pass through 0 by chance.
        outputs = self._question(plan.end).outputs
        biases = {name: np.maximum.accumulate(np.abs(pair), 1)[:, outputs] for name, pair in plain.biases.items()}
        if not self.is_outdated(plain):
            if "step" in biases:
                channels = self.goal_for(plain).channels
                biases["step"][0] = propagating.spread_over_channels(self.problem, biases["step"][0], channels)
            difference, noise = biases["truncation"]
            missed = np.maximum.accumulate(self._in_channels(plain.sums["missed"] / tally.batches, plain.mean))
            biases["truncation"] = np.stack([np.maximum(difference, missed), noise])
        trace = np.stack([plain.mean[:, 0], plain.stderr[:, 0]])
        return replace(plain, biases=biases, monitors={"trace": trace} if self.monitors else {})

    def is_outdated(self, estimate: Estimate) -> bool:
        return "missed" not in estimate.sums

    def _in_channels(self, missed: np.ndarray, mean: np.ndarray) -> np.ndarray:
        """Return the channels' errors, from those (outputs, 2) of a population and of a coherence."""
        problem = self.problem
        if problem.probes:  # a correlation is as large as its operators, and a spectrum is off by a share of its peak
            a, b = (np.linalg.norm(operator, 2) for operator in problem.system.attached)
            size = np.abs(mean).max() if isinstance(problem, SpectrumProblem) else a * b
            return np.broadcast_to(size * missed[:, 1:], mean.shape)
        # A memory conserves the trace exactly. A trace other than 1 is therefore rounding, which all channels suffer.
        return np.maximum(missed[:, self._reads_coherence], np.abs(mean[:, :1] - 1))

    @cached_property
    def _reads_coherence(self) -> np.ndarray:
        return self._frame(self._first_end()).reads_coherence(self.problem.readout.operators).astype(int)

    def _error(self, estimate: Estimate, cause: str) -> np.ndarray:
        """Return a systematic error at each output, in units in which all variables have the same limit."""
        goal = self.goal_for(estimate)
        weights = np.maximum(goal.watched, goal.everything / UNWATCHED_SLACK)
        return (estimate.biases[cause][0] * weights).max(1)

    def _floor(self, estimate: Estimate) -> float:
        """Return the error from the fit, which changes a correlation or a spectrum by the same share as it does ρ."""
        size = np.nan_to_num(np.abs(estimate.mean).max(), posinf=0.0) if self.problem.probes else 1.0
        return float(self._frame(self._end_of(estimate)).misfit_error * size)

    def _allowed(self, estimate: Estimate) -> float:
        floor, limit = self._floor(estimate), FLAGGED_BIAS if self.request.tolerance is None else self.goal.bias
        return limit - floor if floor < limit / 2 else limit

    def _has_parted(self, estimate: Estimate) -> bool:
        return not estimate.sums.get("parting", 0.0) <= PARTED * estimate.realizations

    def _is_held(self, estimate: Estimate) -> np.ndarray:
        """Return for each output whether the memory still describes the bath."""
        is_sane = is_finite(estimate) & is_narrow(estimate, self.goal) & is_in_range(estimate, self.goal)
        is_close = self._error(estimate, "truncation") <= self._allowed(estimate)
        return is_sane & is_close & (not self._has_parted(estimate))

    def diagnose(self, estimate: Estimate) -> Diagnosis:
        misfit_error, rank = self._frame(self._end_of(estimate)).misfit_error, estimate.settings["memory_rank"]
        cannot_fit = (
            f"The bath cannot be fitted with exponentials over this run: the misfit may add an error of "
            f'{misfit_error:.1g}. Smooth its J, shorten time.end, or use sampling.method = "sse".'
        )
        remedy = "Raise or remove sampling.rank." if self.method.rank else self.remedy
        is_held = self._is_held(estimate)
        if not is_held.all():
            remedy = f"{self._frame(self._end_of(estimate)).shortfall()} {remedy}".strip()
        too_low = f"a memory of rank {rank} no longer holds the bath. {remedy}"
        return Diagnosis(
            [Test(is_held, too_low, may_be_chance=True)],
            objection=cannot_fit if misfit_error > FLAGGED_BIAS else "",
            floor=self._floor(estimate),
            floor_advice=cannot_fit,
            noise_margin=NOISE_MARGIN,
            remedy=f"A memory of rank {rank} is not enough. {remedy}",
            bias_advice={"truncation": lambda error: too_low, "step": propagating.step_advice},
        )

    def _rank_falls_short(self, assessment: Assessment) -> bool:
        estimate = assessment.estimate
        needed = estimate.realizations * assessment.shortfall**2
        is_held = self._is_held(estimate).all() and all(test.passed.all() for test in assessment.invariants)
        is_noisy = needed > MANY or (self.request.tolerance and assessment.overall_excess().max(initial=0) > NEAR_MISS)
        return not is_held or assessment.refinement("truncation") > 0 or bool(is_noisy)

    def refined(self, plan: Truncation, assessment: Assessment) -> Truncation | None:
        if assessment.diagnosis.objection:
            return None
        finer = plan
        if plan.radians and (shortening := propagating.shortening(assessment)) < 1:
            candidate = self._plan_at(plan.rank, plan.end, plan.radians * shortening)
            finer = plan if self._exceeded_limit(candidate) else candidate
        excess = np.nan_to_num(self._error(assessment.estimate, "truncation").max() / assessment.allowed, nan=np.inf)
        # Once rounding has cut a memory well below its rank, a higher one draws more histories but keeps no more.
        is_at_floor = assessment.estimate.sums["states"] < AT_FLOOR * plan.rank * assessment.estimate.realizations
        if (excess > 1 or self._rank_falls_short(assessment)) and not (is_at_floor and excess > SKIPPED_EXCESS):
            finer = self._higher_rank(finer, excess) or finer
        return None if finer == plan else finer

    def _may_be_noise(self, assessment: Assessment) -> bool:
        """Return whether the systematic errors could yet come under the limit with more realizations."""
        if assessment.estimate.realizations >= PATIENCE:
            return False
        size, noise = np.stack(list(assessment.estimate.biases.values()), 1) * assessment.goal.watched
        least = np.maximum(size - NOISE_MARGIN * noise, size / NEAR_MISS)
        return bool((least < assessment.allowed).all())

    def gives_up(self, plan: Truncation, assessment: Assessment, needed: float, cap: int) -> bool:
        if assessment.usable == assessment.outputs:
            return False
        if assessment.diagnosis.objection:
            return True
        if self.method.rank is not None:
            return self.request.tolerance is not None and assessment.estimate.realizations >= PATIENCE
        return not self._may_be_noise(assessment)
