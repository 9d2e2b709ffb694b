"""One point while it runs: it hands out blocks, takes their tallies in order, and holds a review after each round.

Its ``progress`` is the sampling under the present plan. When that plan gives way to another, its estimate is *kept*,
and stands for the point until the new one is done.
"""

import logging
from dataclasses import replace

from sse_dask.execution.blocks import Dispenser
from sse_dask.execution.graph import MACHINE_ERRORS, Block, Outcome, SampleJob, Tallies
from sse_dask.execution.rounds import Rules, spacing
from sse_dask.methods.interface import Method
from sse_dask.physics.problem import Problem
from sse_dask.results.record import Progress, Record
from sse_dask.spec.run import Index, Run
from sse_dask.statistics.assessment import Assessment
from sse_dask.statistics.tally import pushed
from sse_dask.statistics.verdict import GOOD, Verdict

log = logging.getLogger("sse_dask")
OUT_OF_TIME = "sampling.wall_time ran out."  # in an advice, it marks a point that the same goal would continue
FEWEST_FOR_AN_ERROR = 3  # batches


def is_finished(record: Record, run: Run) -> bool:
    """Whether running this point again would change nothing."""
    is_final = record.verdict.status not in ("pending", "failed") and OUT_OF_TIME not in record.verdict.advice
    return is_final and record.goal_key == run.goal_key


def _is_better(first: Assessment, second: Assessment) -> bool:
    """Whether it is trusted for longer, or for as long with smaller errors."""
    return (-first.verdict().trusted, first.total_error) < (-second.verdict().trusted, second.total_error)


