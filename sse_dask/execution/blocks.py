"""Cutting a point's batches into blocks, and putting their tallies back in order."""

from itertools import pairwise, starmap

from sse_dask.execution.graph import Block, SampleJob, Tallies
from sse_dask.execution.rounds import spacing
from sse_dask.statistics.tally import Tally, power_of_two

OVERHEAD_SECONDS = 1e-5  # added to the measured time of a batch, however short that is


def next_multiple(step: int, beyond: int) -> int:
    return (beyond // step + 1) * step


class BlockSplitter:
    """The division of one job into blocks, with the tallies that have come back but are not yet added up."""

    def __init__(self, job: SampleJob, done: int, batch_seconds: float | None = None) -> None:
        self.job = job
        self.issued = done  # the number of batches that were handed out
        self.arrived: dict[int, Tally] = {}  # keyed by first batch, and held until all earlier ones have arrived
        self.batch_seconds = batch_seconds or job.solver.cost(job.plan).seconds

    def next_block(self, round_end: int, horizon: int, task_seconds: float, fan_in: int) -> Block:
        """Return a block of the next batches before ``horizon``.

        A block never straddles a count at which a review may be held. It has at most ``fan_in`` tasks, which is a power
        of two. Tasks end on multiples of ``grain``, another power of two. So all but the first and the last task of a
        round are complete subtrees of the tree in which tallies are merged, and send a single tally.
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
        return Block(self.job, tuple(starmap(range, pairwise(cuts))))

    def receive(self, first: int, tallies: Tallies, seconds: float) -> None:
        batches = sum(tally.batches for tally in tallies)
        # The first tasks also compile, so a slow one moves the estimate only a little.
        self.batch_seconds = min(seconds / batches + OVERHEAD_SECONDS, 2 * self.batch_seconds)
        for tally in tallies:
            self.arrived[first] = tally
            first += tally.batches
