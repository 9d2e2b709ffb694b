"""The backend for a ``distributed`` cluster: a bounded window of futures that follows the number of workers."""

import logging
import math
import queue
import time
from collections.abc import Callable

from distributed import Client, Future, KilledWorker

from sse_dask.errors import ClusterError
from sse_dask.execution.graph import Block, Outcome

log = logging.getLogger("sse_dask")

TASKS_PER_SLOT = 3
DRIVER_SECONDS = 0.02  # a task lasts this long for each slot, so that the driver's rate of tasks has a ceiling
LONGEST_TASK = 8.0  # seconds, so that progress reaches the store often
RESUBMISSIONS = 5  # each follows several deaths of workers, most of which are not the block's fault
PATIENCE = 120.0  # seconds without any worker


def _give_up_without_workers(tasks: int, waited: float) -> None:
    if waited > PATIENCE:
        raise ClusterError(f"The scheduler has had no workers for {waited:.0f} s. Start some, then run again.")


class DistributedBackend:
    """``tend`` is called every second with the tasks in flight and the seconds spent without any worker."""

    overshoot = 1.25

    def __init__(self, client: Client, tend: Callable[[int, float], None] = _give_up_without_workers) -> None:
        self.client, self.tend = client, tend
        self.flying: dict[Future, tuple[Block, int]] = {}
        self.tasks = 0
        self.landed: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self.present, self.counted_at, self.staffed_at = 0, -math.inf, 0.0
        self._count_workers()

    def _count_workers(self) -> None:
        now = time.monotonic()
        if now - self.counted_at < 1:
            return
        if now - self.counted_at > 10:  # the backend was idle between two runs
            self.staffed_at = now
        try:
            self.present = sum(self.client.nthreads().values())
        except Exception as error:
            raise ClusterError(f"The connection to the scheduler was lost ({error}). Run again to resume.") from None
        if self.present:
            self.staffed_at = now
        self.tend(self.tasks, now - self.staffed_at)
        self.counted_at = time.monotonic()

    @property
    def slots(self) -> int:
        return max(self.present, 1)

    @property
    def task_seconds(self) -> float:
        return min(max(0.25, DRIVER_SECONDS * self.slots), LONGEST_TASK)

    def has_room(self) -> bool:
        return self.tasks < TASKS_PER_SLOT * self.slots + 4

    def is_starved(self) -> bool:
        return self.tasks < TASKS_PER_SLOT * self.slots - 2

    def submit(self, block: Block, attempt: int = 0) -> None:
        future = self.client.get(*block.graph(), sync=False)
        self.flying[future] = block, attempt
        self.tasks += block.tasks
        future.add_done_callback(self.landed.put)

    def collect(self) -> list[tuple[Block, Outcome]]:
        self._count_workers()
        try:
            futures = [self.landed.get(timeout=0.5)]
        except queue.Empty:
            return []
        futures += [self.landed.get() for _ in range(self.landed.qsize())]
        futures = [future for future in futures if future in self.flying]
        ready = [future for future in futures if future.status == "finished"]
        try:
            # A result can be lost with its worker before it is fetched. Waiting for it here could block for ever.
            outcomes = dict(zip(ready, self.client.sync(self._gather, ready, callback_timeout=20)))
        except Exception:
            outcomes = {}
        finished = []
        for future in futures:
            block, attempt = self.flying.pop(future)
            self.tasks -= block.tasks
            if (outcome := outcomes.get(future) or self._recover(future, block, attempt)) is not None:
                finished.append((block, outcome))
            future.release()
        return finished

    async def _gather(self, futures: list[Future]) -> list[Outcome]:
        return await self.client.gather(futures, asynchronous=True)

    def _recover(self, future: Future, block: Block, attempt: int) -> Outcome | None:
        """Submit a block again if it was lost, fail its point if it keeps killing workers, or stop the run."""
        if self.client.status != "running":
            raise ClusterError("The connection to the scheduler was lost. Run again to resume.")
        error = future.exception() if future.status == "error" else None
        if isinstance(error, ClusterError):
            raise error
        if error is not None and not isinstance(error, KilledWorker):
            raise ClusterError(
                f"The cluster could not run a task ({type(error).__name__}: {error}). Its scheduler and workers need "
                "the same version of sse-dask as the driver."
            )
        if attempt >= RESUBMISSIONS:
            return Outcome(None, error="Its tasks keep dying with their workers. Give the workers more memory.")
        log.info("A task was lost with its worker, and runs again.")
        self.submit(block, attempt + 1)
        return None

    def cancel(self) -> None:
        flying, self.flying, self.tasks = self.flying, {}, 0
        for future in flying:
            future.release()
