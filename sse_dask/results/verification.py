"""What the second answer of a point says about its first.

The second answer has a ``Record`` of its own, so the first is stored exactly as it is without ``verify``. In that
record, ``kept`` is the most telling second estimate so far, ``progress`` is the sampling of the next, and ``defeated``
names the solvers that have had their turn. The two answers are compared whenever the dataset is made.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sse_dask.methods import registry
from sse_dask.methods.independent import Brief
from sse_dask.methods.solver import Request, Solver
from sse_dask.physics.problems.problem import Problem
from sse_dask.physics.problems.responses import SpectrumProblem
from sse_dask.results.record import Record
from sse_dask.spec.identity import digest
from sse_dask.spec.scan import ScanPoint
from sse_dask.statistics.agreement import Disagreement, ErrorBars, first_disagreement
from sse_dask.statistics.assessment import Assessment, leading
from sse_dask.statistics.estimate import Estimate
from sse_dask.statistics.verdict import GOOD, Verdict

DONE = Verdict("complete")  # of a record whose solvers have all had their turn, or need none
UNVERIFIED = "The answer is complete, but has not yet been verified. Run again to continue."
FINEST_WITHOUT_TOLERANCE = 1e-4  # of the answer's size
COARSEST = 0.01  # of the answer's size: the tolerance by which a second answer has to vouch for itself
WIDEST_BAR = 5  # times that tolerance. A second answer with wider bars verifies nothing
COARSE = 10  # times the first answer's tolerance. A second answer with wider bars is reported as coarse


def second_key(key: str) -> str:
    """Return the name of the second answer's record, given that of the first."""
    return f"{key}-second"


def name_of(solver: Solver) -> str:
    """Return a solver's name as ``verified_by`` gives it: the dataset's ``method``, and its ``frame`` if it has one."""
    return "/".join(filter(None, [solver.label, solver.frame]))


@dataclass(frozen=True)
class Comparison:
    """The outcome of holding a second estimate against the first."""

    solver: Solver  # of the second
    reach: int  # the number of leading outputs that both vouch for
    bar: float  # the second's widest bar in a watched variable, over those
    disagreement: Disagreement | None

    @property
    def agreed(self) -> int:
        return self.reach if self.disagreement is None else self.disagreement.output


