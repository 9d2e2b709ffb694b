"""Sampling one batch of the SSE's realizations, from its random stream to its tally."""

import hashlib
import threading

import numpy as np
from cachetools import LRUCache, cached

from sse_dask.methods.solver import Batch
from sse_dask.methods.sse import lanes, several
from sse_dask.methods.sse.discretize import Split, Tables, discretize, linear_fit_of_q1, split
from sse_dask.methods.sse.kernel import GridBuffers, Scratch, accumulate, add_tails, propagate, run_circles
from sse_dask.methods.sse.layout import LANES, PER_CIRCLE, Grids
from sse_dask.methods.sse.noise import Noise, draw
from sse_dask.physics.problems.problem import DynamicsProblem
from sse_dask.statistics.moments import Moments
from sse_dask.statistics.tally import GROUPS, Tally
from sse_dask.streams import Streams

CACHE_BYTES = 2**26  # of tables, in each process
LEAST_ENTRY_BYTES = 2**18  # allows for the problem, which an entry's key keeps in memory


def _cached_bytes(grids: list[Tables]) -> int:
    """Return the size at which the cache counts these tables.

    It is at most half the cache, so that even the largest tables are kept while their point runs.
    """
    parts = [part for tables in grids for part in (*tables.colourings, tables.steps, tables.charges)]
    arrays = sum(getattr(entry, "nbytes", 0) for part in parts for entry in part)
    return min(arrays + LEAST_ENTRY_BYTES, CACHE_BYTES // 2)


@cached(
    LRUCache(CACHE_BYTES, getsizeof=_cached_bytes),
    key=lambda problem, plan, is_scaling: (problem.identity, plan, is_scaling),
    lock=threading.Lock(),
)
def tables_for(problem: DynamicsProblem, plan: Grids, is_scaling: bool) -> list[Tables]:
    """Return the kernel's tables for the plan's own grid and for its partner."""
    grids = plan.steps, plan.partner_steps
    finest = max(grids)
    t = np.arange(plan.circle(finest) // 2 + 1) * (problem.end / finest)
    splits: dict[int, list[Split]] = {n: [] for n in grids}
    for bath in problem.baths:
        q = bath.q(t)
        line = None if is_scaling else linear_fit_of_q1(bath, t[: finest + 1], q.imag[: finest + 1])
        for n in grids:
            splits[n].append(split(bath, np.arange(n + 1) * (problem.end / n), q[:: finest // n], line))
    return [discretize(problem, n, splits[n]) for n in grids]


def stream(streams: Streams, problem: DynamicsProblem, plan: Grids, index: int) -> np.ndarray:
    """Return the random generators' state for one batch. It depends on the plan, so a restart has fresh noise."""
    key = f"{streams.seed} {problem.key} {plan.steps} {plan.batch} {index}".encode()
    if streams.scheme == 1:  # all four words of a lane come from the same 32 bits
        words = np.random.SeedSequence(np.frombuffer(key.ljust(128), "<u4")).generate_state(4 * LANES)
    else:
        words = np.frombuffer(hashlib.shake_256(key).digest(16 * LANES), "<u4").astype(np.uint32)
    return words.reshape(4, LANES)


def _lanes_first(array: np.ndarray) -> np.ndarray:
    return np.moveaxis(array, -1, 0)


def _pooled_moments(count: int, moments: np.ndarray) -> Moments:
    """Pool the kernel's mean, M2 and co-moment of ``count`` samples in each lane into one set of moments."""
    mean, m2, cross = (_lanes_first(part).astype(float, order="C") for part in moments)
    return Moments.pooled(count, mean, m2, cross)


class Sampler:
    """A sampler of one point's batches. It reuses its buffers, so threads must not share it."""

    def __init__(
        self, problem: DynamicsProblem, plan: Grids, streams: Streams, *, circles: int, is_scaling: bool
    ) -> None:
        self.problem, self.plan, self.streams = problem, plan, streams
        self.tables = tables_for(problem, plan, is_scaling)
        self.main, self.partner = (
            GridBuffers(colourings[0], steps, Noise.empty(colourings[0], circles), lanes.zeros(*steps.baseline.shape))
            for colourings, steps, _ in self.tables
        )
        self.work = Scratch.empty(self.main.steps, circles)
        self.values = lanes.zeros(3, *self.main.steps.baseline.shape)
        self.differences = lanes.zeros(3, *self.main.steps.baseline.shape)

    @np.errstate(all="ignore")  # overflow is a finding, which the assessment reports
    def independent(self, batch: Batch) -> Tally:
        """Run a batch of independent realizations.

        A sample is the mean of the four realizations on one circle, and each lane is a group of the jackknife.
        """
        state = stream(self.streams, self.problem, self.plan, batch.index)
        count, tails = self.plan.batch // PER_CIRCLE, lanes.zeros(len(self.problem.times), 2)
        self.values[:] = 0
        if batch.is_checked:
            self.differences[:] = 0
        if self.problem.operators:
            self._several_baths(state, count, batch.is_checked, tails)
        else:
            run_circles(
                state, count, self.main, self.partner, batch.is_checked, self.work, self.values, self.differences, tails
            )
        return Tally(
            batches=1,
            values=_pooled_moments(count, self.values),
            group_counts=np.full(GROUPS, count),
            group_sums=np.multiply(_lanes_first(self.values[0]), count, order="C"),
            checks={"step": _pooled_moments(count, self.differences)} if batch.is_checked else {},
            sums={"tails": tails.sum(-1, float)},
        )

    def _several_baths(self, state: np.ndarray, count: int, is_checked: bool, tails: np.ndarray) -> None:
        """Accumulate ``count`` samples in each lane for several baths, as ``run_circles`` does for one bath."""
        main, partner = self.tables
        baths, levels = main.charges.s.shape
        noises = [several.Noises.empty(baths, len(tables.colourings[0].slots), levels) for tables in self.tables]
        for done in range(1, count + 1):
            for bath in range(baths):
                own, partners = (Noise(noise.fields[bath], noise.drifts[bath]) for noise in noises)
                draw(
                    state, main.colourings[bath], own, partner.colourings[bath], partners, is_checked, self.work.fourier
                )
            several.propagate(main.steps, main.charges, noises[0], self.work, self.main.out)
            accumulate(self.main.out, done, self.values)
            add_tails(self.main.out, tails)
            if is_checked:
                several.propagate(partner.steps, partner.charges, noises[1], self.work, self.partner.out)
                self.partner.out[:] -= self.main.out
                accumulate(self.partner.out, done, self.differences)

    @np.errstate(all="ignore")
    def ensemble(self, batch: Batch) -> Tally:
        """Run a batch whose realizations all feed one mean field, so that it is a single sample."""
        main, partner = self.main, self.partner
        state = stream(self.streams, self.problem, self.plan, batch.index)
        draw(state, main.colouring, main.noise, partner.colouring, partner.noise, batch.is_checked, self.work.fourier)
        value = self._mean(main, main.noise)
        tails = lanes.zeros(len(self.problem.times), 2)
        add_tails(main.out, tails)
        checks = {}
        if batch.is_checked:
            # A bias that falls as 1/size is doubled by halving the ensemble, so the difference is the bias.
            halves = [Noise(*half) for half in zip(np.split(main.noise.fields, 2), np.split(main.noise.drifts, 2))]
            of_halves = np.mean([self._mean(main, half) for half in halves], 0)
            checks = {"step": self._mean(partner, partner.noise) - value, "ensemble": of_halves - value}
        return Tally.of_sample(batch.index, value, checks, {"tails": tails.sum(-1, float)}, np.float32)

    def _mean(self, grid: GridBuffers, noise: Noise) -> np.ndarray:
        propagate(grid.steps, noise, self.work, grid.out)
        return grid.out.mean(-1, float)
