"""Keeping the wanted number of jobs in the queue, and deciding when to give up waiting for a worker.

The *fleet* is the run's jobs. The queue is polled only about jobs that have no connected worker. A *failed start* is a
job that ends before any of its workers has connected.

dask-jobqueue's cluster classes cannot do this. In version 0.9, with ``SpecCluster`` as their base:

- They never ask the queue about a job, so one that has died before connecting counts as waiting for ever.
- ``scale`` submits in a background task, so a rejection is only logged. The rejected job is entered in ``workers``
  all the same (``_correct_state_internal``), and is not submitted again.
- A lost job is closed (``_update_worker_status``), but at a fixed size nothing replaces it.
- ``Job._call`` has no time limit, ``Job._close_job`` hides a failed cancel, and ``LSFJob._submit_job`` sends bsub's
  errors to /dev/null.

So dask-jobqueue writes the scripts, and the jobs are submitted and watched here.
"""

import logging
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from sse_dask.queues.backoff import Backoff
from sse_dask.queues.base import GONE, JOBS_PER_COMMAND, Refusal, State, Status, job_number
from sse_dask.queues.clusterfile import ClusterFile
from sse_dask.queues.submitter import JobSubmitter, SubmittedJob

log = logging.getLogger("sse_dask")

POLL_SECONDS = 4.0  # between polls of the queue, which all its users share
LOST_SECONDS = 60.0  # without a connected worker, after which a job that had some is replaced; a restart takes less
STARTUP_SECONDS = 60.0  # added to start_timeout if a job has started, whose workers may be about to connect
HUNG_SECONDS = 600.0  # the least that a started job gets to connect before it is replaced; prologues can be slow
UNLIKELY_SECONDS = 300.0  # the wait for a job that is unlikely to start; ten rounds of Slurm's backfill
IDLE_SECONDS = 30.0  # with too many jobs before the fleet shrinks; longer than the lull between two rounds
# Half of the driver's limit on tasks in flight, so that an adaptive fleet doubles for as long as the driver is at that
# limit.
TASKS_PER_CORE = 1.5
MAX_FAILED_STARTS = 3  # before any worker has connected; after that many the cluster file is the likely cause
MOST_QUOTED = 3  # different states in one message, so that it stays readable
LOG_LINES = 8  # quoted from the log of a failed start, enough for the end of a traceback


class Workers(Protocol):
    """What the Dask scheduler knows about the workers of each job. A job is identified by its tag."""

    def connected(self) -> set[str]: ...

    def last_seen(self, tag: str) -> float | None: ...

    def has_had_any(self) -> bool: ...

    def retire(self, tags: list[str]) -> None: ...


@dataclass(eq=False)
class _Job:
    tag: str
    job_id: str
    status: Status = Status(State.WAITING, "not yet known")
    since: float = 0.0  # when it was first known to be in its present state

    def update(self, status: Status, now: float) -> None:
        if status.state is not self.status.state:
            self.since = now
        self.status = status


def _log_tail(folder: Path, job_id: str) -> str:
    lines, number = [], job_number(job_id)
    try:
        for path in sorted(folder.glob(f"*{number}*")):
            if number in re.findall(r"\d+", path.name):
                lines += path.read_text(errors="replace").splitlines()[-LOG_LINES:]
    except OSError as error:
        return f"Its log in {folder} cannot be read: {error.strerror}"
    if not lines:
        return f"It left no log in {folder}. The compute nodes must be able to write there."
    return "\n".join([f"Its log in {folder} ends:", *lines])


