"""The SSE for a system whose realizations do not interact, which is every model but the array."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from sse_dask.methods.solver import Batch
from sse_dask.methods.sse.base import BaseSSESolver
from sse_dask.methods.sse.layout import PER_CIRCLE, Grids, seconds_per_realization
from sse_dask.statistics.tally import Tally
from sse_dask.streams import Streams

BATCH = 1024  # realizations
BATCH_SECONDS = 0.5  # a batch of a long problem is cut down to about this
FIRST_ROUND = 4096  # realizations. Fewer would often miss a heavy tail


class SSESolver(BaseSSESolver):
    """The solver that averages independent realizations of the SSE."""

    def _plan_with_batch(self, n: int, partner_steps: int, previous: Grids | None) -> Grids:
        affordable = BATCH_SECONDS / seconds_per_realization(self.problem, n)
        power_of_two = 2.0 ** math.floor(math.log2(affordable))
        return Grids(n, partner_steps, int(np.clip(power_of_two, PER_CIRCLE, BATCH)))

    def _circles(self, plan: Grids) -> int:
        return 1

    def first_round(self, plan: Grids) -> int:
        return FIRST_ROUND // plan.batch

    def fewest_batches(self, plan: Grids) -> int:
        return BATCH // plan.batch

    def run(self, plan: Grids, streams: Streams, batches: Sequence[Batch]) -> Iterator[Tally]:
        from sse_dask.methods.sse.sampler import Sampler  # imports Numba

        sampler = Sampler(self.problem, plan, streams, circles=1, is_scaling=self.is_scaling)
        return map(sampler.independent, batches)