@dataclass(frozen=True, eq=False)
class FirstAnswer:
    """The answer that the dataset shows for a point."""

    point: ScanPoint
    solver: Solver
    assessment: Assessment
    verdict: Verdict  # its ``trusted`` outputs are those up to ``trusted_until``

    @classmethod
    def of(cls, point: ScanPoint, record: Record, solver: Solver, estimate: Estimate) -> "FirstAnswer":
        assessment, verdict = solver.assess(estimate), record.verdict
        trusted = verdict.trusted if verdict.status == "unreliable" else assessment.usable
        return cls(point, solver, assessment, replace(verdict, trusted=trusted))

    @cached_property
    def problem(self) -> Problem:
        """The problem that a second answer has to solve."""
        return self.point.problem.as_answered(self.assessment.estimate.settings)

    @cached_property
    def goal_key(self) -> str:
        """The goal of the second answer's record. It changes whenever this answer does."""
        estimate = self.assessment.estimate
        return digest([self.point.run.goal_key, estimate.method, self.solver.version, int(estimate.realizations)])

    def is_done(self, second: Record | None) -> bool:
        """Return whether nothing is left to do for the verification of this answer."""
        if not (self.point.run.sampling.verify and self.verdict.trusted):
            return True
        return second is not None and (second.goal_key, second.verdict) == (self.goal_key, DONE)

    @cached_property
    def _tolerances(self) -> tuple[float, float]:
        """The accuracy of this answer, and the loosest one that is of use in a second."""
        estimate, goal, trusted = self.assessment.estimate, self.assessment.goal, self.verdict.trusted
        size, stderr = (np.abs(x[:trusted] * goal.watched).max(initial=0) for x in (estimate.mean, estimate.stderr))
        finest = goal.tolerance or float(f"{max(stderr, FINEST_WITHOUT_TOLERANCE * (size or 1)):.2g}")
        return finest, max(finest, float(f"{COARSEST * size:.1g}"))

    def brief(self, seconds: float) -> Brief:
        return Brief(*self._tolerances, self.point.run.request.observables, seconds)

    @np.errstate(all="ignore")
    def compared(self, second: Estimate | None) -> Comparison | None:
        """Return the comparison with a second estimate, or None if that is not independent or vouches for nothing."""
        if second is None or second.method == self.solver.name or not self.verdict.trusted:
            return None
        # One that has missed a tight tolerance still holds within its bars, as far as it meets a loose one.
        problem, coarsest = self.problem, self._tolerances[1]
        request = Request(tolerance=coarsest, observables=self.point.run.request.observables)
        solver = registry.solver_named(second.method, problem, request)
        if solver.is_outdated(second):
            return None
        assessment = solver.assess(second)
        bars = ErrorBars(assessment).widest()
        reach = min(self.verdict.trusted, assessment.verdict().trusted, leading(bars <= WIDEST_BAR * coarsest))
        if reach == 0 or (problem.trusted_until(0) is None and reach < assessment.outputs):
            return None
        return Comparison(solver, reach, float(bars[reach - 1]), first_disagreement(self.assessment, assessment, reach))

    def most_telling(self, *seconds: Estimate | None) -> Estimate | None:
        """Return the estimate that disagrees earliest, or else the one that verifies furthest and then most finely."""
        ranked = [
            ((found.disagreement is None, found.agreed if found.disagreement else -found.reach, found.bar), second)
            for second in seconds
            if (found := self.compared(second)) is not None
        ]
        return min(ranked, key=lambda entry: entry[0])[1] if ranked else None

    def _is_coarse(self, found: Comparison) -> bool:
        return found.bar > COARSE * self._tolerances[0]

    def is_settled_by(self, second: Estimate | None) -> bool:
        """Return whether this second estimate leaves nothing for another solver to add."""
        found = self.compared(second)
        if found is None:
            return False
        return found.disagreement is not None or (found.reach == self.verdict.trusted and not self._is_coarse(found))

    def _advice(self, found: Comparison, where: Disagreement) -> str:
        problem = self.point.problem
        labels, place = getattr(problem, "labels", ()), ""
        if problem.trusted_until(0) is not None:
            place = f" at t = {labels[where.output]:.6g}"
        elif isinstance(problem, SpectrumProblem):
            place = f" at ω = {labels[where.output]:.6g}"
        return (
            f"{problem.opening(where.output)}two independent answers disagree. The one shown ({name_of(self.solver)}) "
            f"and the second ({name_of(found.solver)}) differ by {where.difference:.2g} in {where.variable}{place}, "
            f"where their error bars add up to {where.bars:.2g}. One of the two is wrong. Remove any fixed step or "
            "rank, tighten the tolerance, or try a third method or frame."
        )

    def verified(self, second: Record | None) -> tuple[Verdict, dict[str, object]]:
        """Return the verdict in view of the second answer, and the dataset's variables that describe that."""
        verdict, problem, found = self.verdict, self.point.problem, self.compared(second.kept if second else None)
        values: dict[str, object] = {"verified_by": "", "verified_until": np.nan}
        if found is not None:
            until = problem.trusted_until(found.agreed)
            if until is None:  # there is no time, so the point is verified as a whole or not at all
                until = np.nan if found.disagreement else np.inf
            values = {"verified_by": name_of(found.solver), "verified_until": until}
        if found is not None and found.disagreement is not None:
            status = verdict.status if verdict.status in ("pending", "failed") else "unreliable"
            advice = f"{self._advice(found, found.disagreement)} {verdict.advice}".strip()
            return Verdict(status, advice, found.agreed), values
        remark = ""
        if verdict.status in GOOD and not self.is_done(second):
            verdict, remark = replace(verdict, status="budget"), (second and second.verdict.advice) or UNVERIFIED
        elif found is not None and self.point.run.sampling.verify and self._is_coarse(found):
            remark = f"The second answer ({name_of(found.solver)}) is itself only good to {found.bar:.1g}."
        return replace(verdict, advice=f"{verdict.advice} {remark}".strip()), values