class Point:
    """``rules``, ``progress`` and ``dispenser`` exist unless it has failed from the start."""

    rules: Rules
    progress: Progress
    dispenser: Dispenser

    def __init__(self, run: Run, index: Index, problem: Problem, stored: Record | None) -> None:
        self.run, self.index, self.problem = run, index, problem
        self.record = Record(problem.key, run.goal_key, (run.streams.seed,))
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
        self.methods = self.run.methods_for(self.problem)
        method = next((method for method in self.methods if stored and method.name == stored.method), self.methods[0])
        self.rules = Rules(method)
        if stored is not None and stored.method == method.name and method.allows(stored.plan(method)):
            self._sample(stored)
        else:
            self._start_again(self.rules.start())
        self._advance()

    # Handing out blocks.

    @property
    def round_end(self) -> int:
        return min(self.progress.target, self.rules.cap(self.progress))

    def horizon(self, share: float) -> int:
        """This share of the batches that it is likely to end with, rounded down to where a round can end."""
        if self.progress.batches < self.rules.method.first_round(self.dispenser.job.plan):
            return self.round_end  # nothing is known before the first review, which often changes the job
        batches = int(share * self.expected)
        return min(batches - batches % spacing(batches), self.rules.cap(self.progress))

    @property
    def unissued_seconds(self) -> float:
        """Of the work that it is likely to hand out yet."""
        return max(self.expected - self.dispenser.issued, 0) * self.dispenser.batch_seconds

    @property
    def seconds_ahead(self) -> float:
        """Of the next block, if that runs ahead of the round."""
        return spacing(self.dispenser.issued) * self.dispenser.batch_seconds

    def next_block(self, horizon: int, task_seconds: float, fan_in: int) -> Block:
        return self.dispenser.next_block(self.round_end, horizon, task_seconds, fan_in)

    # Taking them back.

    def receive(self, block: Block, outcome: Outcome[Tallies]) -> None:
        if self.is_done or block.job is not self.dispenser.job:  # it ran ahead of a review that made it useless
            return
        if outcome.fault is not None:
            advice = f"The fault is not this point's. {outcome.fault.description} Mend that and run again."
            self._finish(Verdict("pending", advice))
        elif outcome.value is None:
            self._finish(Verdict("failed", outcome.error))
        else:
            self.dispenser.receive(block.first, outcome.value, outcome.seconds)
            self._advance()

    def _advance(self) -> None:
        """Add up the tallies that are next in order, and review each round that this completes."""
        while not self.is_done:
            done = self.progress.batches
            if done >= self.round_end:
                self._review()
            elif done in self.dispenser.arrived:
                tally = self.dispenser.arrived.pop(done)
                self._note(replace(self.progress, stack=pushed(self.progress.stack, tally)))
                self.is_unsaved = True
            else:
                return

    def _note(self, progress: Progress) -> None:
        self.progress, self.record = progress, replace(self.record, progress=progress)

    # Reviews.

    def _review(self) -> None:
        assessment = self.rules.assess(self.progress)
        decision = self.rules.review(self.progress, assessment)
        other = self._other_method()
        if isinstance(decision, Verdict) and decision.status not in GOOD and other is not None:
            defeated = (*self.record.defeated, self.rules.method.name)
            self.record = replace(self.record, kept=assessment.estimate, defeated=defeated)
            self._switch_to(other)
        elif isinstance(decision, Verdict):
            self._conclude(decision, assessment)
        elif other is not None and self._is_first_try() and self.rules.is_outrun(self.progress, assessment, other):
            self._switch_to(other)
        elif not decision.stack:
            self._start_again(decision)
        else:
            needed = decision.target if assessment.is_wild else self.rules.needed(self.progress, assessment)
            self.expected = min(needed, self.rules.cap(decision))
            if decision.stride == self.progress.stride:  # batches that ran ahead stay valid
                self._note(decision)
                self.expected = max(self.expected, self.round_end)
            else:
                self._sample(decision, self.dispenser.batch_seconds)

    def _other_method(self) -> Method | None:
        excluded = (*self.record.defeated, self.rules.method.name)
        return next((method for method in self.methods if method.name not in excluded), None)

    def _is_first_try(self) -> bool:
        """Only then may a forecast change the method, so that a point cannot go back and forth."""
        return self.rules.method is self.methods[0] and not self.record.defeated

    def _switch_to(self, method: Method) -> None:
        self.rules = Rules(method)
        self._start_again(self.rules.start())

    def _sample(self, progress: Progress, batch_seconds: float | None = None) -> None:
        """Go on from here with a new job. ``batch_seconds`` is what has been measured of the same plan."""
        method = self.rules.method
        self._note(progress)
        self.expected = max(self.expected, self.round_end)
        job = SampleJob(method, progress.plan(method), self.run.streams, progress.stride)
        self.dispenser = Dispenser(job, progress.batches, batch_seconds)

    def _start_again(self, progress: Progress) -> None:
        """With another plan. What the old one gave is kept for the time being, if it was more than a pilot."""
        old = self.record.progress
        if old is not None and old.stack:
            old_method = self.run.method_named(old.method, self.problem)
            is_pilot = not self._has_new_goal and old.batches <= old_method.first_round(old.plan(old_method))
            if not is_pilot and self.record.kept is None:
                self.record = replace(self.record, kept=old.estimate(old_method))
            method = self.rules.method
            change = (
                f"{old_method.describe(old.plan(old_method))} must give way to {method.describe(progress.plan(method))}"
            )
            level = logging.WARNING if self._has_new_goal and method.is_random else logging.INFO
            log.log(level, "At %s %s. The old result stays until the new one replaces it.", self.label, change)
        self.expected = 1.0
        self._sample(progress)

    @property
    def label(self) -> str:
        return self.run.label(self.index)

    def _conclude(self, verdict: Verdict, assessment: Assessment) -> None:
        """Finish, with the new result in place of a kept one unless that is the better of two shortfalls."""
        kept = self.record.kept
        if kept is not None:
            old = self.run.method_named(kept.method, self.problem).assess(kept)
            is_cut_short = verdict.status == "budget" or OUT_OF_TIME in verdict.advice
            if kept.method in self.record.defeated and _is_better(old, assessment) and verdict.status not in GOOD:
                note = verdict.advice[verdict.advice.find(OUT_OF_TIME) :] if OUT_OF_TIME in verdict.advice else ""
                verdict = replace(old.verdict(), advice=f"{old.verdict().advice} {note}".strip())
            elif is_cut_short and old.usable and old.total_error < assessment.total_error:
                advice = f"{verdict.advice} Until then, the result shown is that of the earlier, coarser run."
                verdict = Verdict("budget", advice, old.usable)
            else:
                self.record = replace(self.record, kept=None)
        self._finish(verdict)

    def run_out_of_time(self, *, has_store: bool) -> None:
        way_on = "Run again to continue." if has_store else "Only a run with a store (store=...) can be continued."
        if self.progress.batches < FEWEST_FOR_AN_ERROR:
            self._finish(Verdict("budget", f"{OUT_OF_TIME} It was too soon to know the errors. {way_on}"))
            return
        assessment = self.rules.assess(self.progress)
        verdict = assessment.verdict()
        if verdict.status == "unreliable":
            self._conclude(replace(verdict, advice=f"{verdict.advice} {OUT_OF_TIME} {way_on}"), assessment)
            return
        done = assessment.estimate.realizations
        needed = done / self.progress.batches * max(self.rules.needed(self.progress, assessment), self.round_end)
        reached = (
            f"The standard error is {assessment.stderr:.2g} after {done:,} realizations, "
            f"of about {needed:.2g} that are needed. {assessment.diagnosis.budget_advice}"
        ).strip()
        self._conclude(Verdict("budget", f"{OUT_OF_TIME} {reached} {way_on}", verdict.trusted), assessment)

    def _finish(self, verdict: Verdict) -> None:
        self.record = replace(self.record, verdict=verdict)
        self.is_done = self.is_unsaved = True
