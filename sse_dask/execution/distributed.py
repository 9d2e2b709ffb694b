"""The backend for a ``distributed`` cluster: a bounded window of futures that follows the number of workers."""

import logging
import math
import queue
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, cast

from distributed import Client, Future, KilledWorker

from sse_dask.costs import Shared
from sse_dask.errors import ClusterError
from sse_dask.execution.allocator import return_free_memory
from sse_dask.execution.graph import Block, Fault, Outcome, build_shared, shared_key
from sse_dask.execution.parts import SharedParts
from sse_dask.execution.pressure import MemoryMonitor
from sse_dask.fingerprint import source_fingerprint

if TYPE_CHECKING:
    from tornado.ioloop import IOLoop

log = logging.getLogger("sse_dask")

TASKS_PER_SLOT = 3
STARVED_TASKS_PER_SLOT = 1.5  # more than 1, since a finished task counts until its whole block is back
DRIVER_SECONDS = 0.04  # a task lasts this long for each slot, which caps the rate of tasks that the driver handles
LONGEST_TASK = 16.0  # seconds, so that progress reaches the store often
COUNT_SECONDS = 1.0  # between two counts of the workers
IDLE_SECONDS = 10.0  # without a count, after which the backend must have been resting between two runs
SHORTEST_TASK = 0.5  # seconds, against which the 3 to 10 ms that a task costs Dask are small
SPARE_TASKS = 4  # beyond the window, so that an adaptive cluster sees that it is too small
PATIENCE = 120.0  # seconds without any worker, after which the run stops


def _give_up_without_workers(tasks: int, waited: float) -> None:
    if waited > PATIENCE:
        raise ClusterError(f"The scheduler has had no workers for {waited:.0f} s. Start some, then run again.")


@contextmanager
def _asking_the_scheduler() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise ClusterError(f"The connection to the scheduler was lost ({error}). Run again to resume.") from None


class DistributedBackend:
    """The backend that submits blocks to a ``distributed`` client.

    ``tend`` is called every second with the number of unfinished tasks and the seconds spent without any worker.
    """

    overshoot = 1.25

    def __init__(self, client: Client, tend: Callable[[int, float], None] = _give_up_without_workers) -> None:
        self.client, self.tend = client, tend
        self.submitted: dict[Future, Block] = {}
        self.tasks = 0
        self.built = SharedParts[Future]()  # while its future is kept, a part stays on some worker
        self._memory = MemoryMonitor()
        self.fetched: queue.SimpleQueue[tuple[Future, Outcome | None]] = queue.SimpleQueue()
        self.threads: dict[str, int] = {}  # the number of threads of each worker, by address
        self.counted_at, self.had_workers_at = -math.inf, 0.0
        self._count_workers()

    def _count_workers(self) -> None:
        now = time.monotonic()
        if now - self.counted_at < COUNT_SECONDS:
            return
        if now - self.counted_at > IDLE_SECONDS:
            self.had_workers_at = now
        with _asking_the_scheduler():
            self.threads = self.client.nthreads()
        if self.threads:
            self.had_workers_at = now
        self.tend(self.tasks, now - self.had_workers_at)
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
        graph, root = block.graph(self.built.of(block, self._build))
        preferred = [address for address in self.threads if address != avoid] if avoid else []
        future = self.client.get(
            graph,
            root,
            sync=False,
            workers=preferred or None,
            allow_other_workers=bool(preferred),
            fifo_timeout=0,  # otherwise a minute's blocks rank alike, and each merge waits behind all their batches
        )
        self.submitted[future] = block
        self.tasks += block.tasks
        cast("IOLoop", self.client.loop).add_callback(self._fetch, future)

    async def _fetch(self, future: Future) -> None:
        """Wait for the outcome of a block, and queue it for ``collect``.

        This runs in the client's own thread, so that a worker that has fallen silent holds up only its own blocks.

        An outcome that is lost with its worker is computed again by the scheduler. Releasing the future ends the wait.
        """
        outcome = None
        try:
            with suppress(Exception):  # the future keeps the error
                outcome = await self.client.gather(future, asynchronous=True)
        finally:
            self.fetched.put((future, outcome))

    def _build(self, part: Shared) -> Future:
        return self.client.submit(build_shared, source_fingerprint(), part, key=shared_key())

    def _watch_memory(self) -> None:
        """Release the shared parts that no submitted block needs, if any worker is short of memory."""
        if not self.submitted or not self._memory.is_due(time.monotonic()):
            return
        with _asking_the_scheduler():
            # Client.scheduler_info lists only five workers in newer versions, and takes no count in older ones.
            identities = self.client.sync(self.client.scheduler.identity)["workers"]
        self._memory.update(identities, time.monotonic())
        if self._memory.is_any_short:
            self.built.release_all_but({part for block in self.submitted.values() for part in block.shared()})
        if paused := [worker.address for worker in self._memory.paused]:
            cast("IOLoop", self.client.loop).add_callback(self._trim, paused)

    async def _trim(self, addresses: list[str]) -> None:
        """Make these workers return their freed memory to the system.

        This runs in the client's own thread, so that the driver does not wait for a worker that has fallen silent.
        """
        with suppress(Exception):  # a worker may have left, and one that stays paused is reported as a stall
            await self.client.run(return_free_memory, workers=addresses)

    def _end_stall(self) -> list[tuple[Block, Outcome]]:
        """Take back all blocks, to run them again on the workers that are not paused. Stop the run if all are paused.

        Dask leaves a paused worker the tasks that it was given. Since none is running, no work is interrupted.
        """
        stall = self._memory.describe_stall()
        if self._memory.are_all_paused:
            raise ClusterError(
                f"The run has stalled. {stall} Give each worker more memory, with memory or fewer processes in a "
                "cluster file, or with Dask's memory_limit. Then run again."
            )
        log.warning("%s Their tasks go to the other workers.", stall)
        outcome: Outcome = Outcome(None, fault=Fault(stall, self._memory.paused[0].address))
        blocks = list(self.submitted.values())
        self.cancel()
        return [(block, outcome) for block in blocks]

    def collect(self) -> list[tuple[Block, Outcome]]:
        self._count_workers()
        self._watch_memory()
        try:
            fetched = [self.fetched.get(timeout=0.5)]
        except queue.Empty:
            return self._end_stall() if self.submitted and self._memory.is_stalled else []
        self._memory.note_progress()
        fetched += [self.fetched.get() for _ in range(self.fetched.qsize())]
        finished = []
        for future, received in fetched:
            if future not in self.submitted:  # it was cancelled
                continue
            block = self.submitted.pop(future)
            self.tasks -= block.tasks
            outcome = received or Outcome(None, fault=self._fault_of(future))
            if outcome.value is None:  # the cause may lie in a shared part, so those are built anew
                self.built.release(block.shared())
            finished.append((block, outcome))
            future.release()
        return finished

    def _fault_of(self, future: Future) -> Fault:
        """Return the fault that left a future without an outcome. Raise ``ClusterError`` if no retry can mend it."""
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
        submitted, self.submitted, self.tasks = self.submitted, {}, 0
        self.built.clear()
        self._memory.note_progress()
        for future in submitted:
            future.release()
