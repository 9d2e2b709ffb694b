"""The backend for a ``distributed`` cluster: a bounded window of futures that follows the number of workers."""

import math
import queue
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, cast

from distributed import Client, Future, KilledWorker

from sse_dask.edition import edition
from sse_dask.errors import ClusterError
from sse_dask.execution.backends import shared_cache
from sse_dask.execution.graph import Block, Fault, Outcome, build_shared, shared_key
from sse_dask.methods.interface import Shared

if TYPE_CHECKING:
    from tornado.ioloop import IOLoop

TASKS_PER_SLOT = 3
STARVED_TASKS_PER_SLOT = 1.5  # more than 1, since a finished task counts until its whole block is back
DRIVER_SECONDS = 0.04  # a task lasts this long for each slot, so that the driver's rate of tasks has a ceiling
LONGEST_TASK = 16.0  # seconds, so that progress reaches the store often
COUNT_SECONDS = 1.0  # between two counts of the workers
IDLE_SECONDS = 10.0  # without a count, after which the backend must have been resting between two runs
SHORTEST_TASK = 0.5  # seconds, against which the 3 to 10 ms that a task costs Dask are small
SPARE_TASKS = 4  # beyond the window, from which an adaptive fleet sees that it is too small
PATIENCE = 120.0  # seconds without any worker


def _give_up_without_workers(tasks: int, waited: float) -> None:
    if waited > PATIENCE:
        raise ClusterError(f"The scheduler has had no workers for {waited:.0f} s. Start some, then run again.")


class DistributedBackend:
    """``tend`` is called every second with the tasks in flight and the seconds spent without any worker."""

    overshoot = 1.25

    def __init__(self, client: Client, tend: Callable[[int, float], None] = _give_up_without_workers) -> None:
        self.client, self.tend = client, tend
        self.flying: dict[Future, Block] = {}
        self.tasks = 0
        self.built = shared_cache()
        self.landed: queue.SimpleQueue[tuple[Future, Outcome | None]] = queue.SimpleQueue()
        self.threads: dict[str, int] = {}  # of each worker
        self.counted_at, self.staffed_at = -math.inf, 0.0
        self._count_workers()

    def _count_workers(self) -> None:
        now = time.monotonic()
        if now - self.counted_at < COUNT_SECONDS:
            return
        if now - self.counted_at > IDLE_SECONDS:
            self.staffed_at = now
        try:
            self.threads = self.client.nthreads()
        except Exception as error:
            raise ClusterError(f"The connection to the scheduler was lost ({error}). Run again to resume.") from None
        if self.threads:
            self.staffed_at = now
        self.tend(self.tasks, now - self.staffed_at)
        self.counted_at = time.monotonic()

    @property
    def slots(self) -> int:
        return max(sum(self.threads.values()), 1)

    @property
    def task_seconds(self) -> float:
        return min(max(SHORTEST_TASK, DRIVER_SECONDS * self.slots), LONGEST_TASK)

    def has_room(self) -> bool:
        return self.tasks < TASKS_PER_SLOT * self.slots + SPARE_TASKS

    def is_starved(self) -> bool:
        return self.tasks < STARVED_TASKS_PER_SLOT * self.slots

    def submit(self, block: Block, avoid: str | None = None) -> None:
        graph, root = block.graph({part: self._node(part) for part in block.shared()})
        preferred = [address for address in self.threads if address != avoid] if avoid else []
        future = self.client.get(
            graph,
            root,
            sync=False,
            workers=preferred or None,
            allow_other_workers=bool(preferred),
            fifo_timeout=0,  # otherwise a minute's blocks rank alike, and each merge waits behind all their batches
        )
        self.flying[future] = block
        self.tasks += block.tasks
        cast("IOLoop", self.client.loop).add_callback(self._fetch, future)

    async def _fetch(self, future: Future) -> None:
        """Runs in the client's own thread, so that a worker that has fallen silent holds up only its own blocks.

        An outcome that is lost with its worker is computed again by the scheduler. Releasing the future ends the wait.
        """
        outcome = None
        try:
            with suppress(Exception):  # the future keeps the error
                outcome = await self.client.gather(future, asynchronous=True)
        finally:
            self.landed.put((future, outcome))

    def _node(self, part: Shared) -> Future:
        """While its future is kept here, a part stays in some worker's memory."""
        if part not in self.built:
            future = self.client.submit(build_shared, edition(), part, key=shared_key())
            self.built[part] = part.cost.task_bytes, future
        return self.built[part][1]

    def collect(self) -> list[tuple[Block, Outcome]]:
        self._count_workers()
        try:
            landed = [self.landed.get(timeout=0.5)]
        except queue.Empty:
            return []
        landed += [self.landed.get() for _ in range(self.landed.qsize())]
        finished = []
        for future, fetched in landed:
            if future not in self.flying:  # it was cancelled
                continue
            block = self.flying.pop(future)
            self.tasks -= block.tasks
            outcome = fetched or Outcome(None, fault=self._fault_of(future))
            if outcome.value is None:  # the cause may lie in a shared part, so those are built anew
                for part in block.shared():
                    self.built.pop(part, None)
            finished.append((block, outcome))
            future.release()
        return finished

    def _fault_of(self, future: Future) -> Fault:
        """Why there is no outcome. What no second try can mend stops the run."""
        if self.client.status != "running":
            raise ClusterError("The connection to the scheduler was lost. Run again to resume.")
        error = future.exception() if future.status == "error" else None
        if error is None:
            return Fault("Its result was lost on the way from the worker.")
        if isinstance(error, KilledWorker):
            address = error.last_worker.address
            return Fault(
                f"Workers died while they ran it, last the one at {address}. Their logs say whether of a limit on "
                "memory or time, or of a crash.",
                address,
            )
        if isinstance(error, MemoryError | OSError):
            return Fault(f"A worker had a fault ({type(error).__name__}: {error}).")
        if isinstance(error, ClusterError):
            raise error
        raise ClusterError(
            f"The cluster could not run a task ({type(error).__name__}: {error}). Its scheduler and workers need "
            "the same version of sse-dask as the driver."
        )

    def cancel(self) -> None:
        flying, self.flying, self.tasks = self.flying, {}, 0
        self.built.clear()
        for future in flying:
            future.release()