class Fleet:
    def __init__(
        self, settings: ClusterFile, submitter: JobSubmitter, workers: Workers, logs: Path, clock: Callable[[], float]
    ) -> None:
        self.settings = settings
        self.submitter = submitter
        self.workers = workers
        self.logs = logs
        self.clock = clock
        self.jobs: list[_Job] = []
        self._working: set[str] = set()  # the tags that were connected at the last step
        self._failed_starts = Backoff()
        self._last_failed_start = ""  # its final state and the end of its log
        self._polled_at = -math.inf
        self._needed_at = clock()
        self._status_error = ""  # the status command's output, if its last answer held no status

    def step(self, tasks: int, should_stop: Callable[[], bool] = lambda: False) -> None:
        """Bring the fleet towards the size that ``tasks`` in flight call for. This waits for the queue's commands."""
        working = self.workers.connected()
        if working - self._working:
            self._failed_starts.reset()
        self._working = working
        for job in self.jobs:
            if job.tag in working:
                job.update(Status(State.STARTED, "running"), self.clock())
        if self.clock() - self._polled_at >= POLL_SECONDS:
            self._track(self.submitter.recover())
            self._poll()
            self._drop_finished()
            self._polled_at = self.clock()
        wanted = self._wanted(tasks)
        self._shrink(wanted)
        self.submitter.cancel_discarded()
        self._grow(wanted, should_stop)

    def close(self) -> None:
        self.submitter.discard(job.job_id for job in self.jobs)
        self.jobs = []
        self.submitter.close()

    def _wanted(self, tasks: int) -> int:
        settings = self.settings
        if settings.jobs is not None:
            return settings.jobs
        needed = math.ceil(tasks / (TASKS_PER_CORE * settings.cores))
        return min(max(needed, settings.min_jobs or 1), settings.max_jobs or needed)

    def _track(self, submitted_jobs: list[SubmittedJob]) -> None:
        self.jobs += [_Job(submitted.tag, submitted.job_id) for submitted in submitted_jobs]

    def _unconnected(self) -> list[_Job]:
        working = self.workers.connected()
        return [job for job in self.jobs if job.tag not in working]

    def _poll(self) -> None:
        unconnected = self._unconnected()
        for first in range(0, len(unconnected), JOBS_PER_COMMAND):
            some = unconnected[first : first + JOBS_PER_COMMAND]
            report = self.submitter.system.report([job.job_id for job in some])
            self._status_error = "" if report.statuses else report.error
            for job in some:
                if job.job_id in report.statuses:
                    job.update(report.statuses[job.job_id], self.clock())

    def _drop_finished(self) -> None:
        for job in self._unconnected():
            if not self._is_finished(job):
                continue
            self.jobs.remove(job)
            if job.status is not GONE:  # while the queue knows a job, it may yet requeue it
                self.submitter.discard([job.job_id])
            if self.workers.last_seen(job.tag) is None:
                self._count_failed_start(job)
            else:
                self.submitter.submitting.reset()  # its place under a limit on the number of jobs is free

    def _is_finished(self, job: _Job) -> bool:
        """Return whether a job without a connected worker will bring no more workers."""
        if job.status.state in (State.ENDED, State.BROKEN):
            return True
        if job.status.state is State.LEAVING:  # keep tracking it, unless its node takes too long to release it
            return self.clock() - job.since > LOST_SECONDS
        if job.status.state is not State.STARTED:
            return False
        last_seen = self.workers.last_seen(job.tag)
        if last_seen is None:
            return self.clock() - job.since > max(HUNG_SECONDS, self.settings.start_timeout)
        return self.clock() - max(last_seen, job.since) > LOST_SECONDS

    def _count_failed_start(self, job: _Job) -> None:
        self._failed_starts.fail(self.clock())
        self._last_failed_start = (
            f"The last was job {job.job_id}: {job.status.message}. {_log_tail(self.logs, job.job_id)}"
        )
        if self._failed_starts.failures == MAX_FAILED_STARTS and self.workers.has_had_any():
            log.warning(
                "%d jobs in a row ended before their workers connected, perhaps on a bad node. The run goes on, and "
                "replaces them more slowly. %s",
                MAX_FAILED_STARTS,
                self._last_failed_start,
            )

    def _shrink(self, wanted: int) -> None:
        if len(self.jobs) <= wanted:
            self._needed_at = self.clock()
        elif self.clock() - self._needed_at > IDLE_SECONDS:
            working = self.workers.connected()
            ranked = sorted(self.jobs, key=lambda job: job.tag in working, reverse=True)
            self.jobs, surplus = ranked[:wanted], ranked[wanted:]
            self.submitter.discard(job.job_id for job in surplus)
            self.workers.retire([job.tag for job in surplus])

    def _grow(self, wanted: int, should_stop: Callable[[], bool]) -> None:
        began = self.clock()
        if len(self.jobs) >= wanted or self._has_only_failed_starts():
            return
        if not self._failed_starts.is_due(began) or not self.submitter.submitting.is_due(began):
            return
        self._track(self.submitter.recover())
        # A large fleet takes many steps to submit, so that its first jobs are watched meanwhile.
        while len(self.jobs) < wanted and self.clock() - began < POLL_SECONDS and not should_stop():
            submitted = self.submitter.submit()
            if submitted is None:
                if self.submitter.is_rejected and not self._is_rejected_outright():
                    self.submitter.warn_of_refusal(Refusal.PERMANENT)
                return
            self._track([submitted])

    def _has_only_failed_starts(self) -> bool:
        return self._failed_starts.failures >= MAX_FAILED_STARTS and not self.workers.has_had_any()

    def _is_rejected_outright(self) -> bool:
        return self.submitter.is_rejected and not self.jobs and not self.workers.has_had_any()

    def _is_hopeless(self, job: _Job) -> bool:
        has_had_its_time = job.status.state is State.UNLIKELY and self.clock() - job.since > UNLIKELY_SECONDS
        return has_had_its_time or job.status.state is State.IMPOSSIBLE

    def queue_summary(self) -> str:
        """Return the queue's own messages on why there is no worker."""
        parts = sorted({job.status.message for job in self._unconnected()})[:MOST_QUOTED]
        parts += [message for message in (self._status_error, self.submitter.refusal) if message]
        return "; ".join(parts) or "it holds none of the run's jobs"

    def reason_to_give_up(self, waited: float) -> str | None:
        """Return why the run should end after ``waited`` seconds without any worker, or None if it should go on.

        Once a worker has connected the cluster file is known to be right. From then on, whatever goes wrong
        may pass, and only ``start_timeout`` limits the wait.
        """
        if self.workers.connected():
            return None
        if self._is_rejected_outright():
            return f"The queue rejected the job: {self.submitter.refusal}"
        states = {job.status.state for job in self.jobs}
        if self.jobs and all(map(self._is_hopeless, self.jobs)) and not self.workers.has_had_any():
            job = self.jobs[0]
            is_certain = job.status.state is State.IMPOSSIBLE
            finding = "can never start" if is_certain else f"is still barred after {UNLIKELY_SECONDS:.0f} s"
            return f"Job {job.job_id} {finding}: {job.status.message}. Change the cluster file's request."
        if self._has_only_failed_starts() and not self.jobs:  # a job that is left may yet land on a good node
            return self._describe_failed_starts()
        grace = STARTUP_SECONDS if State.STARTED in states else 0
        if waited > self.settings.start_timeout + grace:
            message = (
                f"No job has started within cluster.start_timeout ({self.settings.start_timeout} s). The queue says: "
                f"{self.queue_summary()}. Ask for less, or wait longer. "
                f"If jobs run but do not connect, see {self.logs}."
            )
            return f"{message}\n{self._describe_failed_starts()}" if self._failed_starts.failures else message
        return None

    def _describe_failed_starts(self) -> str:
        return (
            f"{self._failed_starts.failures} jobs ended before their workers connected. Check cluster.python, "
            f"prologue, interface, scheduler_interface and shared_directory. {self._last_failed_start}"
        )
