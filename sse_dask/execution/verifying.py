"""The second answer of a point while it runs. ``results/verification.py`` describes its record."""

import logging
from dataclasses import replace

import numpy as np

from sse_dask.execution.graph import MACHINE_ERRORS
from sse_dask.execution.point import OUT_OF_TIME, Point, is_answered, way_on
from sse_dask.execution.rounds import Rules
from sse_dask.methods.independent import allowed_seconds, batch_seconds, can_begin, independent_solvers
from sse_dask.methods.solver import Solver
from sse_dask.results.dataset import shown_estimate
from sse_dask.results.record import Progress, Record
from sse_dask.results.verification import DONE, FirstAnswer, name_of, second_key
from sse_dask.spec.scan import ScanPoint
from sse_dask.statistics.assessment import Assessment
from sse_dask.statistics.estimate import Estimate
from sse_dask.statistics.verdict import Verdict

log = logging.getLogger("sse_dask")


class BoundedRules(Rules):
    """Stopping rules under which no plan is forecast to take longer than ``seconds``."""

    def __init__(self, solver: Solver, seconds: float) -> None:
        super().__init__(solver)
        self.seconds, self._caps = seconds, dict[object, int]()

    def cap(self, progress: Progress) -> int:
        plan = progress.plan(self.solver)
        if plan not in self._caps:
            affordable = int(self.seconds / batch_seconds(self.solver, plan))
            self._caps[plan] = max(affordable, self.solver.first_round(plan))
        return min(self._caps[plan], super().cap(progress))

    def review(self, progress: Progress, assessment: Assessment) -> Progress | Verdict:
        decision = super().review(progress, assessment)
        if isinstance(decision, Verdict) or can_begin(self.solver, decision.plan(self.solver), self.seconds):
            return decision
        fewest = self.solver.fewest_batches(progress.plan(self.solver))  # a pilot has no error bars yet
        return replace(progress, target=fewest) if progress.batches < fewest else assessment.verdict()


def awaiting_verification(point: ScanPoint, record: Record, second: Record | None) -> FirstAnswer | None:
    """Return the point's answer if it is complete and its verification is not."""
    shown = shown_estimate(point, record) if point.run.sampling.verify and is_answered(record, point) else None
    if shown is None:
        return None
    answer = FirstAnswer.of(point, record, *shown)
    return None if answer.is_done(second) else answer


def second_solvers(answer: FirstAnswer, first: Record) -> list[BoundedRules]:
    """Return the rules of each solver that may answer a point again, in the order in which they are tried."""
    point, seconds = answer.point, 0.0
    if first.progress is not None:
        solver = point.solver_named(first.progress.method)
        seconds = first.progress.batches * batch_seconds(solver, first.progress.plan(solver))
    brief = answer.brief(allowed_seconds(seconds))
    solvers = independent_solvers(answer.problem, brief, answer.solver.name, first.defeated)
    return [BoundedRules(solver, brief.seconds) for solver in solvers]


class SecondPoint(Point):
    """A point that is answered again, by one independent solver after another until one has settled the matter."""

    def __init__(self, answer: FirstAnswer, first: Record, stored: Record | None) -> None:
        spec = answer.point
        self.spec, self.run, self.problem, self.answer, self.first = spec, spec.run, spec.problem, answer, first
        self.record = Record(second_key(spec.key), answer.goal_key, first.seeds, kept=stored.kept if stored else None)
        if stored is not None and stored.goal_key == answer.goal_key:
            self.record = replace(stored, verdict=self.record.verdict)
        self.is_done = self.is_unsaved = False
        try:
            self.candidates = second_solvers(answer, first)
        except MACHINE_ERRORS:
            raise
        except Exception as error:  # it belongs to this point, and must not stop the scan
            log.warning("At %s no second answer could be planned: %s", spec.label, error)
            self.candidates = []
        self._take_next_solver()
        self._advance()

    @property
    def records(self) -> tuple[Record, Record | None]:
        return self.first, self.record

    @property
    def share_done(self) -> float:
        return (1 + min(self.progress.batches / self.expected, 0.99)) / 2

    def _take_next_solver(self) -> None:
        rules = next((rules for rules in self.candidates if rules.solver.name not in self.record.defeated), None)
        if rules is None:
            self._finish(DONE)
            return
        self.rules, self.expected, solver, stored = rules, 1.0, rules.solver, self.record.progress
        is_ours = stored is not None and (stored.method, stored.version) == (solver.name, solver.version)
        self._sample(stored if stored and is_ours and solver.allows(stored.plan(solver)) else self.rules.start())

    def _review(self) -> None:
        with np.errstate(all="ignore"):  # overflow is a finding, which the assessment reports
            assessment = self.rules.assess(self.progress)
            decision = self.rules.review(self.progress, assessment)
        if isinstance(decision, Verdict):
            self._end_turn(assessment.estimate)
        elif decision.stack:
            self._sample_on(decision, assessment)
        else:
            self.expected = 1.0
            self._sample(decision)

    def _end_turn(self, estimate: Estimate | None) -> None:
        """Keep the solver's estimate if it tells most. It replaces one that the same solver made for another goal."""
        name, old = self.rules.solver.name, self.record.kept
        is_replaced = estimate is not None and old is not None and old.method == name
        kept = self.answer.most_telling(estimate, None if is_replaced else old)
        self.record = replace(self.record, progress=None, kept=kept, defeated=(*self.record.defeated, name))
        self.is_unsaved = True
        if self.answer.is_settled_by(kept):
            self._finish(DONE)
        else:
            self._take_next_solver()

    def _fail(self, error: str) -> None:
        log.warning("At %s the second answer (%s) failed: %s", self.spec.label, name_of(self.rules.solver), error)
        self._end_turn(None)

    def run_out_of_time(self, *, has_store: bool) -> None:
        advice = f"{OUT_OF_TIME} The answer is complete, but has not yet been verified. {way_on(has_store=has_store)}"
        self._finish(Verdict("budget", advice))
