"""The backend for Dask's threaded scheduler.

A call of that scheduler blocks until its graph is done. With one graph at a time, threads would idle at the end of each
and during each review. So every block is a graph of its own, for which a *waiter* thread calls the scheduler, and all
those calls share one pool of working threads.
"""

from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass

import dask.threaded
from dask.task_spec import DataNode, Task

from sse_dask.costs import Shared
from sse_dask.execution.backends import local_graph
from sse_dask.execution.cache import build_once
from sse_dask.execution.graph import Block, Outcome, Tallies, shared_key
from sse_dask.execution.parts import SharedParts

TASKS_PER_SLOT = 3  # runnable tasks, so that a thread finds its next one while the driver is busy
BLOCKS_PER_SLOT = 8  # at most, including those that wait for a shared part
COLLECT_SECONDS = 0.5


@dataclass(frozen=True)
class _Submission:
    block: Block
    parts: dict[Shared, Future]


class _Pools:
    """The threads of one run."""

    def __init__(self, slots: int) -> None:
        self.working = ThreadPoolExecutor(slots)
        # A part is submitted before the blocks that wait for it, so no number of waiters is too small to finish.
        self.waiters = ThreadPoolExecutor((BLOCKS_PER_SLOT + TASKS_PER_SLOT) * slots)

    def build(self, part: Shared) -> Outcome:
        key = shared_key()
        return dask.threaded.get({key: Task(key, build_once, part)}, key, pool=self.working)

    def run(self, submission: _Submission) -> Outcome[Tallies]:
        built = {part: DataNode(shared_key(), future.result()) for part, future in submission.parts.items()}
        return dask.threaded.get(*local_graph(submission.block, built), pool=self.working)

    def close(self) -> None:
        """Shut the pools down. A task that has begun cannot be stopped, and ends in the background."""
        for pool in (self.waiters, self.working):
            pool.shutdown(wait=False, cancel_futures=True)


class ThreadedBackend:
    overshoot = 1.0
    task_seconds = 0.06

    def __init__(self, threads: int) -> None:
        self.slots = threads
        self.threads = threads  # kept for compatibility
        self.pools = _Pools(threads)
        self.submitted: dict[Future, _Submission] = {}
        self.built = SharedParts[Future]()

    def _runnable_tasks(self) -> int:
        """Count the tasks of the parts that are being built, and of the unfinished blocks that wait for no part."""
        building, tasks = set(), 0
        for future, submission in self.submitted.items():
            awaited = [part for part in submission.parts.values() if not part.done()]
            building.update(awaited)
            if not awaited and not future.done():
                tasks += submission.block.tasks
        return len(building) + tasks

    def _wants(self, tasks_per_slot: int) -> bool:
        return (
            len(self.submitted) < BLOCKS_PER_SLOT * self.slots and self._runnable_tasks() < tasks_per_slot * self.slots
        )

    def has_room(self) -> bool:
        return self._wants(TASKS_PER_SLOT)

    def is_starved(self) -> bool:
        return self._wants(1)

    def submit(self, block: Block, avoid: str | None = None) -> None:
        submission = _Submission(
            block, self.built.of(block, lambda part: self.pools.waiters.submit(self.pools.build, part))
        )
        self.submitted[self.pools.waiters.submit(self.pools.run, submission)] = submission

    def collect(self) -> list[tuple[Block, Outcome[Tallies]]]:
        """Return the finished blocks. The wait also ends when a part is built, since there may then be room."""
        building = {
            part for submission in self.submitted.values() for part in submission.parts.values() if not part.done()
        }
        wait({*self.submitted, *building}, COLLECT_SECONDS, FIRST_COMPLETED)
        finished = []
        for future in [future for future in self.submitted if future.done()]:
            submission, outcome = self.submitted.pop(future), future.result()
            if outcome.value is None:  # the cause may lie in a shared part, so those are built anew
                self.built.release(submission.parts)
            finished.append((submission.block, outcome))
        return finished

    def cancel(self) -> None:
        self.pools.close()
        self.pools, self.submitted = _Pools(self.slots), {}
        self.built.clear()
