"""Watching the memory of a cluster's workers.

Dask pauses a worker whose process has reached 80% of its limit, and resumes it only if that falls. Where the memory
is held by libraries or by the allocator it never does, and Dask waits for ever with no word to the client.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from dask.utils import format_bytes

SHORT_SHARE = 0.7  # the share of its limit from which a worker is short of memory. By default, Dask spills from there
STALL_SECONDS = 20.0  # with a paused worker and no task running, which is ample time to free or spill what can be
LOOK_SECONDS = 1.0  # between two looks at the workers
LOOK_SECONDS_PER_WORKER = 0.02  # added to that, since the scheduler sends all the metrics of each


@dataclass(frozen=True)
class WorkerMemory:
    address: str
    used: int  # bytes, by its whole process
    limit: int  # bytes, or 0 if there is no limit
    is_paused: bool
    is_computing: bool  # a worker that is paused still finishes the tasks that it has begun

    @classmethod
    def of(cls, address: str, identity: Mapping[str, Any]) -> "WorkerMemory":
        """Read one worker's entry in the scheduler's ``identity``."""
        metrics = identity.get("metrics", {})
        tasks = metrics.get("task_counts", {})
        is_computing = any(tasks.get(state) for state in ("executing", "long-running", "cancelled", "resumed"))
        limit = identity.get("memory_limit") or 0
        return cls(address, metrics.get("memory", 0), limit, identity.get("status") == "paused", is_computing)

    @property
    def is_short(self) -> bool:
        return self.is_paused or 0 < SHORT_SHARE * self.limit < self.used


class MemoryMonitor:
    """The last known memory use of the workers, and the time for which they have been at a standstill."""

    def __init__(self) -> None:
        self._workers: list[WorkerMemory] = []
        self._looked_at = -math.inf
        self._still_since: float | None = None

    def is_due(self, now: float) -> bool:
        return now - self._looked_at >= LOOK_SECONDS + LOOK_SECONDS_PER_WORKER * len(self._workers)

    def update(self, identities: Mapping[str, Mapping[str, Any]], now: float) -> None:
        self._workers = [WorkerMemory.of(address, identity) for address, identity in identities.items()]
        self._looked_at = now
        if not self.paused or any(worker.is_computing for worker in self._workers):
            self._still_since = None
        elif self._still_since is None:
            self._still_since = now

    def note_progress(self) -> None:
        self._still_since = None

    @property
    def paused(self) -> list[WorkerMemory]:
        return [worker for worker in self._workers if worker.is_paused]

    @property
    def is_any_short(self) -> bool:
        return any(worker.is_short for worker in self._workers)

    @property
    def are_all_paused(self) -> bool:
        return len(self.paused) == len(self._workers)

    @property
    def is_stalled(self) -> bool:
        return self._still_since is not None and self._looked_at - self._still_since >= STALL_SECONDS

    def describe_stall(self) -> str:
        worker = max(self.paused, key=lambda worker: worker.used)
        return (
            f"Dask has paused {len(self.paused)} of {len(self._workers)} workers for lack of memory, and no task has "
            f"run for {STALL_SECONDS:g} s. The one at {worker.address} uses {format_bytes(worker.used)} of its limit "
            f"of {format_bytes(worker.limit)}."
        )
