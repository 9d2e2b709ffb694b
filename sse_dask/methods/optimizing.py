"""The solver of ``optimize``. It searches for a pulse on a few memories, and then measures that on fresh ones.

The search runs in *legs*. Each is a plan, whose batch i continues from first guess i. So the guesses run side by side,
and a store holds how far each has come. The measurement is left to a method's ordinary solver.
"""

import dataclasses
import json
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, ClassVar

import numpy as np

from sse_dask.costs import Cost, Shared
from sse_dask.methods import search
from sse_dask.methods.search import Found
from sse_dask.methods.solver import Batch, Plan, Report, Solver
from sse_dask.physics.models.system import System
from sse_dask.physics.problems.control import AMPLITUDE, ControlProblem
from sse_dask.propagation.control import with_slices
from sse_dask.propagation.grid import StepRule
from sse_dask.propagation.interface import Parts
from sse_dask.statistics.assessment import Assessment
from sse_dask.statistics.diagnosis import Diagnosis
from sse_dask.statistics.estimate import Estimate
from sse_dask.statistics.tally import GROUPS, Tally
from sse_dask.streams import Streams

LEG_SECONDS = 10.0  # that a leg is forecast to take. The optimizer forgets its curvature between two legs
LEG_EVALUATIONS = (50, 500)  # the least and the most
EVALUATION_SHARE = 0.1  # of the time of a batch of the measurement, whose memories are larger and whose steps shorter
MOST_REPEATS, REPEAT_EVALUATIONS = 2, 20  # of a search that the measurement has not confirmed, and in each of those
IMMATERIAL = 0.01  # of the infidelity: by so much a search may misjudge its pulse, whatever the tolerance
SEARCH_SHARE, USUAL_EVALUATIONS = 0.8, 80  # for the progress bar and for forecasts

REPORTS = {
    AMPLITUDE: Report("control amplitude", "energy", dims=("control", "slice")),
    "search_fidelity": Report("fidelity on the search's own memories", dims=("guess",)),
    "evaluations": Report("evaluations of the gradient", dims=("guess",)),
}


@dataclass(frozen=True)
class Stage(Plan):
    """A leg of the search, or the measurement. Its texts are JSON, since a plan holds only numbers and strings."""

    settings: str  # the plan of the ordinary solver
    standing: str  # what has been found from each first guess
    tolerance: float  # for which the searches have settled
    limit: int  # on the evaluations of each
    chosen: int = -1  # the guess that is measured, or that alone is searched again
    is_measuring: bool = False
    repeats: int = 0

    @cached_property
    def found(self) -> list[Found]:
        return [Found(np.array(pulse), *rest) for pulse, *rest in json.loads(self.standing)]

    def having(self, found: Sequence[Found]) -> "Stage":
        return replace(self, standing=json.dumps([[each.pulse.tolist(), *each[1:]] for each in found]))


def _text(plan: Plan) -> str:
    return json.dumps(dataclasses.asdict(plan))


def _as_row(found: Found) -> np.ndarray:
    return np.r_[found.pulse.ravel(), found[1:], 1.0]


