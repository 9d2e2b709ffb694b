"""The backend for Dask's threaded scheduler.

A call of that scheduler blocks until its graph is done. With one graph at a time, threads would idle at the end of each
and during each review. So every block is a graph of its own, for which a *waiter* thread calls the scheduler, and all
those calls share one pool of working threads.
"""

from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass

import dask.threaded
from dask.task_spec import DataNode, Task

from sse_dask.edition import edition
from sse_dask.execution.backends import local_graph, shared_cache
from sse_dask.execution.graph import Block, Outcome, Tallies, build_shared, shared_key
from sse_dask.methods.interface import Shared

TASKS_PER_SLOT = 3  # that can run, so that a thread finds its next one while the driver is busy
BLOCKS_PER_SLOT = 8  # at most, with those that wait for a shared part
COLLECT_SECONDS = 0.5


@dataclass(frozen=True)
class _Flight:
    block: Block
    parts: dict[Shared, Future]


class _Pools:
    """The threads of one run."""

    def __init__(self, slots: int) -> None:
        self.working = dask.threaded.ContextAwareThreadPoolExecutor(slots)
        # A part is submitted before the blocks that wait for it, so no number of waiters is too small to finish.
        self.waiters = ThreadPoolExecutor((BLOCKS_PER_SLOT + TASKS_PER_SLOT) * slots)

    def build(self, part: Shared) -> Outcome:
        key = shared_key()
        return dask.threaded.get({key: Task(key, build_shared, edition(), part)}, key, pool=self.working)

    def run(self, flight: _Flight) -> Outcome[Tallies]:
        built = {part: DataNode(shared_key(), future.result()) for part, future in flight.parts.items()}
        return dask.threaded.get(*local_graph(flight.block, built), pool=self.working)

    def close(self) -> None:
        """A task that has begun cannot be stopped. It ends in the background."""
        for pool in (self.waiters, self.working):
            pool.shutdown(wait=False, cancel_futures=True)


class ThreadedBackend:
    overshoot = 1.0
    task_seconds = 0.06

    def __init__(self, threads: int) -> None:
        self.slots = threads
        self.pools = _Pools(threads)
        self.flying: dict[Future, _Flight] = {}
        self.built = shared_cache()

    def _runnable_tasks(self) -> int:
        """Those of the parts that are being built, and of the unfinished blocks that wait for none."""
        building, tasks = set(), 0
        for future, flight in self.flying.items():
            awaited = [part for part in flight.parts.values() if not part.done()]
            building.update(awaited)
            if not awaited and not future.done():
                tasks += flight.block.tasks
        return len(building) + tasks

    def _wants(self, tasks_per_slot: int) -> bool:
        return len(self.flying) < BLOCKS_PER_SLOT * self.slots and self._runnable_tasks() < tasks_per_slot * self.slots

    def has_room(self) -> bool:
        return self._wants(TASKS_PER_SLOT)

    def is_starved(self) -> bool:
        return self._wants(1)

    def _future_of(self, part: Shared) -> Future:
        if part not in self.built:
            self.built[part] = part.cost.task_bytes, self.pools.waiters.submit(self.pools.build, part)
        return self.built[part][1]

    def submit(self, block: Block, avoid: str | None = None) -> None:
        flight = _Flight(block, {part: self._future_of(part) for part in block.shared()})
        self.flying[self.pools.waiters.submit(self.pools.run, flight)] = flight

    def collect(self) -> list[tuple[Block, Outcome[Tallies]]]:
        """Also returns when a part is built, since there may then be room."""
        building = {part for flight in self.flying.values() for part in flight.parts.values() if not part.done()}
        wait({*self.flying, *building}, COLLECT_SECONDS, FIRST_COMPLETED)
        finished = []
        for future in [future for future in self.flying if future.done()]:
            flight, outcome = self.flying.pop(future), future.result()
            if outcome.value is None:  # the cause may lie in a shared part, so those are built anew
                for part in flight.parts:
                    self.built.pop(part, None)
            finished.append((flight.block, outcome))
        return finished

    def cancel(self) -> None:
        self.pools.close()
        self.pools, self.flying = _Pools(self.slots), {}
        self.built.clear()
