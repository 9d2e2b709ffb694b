"""A method from outside the package: pure dephasing, as an average over one Gaussian phase at each time."""

import time
from dataclasses import dataclass

import numpy as np

from sse_dask.costs import Cost
from sse_dask.methods.method import Method
from sse_dask.methods.registry import register
from sse_dask.methods.solver import Plan, Solver
from sse_dask.statistics.tally import Tally


@dataclass(frozen=True)
class Draws(Plan):
    count: int


class RandomPhaseSolver(Solver):
    plan_type = Draws

    def first_plan(self):
        return Draws(self.method.draws or 64)

    def batch_size(self, plan):
        return plan.count

    def cost(self, plan):
        return Cost(seconds=0.002)

    def run(self, plan, streams, batches):
        problem, system = self.problem, self.problem.diagonal
        xi = system.s[:, None] - system.s
        spread = np.sqrt(2 * problem.bath.q(problem.times).real)
        for batch in batches:
            time.sleep(0.002)  # long enough for a test to interrupt a run
            phases = streams.generator(problem.key, batch.index).normal(size=(plan.count, 1)) * spread
            rho = system.rho * np.exp(1j * xi * phases[..., None, None]).mean(0)
            yield Tally.of_sample(batch.index, problem.diagonal_readout.of_state(rho))


@register
@dataclass(frozen=True, kw_only=True)
class RandomPhase(Method):
    """Exact for one spin without tunnelling or bias. ``draws`` is the size of a batch."""

    draws: int | None = None

    name = "random-phase"
    _solver = RandomPhaseSolver
