"""The solvers that can answer a point a second time, independently of the first. Nothing here knows any one method."""

import logging
from collections.abc import Container, Iterator
from dataclasses import dataclass

from sse_dask.errors import InputError
from sse_dask.methods import registry
from sse_dask.methods.method import Method
from sse_dask.methods.solver import Plan, Request, Solver
from sse_dask.physics.problems.problem import Problem
from sse_dask.streams import Streams

log = logging.getLogger("sse_dask")

COST_FACTOR = 4  # a plan of a second solver may cost this many times as much as the first answer
LEAST_SECONDS = 10.0  # that it may cost, however cheap the first answer was
LOOSENING = 2  # the factor between the tolerances that it may aim at


@dataclass(frozen=True)
class Brief:
    """What is asked of a second answer."""

    finest: float  # the tolerance to aim at, if that is affordable
    coarsest: float  # the loosest tolerance at which it still says something
    observables: tuple[str, ...] | None
    seconds: float  # that one plan may take, by the solvers' forecasts

    def tolerances(self) -> Iterator[float]:
        tolerance = self.finest
        while tolerance < self.coarsest:
            yield tolerance
            tolerance *= LOOSENING
        yield self.coarsest


def batch_seconds(solver: Solver, plan: Plan) -> float:
    """Return the forecast time of one batch, including the part that it might share with other points."""
    shared = solver.shared(plan, Streams(0), 0)
    return solver.cost(plan).seconds + (0.0 if shared is None else shared.cost.seconds)


def allowed_seconds(first_seconds: float) -> float:
    """Return what one plan of a second solver may cost, given the cost of the first answer."""
    return max(COST_FACTOR * first_seconds, LEAST_SECONDS)


def can_begin(solver: Solver, plan: Plan, seconds: float) -> bool:
    """Return whether the first round of a plan is forecast to fit into this time."""
    return solver.first_round(plan) * batch_seconds(solver, plan) <= seconds


def _affordable(variant: Method, problem: Problem, brief: Brief, first: str) -> Solver | None:
    """Return the variant's solver at the finest tolerance that it can afford, unless it gave the first answer."""
    for tolerance in brief.tolerances():
        request = Request(variant.name, tolerance, observables=brief.observables)
        solver = variant._solver_type(problem)(variant, problem, request)
        if solver.name == first:
            return None
        if registry.refusal(solver) or not can_begin(solver, solver.first_plan(), brief.seconds):
            continue
        if tolerance == brief.coarsest or solver.expected_seconds() <= brief.seconds:
            return solver
    return None


def independent_solvers(problem: Problem, brief: Brief, first: str, defeated: Container[str] = ()) -> list[Solver]:
    """Return the solvers that can check the answer of the solver named ``first``, in the order in which to try them.

    They take none of the user's options, since a fixed step or rank may be what spoiled the first answer. The most
    accurate leads, and of equals the cheapest. Those that were ``defeated`` by this point already come last.
    """
    if registry.is_exact_at(problem):
        return []
    ranked = []
    for method in registry.preferred(problem):
        seconds = 0.0
        for variant in method._variants(problem):
            try:
                solver = _affordable(variant, problem, brief, first)
                if solver is not None:
                    seconds = max(seconds, solver.expected_seconds())  # which keeps a method's own order of variants
                    ranked.append(((solver.name in defeated, solver.request.tolerance, seconds), solver))
            except InputError as error:
                log.info("%s cannot verify this point: %s", variant, error)
    return [solver for _, solver in sorted(ranked, key=lambda entry: entry[0])]
