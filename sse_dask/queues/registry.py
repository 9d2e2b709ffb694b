"""A record of which jobs have workers connected to the scheduler.

A worker is named after its job's tag: "TAG", or "TAG-0", "TAG-1" and so on if the job has several.
"""

import logging
import threading
import time

from distributed import Client, Scheduler, SchedulerPlugin

log = logging.getLogger("sse_dask")

RETIRE_SECONDS = 30.0  # for workers to hand their results on; whatever is lost after that is computed again


class WorkerRegistry(SchedulerPlugin):
    """A scheduler plugin that records each worker's arrival and departure, so that even a brief connection is seen."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._lock = threading.Lock()
        self._tags: dict[str, str] = {}  # by the worker's address
        self._seen: dict[str, float] = {}  # by tag: when one of its workers last came or went

    def add_worker(self, scheduler: Scheduler, worker: str) -> None:
        tag = str(scheduler.workers[worker].name).split("-")[0]
        with self._lock:
            self._tags[worker] = tag
            self._seen[tag] = time.monotonic()

    def remove_worker(self, scheduler: Scheduler, worker: str, **details: object) -> None:
        with self._lock:
            if worker in self._tags:
                self._seen[self._tags.pop(worker)] = time.monotonic()

    def connected(self) -> set[str]:
        with self._lock:
            return set(self._tags.values())

    def last_seen(self, tag: str) -> float | None:
        return self._seen.get(tag)

    def has_had_any(self) -> bool:
        return bool(self._seen)

    def retire(self, tags: list[str]) -> None:
        with self._lock:
            addresses = [address for address, tag in self._tags.items() if tag in tags]
        if not addresses:
            return
        try:
            self._client.sync(self._retire, addresses, callback_timeout=RETIRE_SECONDS)
        except OSError as error:
            log.info("Workers did not retire before their jobs were cancelled: %s", error)

    async def _retire(self, addresses: list[str]) -> None:
        await self._client.scheduler.retire_workers(workers=addresses, close_workers=True)
