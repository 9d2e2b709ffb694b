"""One point while it runs: it hands out blocks, takes their tallies in order, and holds a review after each round.

Its ``progress`` is the sampling under the present plan. When that plan gives way to another, its estimate is *kept*,
and stands for the point until the new one is done.
"""

import logging
from dataclasses import replace

import numpy as np

from sse_dask.execution.blocks import BlockSplitter
from sse_dask.execution.graph import MACHINE_ERRORS, Block, Outcome, SampleJob, Tallies
from sse_dask.execution.rounds import Rules, spacing
from sse_dask.methods.registry import refusal
from sse_dask.methods.solver import Solver
from sse_dask.results.dataset import shown_estimate
from sse_dask.results.record import Progress, Record
from sse_dask.spec.run import Run
from sse_dask.spec.scan import ScanPoint
from sse_dask.statistics.assessment import Assessment
from sse_dask.statistics.estimate import FEWEST_FOR_AN_ERROR
from sse_dask.statistics.tally import pushed
from sse_dask.statistics.verdict import GOOD, Verdict

log = logging.getLogger("sse_dask")
OUT_OF_TIME = "sampling.wall_time ran out."  # an advice with this text marks a point that a rerun will continue


def _goes_on(verdict: Verdict, run: Run) -> bool:
    """Return whether a point with this verdict is passed to another method.

    Only the method "auto" overrides a cap on the number of realizations.
    """
    return verdict.status == "unreliable" or (verdict.status == "budget" and run.request.method == "auto")


def is_in_doubt(record: Record, point: ScanPoint) -> bool:
    """Return whether a stored verdict has not passed the checks that this version makes."""
    shown = shown_estimate(point, record)
    if shown is None or record.goal_key != point.run.goal_key or record.verdict.status in ("pending", "failed"):
        return False
    solver, estimate = shown
    if solver.is_outdated(estimate):
        return True
    return record.verdict.status in GOOD and solver.assess(estimate).verdict().status not in GOOD


def is_answered(record: Record, point: ScanPoint) -> bool:
    """Return whether a solver has run to its end for the present goal."""
    verdict, is_current = record.verdict, record.goal_key == point.run.goal_key
    return is_current and verdict.status not in ("pending", "failed") and OUT_OF_TIME not in verdict.advice


def is_finished(record: Record, point: ScanPoint) -> bool:
    """Return whether running this point again would change nothing, given that its verdict is not in doubt."""
    verdict, run = record.verdict, point.run
    if not is_answered(record, point):
        return False
    if record.progress is None or not _goes_on(verdict, run):
        return True
    tried = (*record.defeated, record.progress.method)
    return all(solver.name in tried or refusal(solver) for solver in point.solvers)


def way_on(*, has_store: bool) -> str:
    return "Run again to continue." if has_store else "Only a run with a store (store=...) can be continued."


def _is_better(first: Assessment, second: Assessment) -> bool:
    """Return whether the first is trusted for longer, or for as long with smaller errors.

    Of two frames that fail at the same time, the first suits the point better, and so does its advice.
    """
    methods = {each.estimate.method.partition("/")[0] for each in (first, second)}
    if len(methods) == 1 and second.verdict().status == "unreliable":
        return first.verdict().trusted >= second.verdict().trusted
    return (-first.verdict().trusted, first.total_error) < (-second.verdict().trusted, second.total_error)