class Optimizing(Solver[ControlProblem, Stage]):
    """A subclass names the ``measuring`` solver, and supplies the propagators on which the search runs."""

    plan_type = Stage
    measuring: ClassVar[type[Solver]]
    most_evaluations: ClassVar[int]  # unless the user says otherwise

    @property
    @abstractmethod
    def _least_gain(self) -> float:
        """The rise of the fidelity for which a search goes on."""

    def _search_memories(self, stage: Stage, streams: Streams) -> Shared | None:
        return None

    @abstractmethod
    def _propagators(self, system: System, stage: Stage, memories: Any) -> Sequence[Parts]:
        """Return the parts of each memory, with steps that come from ``_sliced``."""

    def _sliced(self, rule: StepRule, stage: Stage) -> StepRule:
        """A search takes the longer steps of a measurement's check, unless that has misled it."""
        return with_slices(rule.halved() if stage.repeats else rule, self.problem.end, self.problem.guesses.shape[-1])

    @cached_property
    def _for_pulse(self) -> Any:
        def solver(pulse: bytes) -> Solver:
            problem = self.problem.measuring(np.frombuffer(pulse).reshape(self.problem.guesses.shape[1:]))
            return self.measuring(self.method, problem, self.request)

        return lru_cache(4)(solver)

    @cached_property
    def _first(self) -> Any:
        """The ordinary solver of the first guess."""
        return self._for_pulse(self.problem.guesses[0].tobytes())

    def _ordinary(self, stage: Stage) -> tuple[Any, Any]:
        """Return the ordinary solver and its plan."""
        solver = self._for_pulse(stage.found[stage.chosen].pulse.tobytes()) if stage.is_measuring else self._first
        return solver, solver.plan_type(**json.loads(stage.settings))

    name = property(lambda self: self._first.name)
    label = property(lambda self: self._first.label)
    title = property(lambda self: self._first.title)
    frame = property(lambda self: self._first.frame)
    cap = property(lambda self: self._first.cap)
    is_worth_trying = property(lambda self: self._first.is_worth_trying)

    # Planning.

    def _next(self, stage: Stage) -> Stage:
        """Return another leg if any search is still open, and else the measurement of the best pulse."""
        if not stage.repeats and any(map(self._is_open, stage.found)):
            return replace(stage, is_measuring=False)
        chosen = stage.chosen if stage.repeats else np.nan_to_num([each.fidelity for each in stage.found]).argmax()
        solver, plan = self._for_pulse(stage.found[chosen].pulse.tobytes()), self._ordinary(stage)[1]
        plan = solver.first_plan_after(plan) if stage.repeats else solver.first_plan()
        return replace(stage, settings=_text(plan), chosen=int(chosen), is_measuring=True)

    @property
    def _limit(self) -> int:
        """The most evaluations for one guess. Several guesses need one each to be compared."""
        given = self.most_evaluations if self.problem.evaluations is None else self.problem.evaluations
        return max(given, len(self.problem.guesses) > 1)

    def _is_open(self, found: Found) -> bool:
        return not found.is_settled and found.evaluations < self._limit

    def first_plan(self) -> Stage:
        stage = Stage(_text(self._first.first_plan()), "", self.goal.bias, self._limit)
        return self._next(stage.having(list(map(Found, self.problem.guesses))))

    def allows(self, plan: Stage) -> bool:
        solver, settings = self._ordinary(plan)
        return solver.allows(settings)

    def is_interim(self, plan: Stage) -> bool:
        return not plan.is_measuring

    def share_done(self, plan: Stage, share: float) -> float:
        if plan.is_measuring:
            return SEARCH_SHARE + (1 - SEARCH_SHARE) * share
        done = np.mean([each.evaluations for each in plan.found]) + share * self._leg_length(plan)
        return float(SEARCH_SHARE * done / (done + USUAL_EVALUATIONS))

    def describe(self, plan: Stage) -> str:
        solver, settings = self._ordinary(plan)
        return solver.describe(settings) if plan.is_measuring else "a search"

    def _batches(self, name: str, stage: Stage) -> int:
        solver, plan = self._ordinary(stage)
        return getattr(solver, name)(plan) if stage.is_measuring else len(stage.found)

    def first_round(self, plan: Stage) -> int:
        return self._batches("first_round", plan)

    def pilot(self, plan: Stage) -> int:
        return self._batches("pilot", plan)

    def fewest_batches(self, plan: Stage) -> int:
        return self._batches("fewest_batches", plan)

    def gives_up(self, plan: Stage, assessment: Assessment, needed: float, cap: int) -> bool:
        solver, settings = self._ordinary(plan)
        return solver.gives_up(settings, assessment, needed, cap)

    def _leg_length(self, stage: Stage) -> int:
        if stage.repeats:
            return REPEAT_EVALUATIONS
        solver, plan = self._ordinary(stage)
        return int(np.clip(LEG_SECONDS / max(EVALUATION_SHARE * solver.cost(plan).seconds, 1e-9), *LEG_EVALUATIONS))

    def cost(self, plan: Stage) -> Cost:
        solver, settings = self._ordinary(plan)
        cost = solver.cost(settings)
        return (
            cost
            if plan.is_measuring
            else replace(cost, seconds=EVALUATION_SHARE * cost.seconds * self._leg_length(plan))
        )

    @property
    def _search_batches(self) -> float:
        """The usual cost of the search, in batches of the measurement."""
        return EVALUATION_SHARE * len(self.problem.guesses) * min(self._limit, USUAL_EVALUATIONS)

    def expected_seconds(self) -> float:
        solver = self._first
        return solver.expected_seconds() + self._search_batches * solver.cost(solver.first_plan()).seconds

    def for_a_pilot(self) -> tuple[Solver, float]:
        measuring = self.problem.measuring(self.problem.guesses[0])
        return type(self)(self.method, measuring, self.request), self._search_batches

    # Sampling.

    def shared(self, plan: Stage, streams: Streams, index: int) -> Shared | None:
        solver, settings = self._ordinary(plan)
        return solver.shared(settings, streams, index) if plan.is_measuring else self._search_memories(plan, streams)

    def run(self, plan: Stage, streams: Streams, batches: Sequence[Batch]) -> Iterator[Tally]:
        solver, settings = self._ordinary(plan)
        return (
            solver.run(settings, streams, batches)
            if plan.is_measuring
            else (self._leg(plan, streams, b) for b in batches)
        )

    @np.errstate(all="ignore")  # an overflow ends the search, and the measurement then reports it
    def _leg(self, stage: Stage, streams: Streams, batch: Batch) -> Tally:
        found = stage.found[batch.index]
        if batch.index == stage.chosen if stage.repeats else self._is_open(found):
            objective = search.Objective(self.problem, lambda system: self._propagators(system, stage, batch.shared))
            count = min(self._leg_length(stage), self._limit - found.evaluations)
            found = search.continued(objective, found, count, self._least_gain, streams.generator("nudge", batch.index))
        rows = np.zeros((len(stage.found), len(_as_row(found))))
        rows[batch.index] = _as_row(found)
        return Tally.of_sample(batch.index, np.full((1, self.problem.channels.count), np.nan), sums={"found": rows})

    # Judging.

    def _after(self, stage: Stage, rows: np.ndarray) -> list[Found]:
        """Return where each search stands, given the rows of those that have finished this leg."""
        return [
            Found(row[:-4].reshape(old.pulse.shape), float(row[-4]), int(row[-3]), bool(row[-2])) if row[-1] else old
            for old, row in zip(stage.found, rows)
        ]

    def estimate(self, plan: Stage, tally: Tally) -> Estimate:
        """Until a pulse is measured, its fidelity is unknown."""
        solver, settings = self._ordinary(plan)
        if plan.is_measuring:
            estimate, found = solver.estimate(settings, tally), plan.found
        else:
            unknown, found = tally.values.mean, self._after(plan, tally.sums["found"])
            estimate = Estimate(self.name, 0, 0, unknown, unknown, np.tile(unknown, (GROUPS, 1, 1)), sums=tally.sums)
        fidelities, counts = np.array([each.fidelity for each in found]), np.array([each.evaluations for each in found])
        best = found[plan.chosen if plan.chosen >= 0 else np.nan_to_num(fidelities).argmax()]
        reported = dict(zip(REPORTS, (best.pulse, fidelities, counts)))
        sums = {
            "claimed": np.array(best.fidelity),
            "is_cut_short": np.array(best.evaluations > 1 and not best.is_settled),
        }
        return replace(estimate, settings=estimate.settings | reported, sums=estimate.sums | sums)

    def _is_confirmed(self, estimate: Estimate) -> bool:
        """Return whether the measured fidelity is what the search saw, within the tolerance."""
        fidelity, stderr = estimate.mean[0, 0], estimate.stderr[0, 0]
        allowed = max(2 * (self.goal.bias + stderr), IMMATERIAL * (1 - fidelity))
        return not abs(estimate.sums["claimed"] - fidelity) > allowed

    def diagnose(self, estimate: Estimate) -> Diagnosis:
        if not estimate.samples:
            return Diagnosis(objection="The search has not finished, so its pulse has not been measured.")
        diagnosis = self._for_pulse(np.asarray(estimate.settings[AMPLITUDE]).tobytes()).diagnose(estimate)
        remark = ""
        if estimate.sums["is_cut_short"]:
            remark = "The search was still gaining when it stopped. Raise optimize.evaluations for a better pulse."
        elif self._limit > 1 and not self._is_confirmed(estimate):
            remark = "The search's own memories misjudged this pulse, so a better one may exist. Raise sampling.rank."
        return replace(diagnosis, remark=remark)

    def refined(self, plan: Stage, assessment: Assessment) -> Stage | None:
        if not plan.is_measuring:
            return self._next(plan.having(self._after(plan, assessment.estimate.sums["found"])))
        found, is_tighter = plan.found, plan.tolerance > self.goal.bias
        if is_tighter or plan.limit < self._limit:  # a store is continued with a higher goal
            found = [each._replace(is_settled=each.is_settled and not is_tighter) for each in found]
            if any(map(self._is_open, found)):
                return Stage(plan.settings, "", self.goal.bias, self._limit).having(found)
        solver, settings = self._ordinary(plan)
        if (finer := solver.refined(settings, assessment)) is not None:
            return replace(plan, settings=_text(finer))
        is_misled = assessment.verdict().status == "converged" and not self._is_confirmed(assessment.estimate)
        if is_misled and plan.repeats < MOST_REPEATS and found[plan.chosen].evaluations < self._limit:
            return replace(plan, is_measuring=False, repeats=plan.repeats + 1)
        return None
