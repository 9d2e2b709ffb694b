"""A background thread that manages the jobs, so that the driver's loop never waits for a queue command."""

import logging
import threading
import time

from sse_dask.errors import ClusterError
from sse_dask.queues.fleet import Fleet

log = logging.getLogger("sse_dask")

STEP_SECONDS = 0.25  # well below the shortest back-off
FIRST_STEP_SECONDS = 5.0  # the wait for the first step, so that a rejection comes before any work is planned
DRIVER_IDLE_SECONDS = 60.0  # without a call from the driver, after which jobs that end are not replaced
CLOSING_COMMAND_SECONDS = 10.0  # the time limit of each command during shutdown, while the user waits
FIRST_NOTICE_SECONDS = 15.0  # without a worker before the first warning; later ones come at doubling times


class JobMonitor:
    """A thread that calls ``Fleet.step`` repeatedly and passes its findings to the driver.

    Between ``start`` and ``close``, only that thread changes the fleet.
    """

    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet
        self._thread = threading.Thread(target=self._run, name="sse-dask fleet", daemon=True)
        self._stop = threading.Event()
        self._has_stepped = threading.Event()
        self._notice_after = FIRST_NOTICE_SECONDS
        # Written by the driver:
        self._tasks = 0
        self._waited = 0.0
        self._called_at = time.monotonic()
        # Written by the thread:
        self._queue_summary = "nothing yet"
        self._reason_to_give_up: str | None = None
        self._crash: Exception | None = None

    def start(self) -> None:
        self._thread.start()
        self._has_stepped.wait(FIRST_STEP_SECONDS)

    def update(self, tasks: int, waited: float) -> None:
        """Take the driver's state, and raise ``ClusterError`` if the thread has found a reason to give up.

        ``tasks`` is the number of tasks in flight, and ``waited`` the seconds for which there has been no worker at
        all.
        """
        if waited < self._waited:  # a worker came or a new run began, so the thread's findings are out of date
            self._reason_to_give_up = None
            self._notice_after = FIRST_NOTICE_SECONDS
        self._tasks = tasks
        self._waited = waited
        self._called_at = time.monotonic()
        if self._crash is not None:
            raise self._crash
        reason = self._reason_to_give_up
        if reason is not None and not self._fleet.workers.connected():
            raise ClusterError(reason)
        if waited > self._notice_after:
            self._notice_after = 2 * waited
            log.warning("No worker has started after %.0f s. The queue says: %s", waited, self._queue_summary)

    def close(self) -> None:
        self._stop.set()
        self._fleet.submitter.system.commands.time_limit = CLOSING_COMMAND_SECONDS
        if self._thread.is_alive():
            self._thread.join()
        self._fleet.close()

    def _run(self) -> None:
        try:
            while not self._stop.is_set():
                if time.monotonic() - self._called_at < DRIVER_IDLE_SECONDS:
                    self._fleet.step(self._tasks, self._stop.is_set)
                    self._queue_summary = self._fleet.queue_summary()
                    self._reason_to_give_up = self._fleet.reason_to_give_up(self._waited)
                    self._has_stepped.set()
                self._stop.wait(STEP_SECONDS)
        except Exception as error:
            self._crash = error
            self._has_stepped.set()
