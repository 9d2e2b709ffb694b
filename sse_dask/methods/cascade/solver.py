"""The cascade's solver. A realization is one first memory with its cascade, and three coarser ones that check it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import ClassVar, cast

import numpy as np

from sse_dask.costs import Shared
from sse_dask.methods import propagating, remembering
from sse_dask.methods.cascade.planning import Planning, Settings
from sse_dask.methods.solver import Batch, Report
from sse_dask.physics.models.rates import mixing_rate
from sse_dask.physics.problems.responses import CorrelationProblem, SpectrumProblem
from sse_dask.propagation.cascade.propagator import Cascade
from sse_dask.questions import late
from sse_dask.questions.dynamics import CorrelationQuestion, DynamicsQuestion
from sse_dask.questions.interface import Answer
from sse_dask.statistics.assessment import Assessment
from sse_dask.statistics.diagnosis import Diagnosis
from sse_dask.statistics.estimate import Estimate
from sse_dask.statistics.tally import Tally
from sse_dask.streams import Streams

CURES = {"truncation": "rank", "reduction": "size", "fock": "fock_states"}  # the setting that lowers each error
# Of the largest error. The noise of the reduction shows in the other two checks, so a smaller one may be no more.
RIVAL = 0.5
FOCK_STRIDE = 4  # that error hardly depends on the first memory, so after the pilot few realizations measure it
LOOK_BACK = 3  # the factor by which a time may precede the first output, and still count for the errors of the octaves
ENOUGH = 6  # realizations, by which all systematic errors with their noise should fit their common limit
FAR_OFF = 10  # a truncation that is this many times too large skips a rank
HIGH_RANK, LOST = 112, 0.1  # if such a memory and its cut part by so much, no higher one meets a tolerance
FIRST_WAIT = 16  # over the rate of tunnelling or decay


class CascadeSolver(Planning):
    """The solver for ρ(t)."""

    settings: ClassVar[dict[str, Report]] = {
        "memory_rank": remembering.RANK,
        "cascade_size": Report("number of states to which the cascade is reduced", pooled=min, absent=0),
        "fock_states": Report("largest number of Fock states of the cascade's octaves", pooled=min, absent=0),
    }
    biases: ClassVar[dict[str, Report]] = {
        "truncation": remembering.TRUNCATION,
        "reduction": Report("the error in the populations from the size of the cascade"),
        "fock": Report("the error in the populations from the Fock states of the cascade's octaves"),
    }
    monitors: ClassVar[dict[str, Report]] = {"trace": remembering.TRACE}

    # Sampling.

    @cached_property
    def _question(self) -> DynamicsQuestion | CorrelationQuestion:
        question = propagating.question_of(self.problem, self.problem.end, self._frame.fast)
        assert isinstance(question, DynamicsQuestion | CorrelationQuestion)
        return question

    @property
    def _outputs(self) -> np.ndarray:
        return self._question.outputs

    @cached_property
    def _is_near_outputs(self) -> np.ndarray | bool:
        """For each row of an answer, whether it counts. What a much earlier window lacks has died out by then."""
        if self.problem.is_steady:
            return True
        times = self._question.passes()[-1].times
        asked = times[self._outputs]
        return (LOOK_BACK * times >= asked[asked > 0].min(initial=times[-1]))[:, None] | (times == 0)[:, None]

    def _end(self, plan: Settings, cascade: Cascade) -> float:
        return self.problem.end

    def _answer_from(self, cascade: Cascade, rho: np.ndarray, end: float) -> Answer:
        return self._question.answer(cascade, rho)

    def _answer(self, cascade: Cascade, end: float) -> Answer:
        first, *others = (self._answer_from(cascade, rho, end) for rho in self._frame.starts)
        return sum(others, first)

    def shared(self, plan: Settings, streams: Streams, index: int) -> Shared:
        return self._frame.memories(plan.rank, streams, index)

    def run(self, plan: Settings, streams: Streams, batches: Sequence[Batch]) -> Iterator[Tally]:
        return (self._tally(plan, batch) for batch in batches)

    @np.errstate(all="ignore")  # overflow is a finding, which the assessment reports
    def _tally(self, plan: Settings, batch: Batch) -> Tally:
        ((memory, cut),), frame = cast(list, batch.shared), self._frame
        resolution, smaller, with_fewer_quanta = self._resolutions(plan)
        stage = frame.first_stage(memory, resolution)
        cascade = Cascade(stage, resolution)
        end = self._end(plan, cascade)
        best, missed = self._answer(cascade, end), self._missed(frame.misses(memory, cascade, end), end)
        at_lower_rank = self._answer(Cascade(frame.first_stage(cut, resolution), resolution), end)

        checks, counts = dict(self._own_checks(best)), self._is_near_outputs
        is_population = False if self.problem.probes else self._reads_coherence == 0  # whose error lasts
        checks["truncation"] = (at_lower_rank.values - best.values) * (counts | is_population)
        checks["reduction"] = (self._answer(Cascade(stage, smaller), end).values - best.values) * counts
        if batch.index < self.pilot(plan) or batch.index % FOCK_STRIDE == 0:
            checks["fock"] = (self._answer(Cascade(stage, with_fewer_quanta), end).values - best.values) * counts
        sums = {"missed": missed, "end": np.array(end), "to_come": np.array(best.to_come)}
        if best.track is not None and at_lower_rank.track is not None:
            sums["parting"] = np.array(np.abs(best.track - at_lower_rank.track).max())
        return Tally.of_sample(batch.index, best.values[self._outputs], checks, sums)

    # Judging.

    def estimate(self, plan: Settings, tally: Tally) -> Estimate:
        settings = {"memory_rank": plan.rank, "cascade_size": plan.size, "fock_states": plan.fock_states}
        window = {"relaxation_window": float(tally.sums["end"]) / tally.batches} if self.problem.is_steady else {}
        estimate = self._gathered(tally, settings | window, self._outputs)
        if tally.batches < self.fewest_batches(plan):
            return estimate
        # A first memory and its cut can share a bias. That has not been seen to exceed the scatter of single memories.
        error, noise = estimate.biases["truncation"]
        scatter = np.maximum.accumulate(estimate.stderr * np.sqrt(tally.batches))
        return replace(estimate, biases=estimate.biases | {"truncation": np.stack([np.maximum(error, scatter), noise])})

    def _misfit_error(self, estimate: Estimate) -> float:
        return self._frame.misfit_error

    @cached_property
    def _reads_coherence(self) -> np.ndarray:
        return self._frame.reads_coherence(self.problem.readout.operators).astype(int)

    def _other_way(self) -> str:
        return "The error may also come from the cascade, so raise or remove its size." if self.method.size else ""

    def diagnose(self, estimate: Estimate) -> Diagnosis:
        def advice(cause: str, what: str) -> Callable[[float], str]:
            remedy = f"Raise or remove its {CURES[cause]}." if getattr(self.method, CURES[cause]) else self.remedy
            return lambda error: f"a cascade {what} leaves an error of {error:.2g}. {remedy}"

        size, quanta = estimate.settings["cascade_size"], estimate.settings["fock_states"]
        phrases = {"reduction": f"of size {size}", "fock": f"with {quanta} Fock states"}
        return self._diagnosis(estimate, {cause: advice(cause, what) for cause, what in phrases.items()})

    def refined(self, plan: Settings, assessment: Assessment) -> Settings | None:
        """Raise the setting whose error is the largest, and with it any whose error is too large and not far behind."""
        estimate = assessment.estimate
        if assessment.diagnosis.objection or self._is_hopeless(plan, estimate):
            return None
        excess = {
            cause: np.nan_to_num(self._error(estimate, cause).max() / self._allowed(estimate), nan=np.inf)
            for cause in CURES
        }
        if self._is_too_early(estimate, max(excess.values())):
            return None
        short = [cause for cause in CURES if excess[cause] > 1 or assessment.refinement(cause)]
        if self._has_parted(estimate) or (not short and self._rank_falls_short(assessment)):
            short.append("truncation" if self._has_parted(estimate) else max(excess, key=excess.__getitem__))
        if not short and assessment.overall_excess().max(initial=0) > max(ENOUGH / estimate.realizations, 1):
            bars = assessment.systematic  # a check that scatters widely would need too many realizations
            short.append(max(CURES, key=lambda cause: (bars[cause] * assessment.goal.everything).max()))
        finer, largest = plan, 0.0
        for cause in sorted(set(short), key=lambda cause: (-excess[cause], cause)):
            if excess[cause] >= RIVAL * largest and (raised := self._raised(finer, CURES[cause])):
                skipped = self._raised(raised, "rank") if cause == "truncation" and excess[cause] > FAR_OFF else None
                finer, largest = skipped or raised, max(largest, excess[cause])
        return None if finer == plan else finer

    def _is_hopeless(self, plan: Settings, estimate: Estimate) -> bool:
        """Return whether the state never comes to rest, or moves at a rate that a high rank does not resolve."""
        if self.problem.is_steady and estimate.sums["to_come"] > estimate.realizations / 2:
            return True
        return plan.rank >= HIGH_RANK and not estimate.sums.get("parting", 0.0) <= LOST * estimate.realizations

    def gives_up(self, plan: Settings, assessment: Assessment, needed: float, cap: int) -> bool:
        return self._is_hopeless(plan, assessment.estimate) or super().gives_up(plan, assessment, needed, cap)


class CorrelationSolver(CascadeSolver):
    """The solver for a correlation after a given wait, which has no trace to watch."""

    monitors: ClassVar[dict[str, Report]] = {}
    remedy = "Loosen the tolerance."


class SteadyStateSolver(CorrelationSolver):
    """The solver for all that is asked of the steady state. Each realization finds how long it has to wait."""

    settings: ClassVar[dict[str, Report]] = CascadeSolver.settings | {"relaxation_window": propagating.WINDOW}
    biases: ClassVar[dict[str, Report]] = CascadeSolver.biases | {"relaxation": remembering.RELAXATION}

    @cached_property
    def _late(self) -> late.LateQuestion:
        problem, fast = self.problem, self._frame.fast
        system = problem.system
        shortest = min(FIRST_WAIT / min(mixing_rate(system, 1.0) or fast, fast), self._longest_wait)
        if isinstance(problem, SpectrumProblem):
            return late.LateSpectrumQuestion(system, fast, shortest, problem.labels)
        if isinstance(problem, CorrelationProblem):  # a state holds no slower octave than its age has needed
            return late.LateCorrelationQuestion(system, fast, max(shortest, 4 * problem.end), problem.labels)
        return late.LateStateQuestion(system, fast, shortest, problem.readout.operators)

    @property
    def _outputs(self) -> np.ndarray:
        return self._late.outputs

    def _end(self, plan: Settings, cascade: Cascade) -> float:
        return self._late.wait(cascade, self._frame.starts, plan.settled, self._longest_wait)

    def _answer_from(self, cascade: Cascade, rho: np.ndarray, end: float) -> Answer:
        return self._late.answer(cascade, rho, end)