class Point:
    """The state of one point of a scan while it is being sampled.

    ``rules``, ``progress`` and ``splitter`` exist unless the point has failed from the start.
    """

    rules: Rules
    progress: Progress
    splitter: BlockSplitter
    assessment: Assessment | None = None  # of the estimate that stands for the point, once it has ended with its own

    def __init__(self, spec: ScanPoint, stored: Record | None, second: Record | None = None) -> None:
        self.spec, self.run, self.problem, run = spec, spec.run, spec.problem, spec.run
        self.second = second  # what the store holds of its second answer
        self.record = Record(spec.key, run.goal_key, (run.streams.seed,))
        if stored is not None:
            self.record = replace(self.record, progress=stored.progress, kept=stored.kept)
        if stored is not None and stored.goal_key == run.goal_key:
            self.record = replace(self.record, defeated=stored.defeated)
        self.is_done = self.is_unsaved = False
        self.expected = 1.0  # batches that the point is likely to end with
        self._has_new_goal = stored is not None and stored.goal_key != run.goal_key
        try:
            self._begin(self.record.progress)
        except MACHINE_ERRORS:
            raise
        except Exception as error:  # it belongs to this point, and must not stop the scan
            self._finish(Verdict("failed", str(error)))

    def _begin(self, stored: Progress | None) -> None:
        self.solvers = self.spec.solvers
        solver = next((solver for solver in self.solvers if stored and solver.name == stored.method), self.solvers[0])
        self.rules = Rules(solver)
        is_ours = stored is not None and (stored.method, stored.version) == (solver.name, solver.version)
        if stored is not None and is_ours and solver.allows(stored.plan(solver)):
            self._sample(stored)
        else:
            self._start_again(self.rules.start())
        self._advance()

    @property
    def records(self) -> tuple[Record, Record | None]:
        """The records of the point's first answer and of its second."""
        return self.record, self.second

    @property
    def share_done(self) -> float:
        """The share of the point's work that is done, for the progress bar."""
        share = self.rules.solver.share_done(self.splitter.job.plan, min(self.progress.batches / self.expected, 0.99))
        return share / (2 if self.run.sampling.verify else 1)

    # Handing out blocks.

    @property
    def round_end(self) -> int:
        return min(self.progress.target, self.rules.cap(self.progress))

    def horizon(self, share: float) -> int:
        """Return this share of the batches that the point is likely to need, rounded down to where a round can end."""
        if self.progress.batches < self.rules.solver.first_round(self.splitter.job.plan):
            return self.round_end  # nothing is known before the first review, which often changes the job
        batches = int(share * self.expected)
        return min(batches - batches % spacing(batches), self.rules.cap(self.progress))

    @property
    def unissued_seconds(self) -> float:
        """The expected time of the batches that the point has yet to hand out."""
        return max(self.expected - self.splitter.issued, 0) * self.splitter.batch_seconds

    @property
    def seconds_ahead(self) -> float:
        """The expected time of the next block, if that block runs ahead of the current round."""
        return spacing(self.splitter.issued) * self.splitter.batch_seconds

    def next_block(self, horizon: int, task_seconds: float, fan_in: int) -> Block:
        return self.splitter.next_block(self.round_end, horizon, task_seconds, fan_in)

    # Receiving their outcomes.

    def receive(self, block: Block, outcome: Outcome[Tallies]) -> None:
        if self.is_done or block.job is not self.splitter.job:  # it ran ahead of a review that made it useless
            return
        if outcome.fault is not None:
            advice = f"The fault is not this point's. {outcome.fault.description} Mend that and run again."
            self._finish(Verdict("pending", advice))
        elif outcome.value is None:
            self._fail(outcome.error)
        else:
            self.splitter.receive(block.first, outcome.value, outcome.seconds)
            self._advance()

    def _fail(self, error: str) -> None:
        self._finish(Verdict("failed", error))

    def _advance(self) -> None:
        """Add up the tallies that are next in order, and review each round that this completes."""
        while not self.is_done:
            done = self.progress.batches
            if done >= self.round_end:
                self._review()
            elif done in self.splitter.arrived:
                tally = self.splitter.arrived.pop(done)
                self._note(replace(self.progress, stack=pushed(self.progress.stack, tally)))
                self.is_unsaved = True
            else:
                return

    def _note(self, progress: Progress) -> None:
        self.progress, self.record = progress, replace(self.record, progress=progress)

    # Reviews.

    def _review(self) -> None:
        with np.errstate(all="ignore"):  # overflow is a finding, which the assessment reports
            assessment = self.rules.assess(self.progress)
            decision = self.rules.review(self.progress, assessment)
        other, rival = self._other_solver(), self._other_method()
        if isinstance(decision, Verdict) and _goes_on(decision, self.run) and other and not refusal(other):
            defeated = (*self.record.defeated, self.rules.solver.name)
            self.record = replace(self.record, kept=assessment.estimate, defeated=defeated)
            self._switch_to(other)
        elif isinstance(decision, Verdict):
            self._conclude(decision, assessment)
        elif rival is not None and self._is_first_try() and self.rules.is_outrun(self.progress, assessment, rival):
            self._switch_to(rival)
        elif not decision.stack:
            self._start_again(decision)
        else:
            self._sample_on(decision, assessment)

    def _sample_on(self, decision: Progress, assessment: Assessment) -> None:
        """Begin the next round of the same plan."""
        needed = decision.target if assessment.is_wild else self.rules.needed(self.progress, assessment)
        self.expected = min(needed, self.rules.cap(decision))
        if decision.stride == self.progress.stride:  # batches that ran ahead stay valid
            self._note(decision)
            self.expected = max(self.expected, self.round_end)
        else:
            self._sample(decision, self.splitter.batch_seconds)

    def _other_solver(self) -> Solver | None:
        excluded = (*self.record.defeated, self.rules.solver.name)
        return next((solver for solver in self.solvers if solver.name not in excluded), None)

    def _other_method(self) -> Solver | None:
        """Return the solver that a forecast may change to. No forecast can tell the frames of one method apart."""
        own = self.rules.solver
        return next((other for other in self.solvers if other.label != own.label and not own.goes_before(other)), None)

    def _is_first_try(self) -> bool:
        """Return whether the point is still with its first solver.

        Only then may a forecast change the method, so that a point cannot go back and forth.
        """
        return self.rules.solver is self.solvers[0] and not self.record.defeated

    def _switch_to(self, solver: Solver) -> None:
        self.rules = Rules(solver)
        self._start_again(self.rules.start())

    def _sample(self, progress: Progress, batch_seconds: float | None = None) -> None:
        """Continue from ``progress`` with a new job. ``batch_seconds`` is a batch's measured time under this plan."""
        solver = self.rules.solver
        self._note(progress)
        self.expected = max(self.expected, self.round_end)
        job = SampleJob(solver, progress.plan(solver), self.run.streams, progress.stride)
        self.splitter = BlockSplitter(job, progress.batches, batch_seconds)

    def _start_again(self, progress: Progress) -> None:
        """Start sampling with another plan. The old plan's estimate is kept meanwhile, if it was more than a pilot."""
        old = self.record.progress
        if old is not None and old.stack:
            self._keep(old, progress)
        self.expected = 1.0
        self._sample(progress)

    def _keep(self, old: Progress, new: Progress) -> None:
        old_solver, solver, kept = self.spec.solver_named(old.method), self.rules.solver, self.record.kept
        plan, has_room = old.plan(old_solver), kept is None or not kept.samples  # as an interim estimate has none
        is_wanted = self._has_new_goal or old.version != old_solver.version  # and not a step on the way
        is_pilot = not is_wanted and old.batches <= old_solver.first_round(plan)
        if has_room and (old_solver.is_interim(plan) or not is_pilot):
            self.record = replace(self.record, kept=old.estimate(old_solver))
        change = f"{old_solver.describe(plan)} must give way to {solver.describe(new.plan(solver))}"
        is_news = self._has_new_goal and solver.is_random and not old_solver.is_interim(plan)
        level = logging.WARNING if is_news else logging.INFO
        log.log(level, "At %s %s. The old result stays until the new one replaces it.", self.spec.label, change)

    def _kept(self) -> Assessment | None:
        """Return the assessment of the kept estimate, unless that is outdated and may therefore not stand in."""
        kept = self.record.kept
        if kept is None:
            return None
        solver = self.spec.solver_named(kept.method)
        return None if solver.is_outdated(kept) else solver.assess(kept)

    def _conclude(self, verdict: Verdict, assessment: Assessment) -> None:
        """Finish the point. The new result replaces a kept one, unless both miss the goal and the old is better."""
        old = None if verdict.status in GOOD else self._kept()
        is_rival = old is not None and old.estimate.method in self.record.defeated
        if old is not None and is_rival and _is_better(old, assessment):
            if OUT_OF_TIME in verdict.advice:
                title = self.spec.solver_named(old.estimate.method).title
                shown = f"Until then, the result shown is that of the {title}."
                verdict = Verdict("budget", f"{verdict.advice} {shown}", old.usable)
            else:
                verdict = self._after_both(old.verdict(), verdict, self.rules.solver.title)
        elif old is not None and verdict.status == "budget" and old.usable and old.total_error < assessment.total_error:
            advice = f"{verdict.advice} Until then, the result shown is that of the earlier, coarser run."
            verdict = Verdict("budget", advice, old.usable)
        else:
            self.record, self.assessment = replace(self.record, kept=None), assessment
        self._finish(verdict)

    @staticmethod
    def _after_both(shown: Verdict, other: Verdict, name: str) -> Verdict:
        """Return ``shown`` with a note that the other method, which its advice may recommend, has been tried."""
        return replace(shown, advice=f"{shown.advice} No better result came from the {name}: {other.advice}")

    def run_out_of_time(self, *, has_store: bool) -> None:
        hint = way_on(has_store=has_store)
        if self.progress.batches < FEWEST_FOR_AN_ERROR:
            status = "budget" if self.record.kept is None or self._kept() is not None else "pending"
            self._finish(Verdict(status, f"{OUT_OF_TIME} It was too soon to know the errors. {hint}"))
            return
        assessment = self.rules.assess(self.progress)
        verdict = assessment.verdict()
        if verdict.status == "unreliable":  # as any point may be until its plan has been refined
            unchecked = f"{self.problem.opening(verdict.trusted)}the result had not yet passed its checks."
            self._conclude(Verdict("budget", f"{OUT_OF_TIME} {unchecked} {hint}", verdict.trusted), assessment)
            return
        done = assessment.estimate.realizations
        needed = done / self.progress.batches * max(self.rules.needed(self.progress, assessment), self.round_end)
        reached = (
            f"The standard error is {assessment.stderr:.2g} after {done:,} realizations, "
            f"of about {needed:.2g} that are needed. {assessment.diagnosis.budget_advice}"
        ).strip()
        self._conclude(Verdict("budget", f"{OUT_OF_TIME} {reached} {hint}", verdict.trusted), assessment)

    def _finish(self, verdict: Verdict) -> None:
        self.record = replace(self.record, verdict=verdict)
        self.is_done = self.is_unsaved = True
