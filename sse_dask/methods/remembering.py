"""What the methods share whose realization is one memory: how its errors are gathered, and when it holds the bath."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import ClassVar

import numpy as np

from sse_dask.frames.misses import Misses
from sse_dask.methods import propagating
from sse_dask.methods.solver import AnyPlan, Report, Solver
from sse_dask.physics.problems.problem import DynamicsProblem
from sse_dask.questions.interface import Answer
from sse_dask.statistics.assessment import FLAGGED_BIAS, UNWATCHED_SLACK, Assessment
from sse_dask.statistics.diagnosis import Diagnosis, Test, is_finite, is_in_range, is_narrow
from sse_dask.statistics.estimate import Estimate
from sse_dask.statistics.tally import Tally

FIRST_ROUND = 4  # realizations
CLEAR_EXCESS = 1.3  # the ratio of an error to the allowed one from which a pilot suffices to refine
MANY = 24  # realizations. Needing more, a point is served sooner by the next rank, which also scatters less
PATIENCE = 16  # realizations of a rank that cannot rise, before its truncation is believed to be too large
NOISE_MARGIN = 2  # of its own standard errors widen the truncation's error bar. Four realizations can agree by chance
NEAR_MISS = 3  # a truncation under this many times the allowed one may come under it with more realizations
PARTED = 0.02  # two ranks whose states differ by this on the way to an answer cannot vouch for it

RANK = Report("rank of the bath's memory", pooled=min, absent=0)
TRUNCATION = Report("the error in the populations from the memory's rank and the fit of the bath")
RELAXATION = Report("what is still changing at the end of that time")
TRACE = Report("plain mean of the trace")


class MemorySolver(Solver[DynamicsProblem, AnyPlan]):
    """A solver whose samples hold the check "truncation", and whose sums hold what the exact paths have "missed"."""

    remedy: ClassVar[str] = "Shorten time.end, or loosen the tolerance."  # if the highest rank is too low

    @property
    def cap(self) -> int | None:
        return self.request.realizations if self.request.method == self.label else None  # else it is the SSE's

    @property
    def _fewest(self) -> int:
        """The number of realizations before any verdict."""
        return FIRST_ROUND

    def first_round(self, plan: AnyPlan) -> int:
        return self._fewest

    def fewest_batches(self, plan: AnyPlan) -> int:
        return self._fewest

    @abstractmethod
    def _misfit_error(self, estimate: Estimate) -> float:
        """Return the error that the fits of the baths may add to a population."""

    @property
    @abstractmethod
    def _reads_coherence(self) -> np.ndarray:
        """For each channel, 1 if it has the error of a coherence, and 0 if it has only that of a population."""

    def _shortfall(self, estimate: Estimate) -> str:
        """Return what makes this point hard for a memory and the way out, or "" if nothing does."""
        return ""

    def _other_way(self) -> str:
        """Return a sentence that names a method which may do better here, or "" if none is known."""
        return ""

    # Gathering the errors.

    def _own_checks(self, best: Answer) -> dict[str, np.ndarray]:
        """Return the question's checks, with the change that it can only bound."""
        if not best.to_come:
            return best.checks
        unseen = self._in_channels(np.full((1, 2), best.to_come), best.values)
        return best.checks | {"relaxation": np.abs(best.checks["relaxation"]) + unseen}

    def _missed(self, misses: Misses, end: float) -> np.ndarray:
        """Return the errors of a population and of a coherence that the exact paths reveal, as (outputs or 1, 2)."""
        if not self.problem.is_steady:
            return misses.up_to(self.problem.times)
        if self.problem.is_spectrum:
            return misses.up_to(np.array([end]))
        return np.maximum(misses.late(end), misses.up_to(self.problem.labels))

    def _gathered(self, tally: Tally, settings: dict[str, float], outputs: np.ndarray) -> Estimate:
        """Return the estimate, given the rows of the checks that are outputs."""
        plain = Estimate.plain(self.name, tally, tally.batches, settings)
        # Each error stands for the largest up to its time, since a difference may pass through 0 by chance.
        biases = {name: np.maximum.accumulate(np.abs(pair), 1)[:, outputs] for name, pair in plain.biases.items()}
        if not self.is_outdated(plain):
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
        if not problem.is_about_rho:
            return np.broadcast_to(problem.error_scale(mean) * missed[:, 1:], mean.shape)
        # A memory conserves the trace exactly. A trace other than 1 is therefore rounding, which all channels suffer.
        return np.maximum(missed[:, self._reads_coherence], np.abs(mean[:, :1] - 1))

    # Judging them.

    def _error(self, estimate: Estimate, cause: str) -> np.ndarray:
        """Return a systematic error at each output, in units in which all variables have the same limit."""
        goal = self.goal_for(estimate)
        weights = np.maximum(goal.watched, goal.everything / UNWATCHED_SLACK)
        return (estimate.biases[cause][0] * weights).max(1)

    def _floor(self, estimate: Estimate) -> float:
        """Return the error from the fit, which changes a correlation or a spectrum by the same share as it does ρ."""
        is_share = self.problem.is_about_rho or self.problem.channels.relative  # and not in the answer's own unit
        size = 1.0 if is_share else np.nan_to_num(np.abs(estimate.mean).max(), posinf=0.0)
        return float(self._misfit_error(estimate) * size)

    @property
    def _limit(self) -> float:
        return FLAGGED_BIAS if self.request.tolerance is None else self.goal.bias

    def _allowed(self, estimate: Estimate) -> float:
        floor = self._floor(estimate)
        return self._limit - floor if floor < self._limit / 2 else self._limit

    def _has_parted(self, estimate: Estimate) -> bool:
        """Return whether a memory and its cut part on the way, or lack a large part of the bath in a steady state.

        That part may be all of the answer at these outputs.
        """
        missed = np.max(estimate.sums.get("missed", 0.0)) if self.problem.is_steady else 0.0
        return not np.maximum(estimate.sums.get("parting", 0.0), missed) <= PARTED * estimate.realizations

    def _is_held(self, estimate: Estimate) -> np.ndarray:
        """Return for each output whether the memory still describes the bath."""
        is_sane = is_finite(estimate) & is_narrow(estimate, self.goal) & is_in_range(estimate, self.goal)
        is_close = self._error(estimate, "truncation") <= self._allowed(estimate)
        return is_sane & is_close & (not self._has_parted(estimate))

    def _is_relaxed(self, estimate: Estimate) -> bool:
        return bool(self._error(estimate, "relaxation").max() <= self._allowed(estimate))

    def _diagnosis(self, estimate: Estimate, advice: dict[str, Callable[[float], str]]) -> Diagnosis:
        """Return the diagnosis, given the advice on each systematic error but the truncation and the relaxation."""
        misfit_error, rank = self._misfit_error(estimate), estimate.settings["memory_rank"]
        cannot_fit = (
            f"The bath cannot be fitted with exponentials over this run: the misfit may add an error of "
            f'{misfit_error:.1g}. Smooth its J, shorten time.end, or use sampling.method = "sse".'
        )
        remedy = "Raise or remove sampling.rank." if self.method.rank else self.remedy
        is_held = self._is_held(estimate)
        if not is_held.all():
            remedy = f"{self._shortfall(estimate)} {remedy} {self._other_way()}".strip()
        too_low = f"a memory of rank {rank} no longer holds the bath. {remedy}"
        diagnosis = Diagnosis(
            [Test(is_held, too_low, may_be_chance=True)],
            objection=cannot_fit if misfit_error > FLAGGED_BIAS else "",
            floor=self._floor(estimate),
            floor_advice=cannot_fit,
            noise_margin=NOISE_MARGIN,
            remedy=f"A memory of rank {rank} is not enough. {remedy}",
            bias_advice={"truncation": lambda error: too_low} | advice,
        )
        return self._of_steady_state(diagnosis, estimate) if self.problem.is_steady else diagnosis

    def _of_steady_state(self, diagnosis: Diagnosis, estimate: Estimate) -> Diagnosis:
        unreached = (
            f"the steady state is not reached by t = {estimate.settings['relaxation_window']:.3g}. The system may be "
            "localized, relax too slowly, or keep oscillating. Follow it with simulate, or find the thermal state with "
            "equilibrate."
        )
        if self.problem.question == "spectrum":
            unreached += " A slow tail of the correlation matters most near ω = 0, so leaving that out may help."
        elif self.problem.is_spectrum:
            unreached += " If a line has no width, give it a lifetime with a Lindblad term (collapse)."
        (held,), outputs = diagnosis.tests, len(estimate.mean)
        tests = [
            Test(np.full(outputs, self._is_relaxed(estimate)), unreached, may_be_chance=True),
            replace(held, passed=np.full(outputs, held.passed.all())),
        ]
        if not held.passed.all() and self._shortfall(estimate):  # then it is the memory that keeps it from relaxing
            tests.reverse()
        return replace(
            diagnosis,
            tests=tests,
            bias_advice=diagnosis.bias_advice | {"relaxation": lambda _: unreached},
            remark=propagating.remark(self.problem, estimate),
        )

    def _is_too_early(self, estimate: Estimate, excess: float) -> bool:
        """Return whether this is a pilot whose error, as a multiple of the allowed one, does not yet decide."""
        return estimate.realizations < self._fewest and excess < CLEAR_EXCESS

    def _rank_falls_short(self, assessment: Assessment) -> bool:
        estimate = assessment.estimate
        needed = estimate.realizations * assessment.shortfall**2
        is_held = self._is_held(estimate).all() and all(test.passed.all() for test in assessment.invariants)
        is_noisy = needed > MANY or (self.request.tolerance and assessment.overall_excess().max(initial=0) > NEAR_MISS)
        return not is_held or assessment.refinement("truncation") > 0 or bool(is_noisy)

    def _may_be_noise(self, assessment: Assessment) -> bool:
        """Return whether the systematic errors could yet come under the limit with more realizations."""
        if assessment.estimate.realizations >= PATIENCE:
            return False
        size, noise = np.stack(list(assessment.estimate.biases.values()), 1) * assessment.goal.watched
        least = np.maximum(size - NOISE_MARGIN * noise, size / NEAR_MISS)
        return bool((least < assessment.allowed).all())

    def gives_up(self, plan: AnyPlan, assessment: Assessment, needed: float, cap: int) -> bool:
        if assessment.usable == assessment.outputs:
            return False
        if assessment.diagnosis.objection:
            return True
        if self.method.rank is not None:
            return self.request.tolerance is not None and assessment.estimate.realizations >= PATIENCE
        return not self._may_be_noise(assessment)
