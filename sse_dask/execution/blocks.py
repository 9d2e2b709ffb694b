"""Cutting a point's batches into blocks, and putting their tallies back in order."""

from itertools import pairwise, starmap

from sse_dask.execution.graph import Block, SampleJob, Tallies
from sse_dask.execution.rounds import spacing
from sse_dask.statistics.tally import Tally, power_of_two

OVERHEAD_SECONDS = 1e-5  # of a batch, however quick it measures


def next_multiple(step: int, beyond: int) -> int:
    return (beyond // step + 1) * step


class Dispenser:
    """The batches of one job that are out with the workers."""

    def __init__(self, job: SampleJob, done: int, batch_seconds: float | None = None) -> None:
        self.job = job
        self.issued = done  # batches that were handed out
        self.arrived: dict[int, Tally] = {}  # by first batch, until all earlier ones are in
        self.batch_seconds = batch_seconds or job.method.cost(job.plan).seconds

    def next_block(self, round_end: int, horizon: int, task_seconds: float, fan_in: int) -> Block:
        """The next batches before ``horizon``. A block never straddles a count at which a review may be held.

        It has at most ``fan_in`` tasks, which is a power of two. Tasks end on multiples of their *grain*, which is
        another. So all but the first and last of a round are complete subtrees, and send a single tally.
        """
        first, affordable = self.issued, task_seconds / self.batch_seconds
        next_review = round_end if first < round_end else next_multiple(spacing(first), first)
        end = min(next_review, horizon)
        cuts = [first, end]
        if end - first > affordable:
            grain = power_of_two(affordable)
            end = min(end, next_multiple(fan_in * grain, first))
            cuts = [first, *range(next_multiple(grain, first), end, grain), end]
        self.issued = end
        return Block(self.job, tuple(starmap(range, pairwise(cuts))), (end - first) * self.batch_seconds)

    def receive(self, first: int, tallies: Tallies, seconds: float) -> None:
        batches = sum(tally.batches for tally in tallies)
        # The first tasks also compile, so a slow one moves the estimate only a little.
        self.batch_seconds = min(seconds / batches + OVERHEAD_SECONDS, 2 * self.batch_seconds)
        for tally in tallies:
            self.arrived[first] = tally
            first += tally.batches
