"""Submitting and cancelling jobs, through commands that can fail.

A submission is *unconfirmed* if its command failed in a way that may have created a job all the same. Each job has a
unique name, by which such a job is found.
"""

import logging
import math
import secrets
import shlex
import string
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from sse_dask.queues.backoff import Backoff
from sse_dask.queues.base import QueueSystem, Refusal
from sse_dask.queues.script import Script, job_name

log = logging.getLogger("sse_dask")

TAG_LETTERS = 6  # makes a job's name 15 characters long, the most that every PBS takes
# How many refusals in a row count as a rejection: five take 15 s, and eight take two minutes.
REFUSALS_TO_REJECT = {Refusal.PERMANENT: 1, Refusal.UNKNOWN: 5, Refusal.LIMIT_OR_SIZE: 8}
UNCONFIRMED_SECONDS = 300.0  # for which a swamped controller may still get round to a request
CLOSING_SECONDS = 5.0  # spent on retrying to cancel the jobs at shutdown, while the user waits
CLOSING_PAUSE = 1.0  # seconds between those tries


@dataclass(frozen=True)
class SubmittedJob:
    tag: str  # in the names of the job and its workers
    job_id: str


class JobSubmitter:
    def __init__(self, system: QueueSystem, write_script: Callable[[str], Script], clock: Callable[[], float]) -> None:
        self.system = system
        self.write_script = write_script
        self.clock = clock
        self.submitting = Backoff()
        self.refusal = ""  # the queue's message, if the last submission failed
        self.is_rejected = False  # whether the refusals so far mean that the job will never be accepted
        self._streak: tuple[Refusal | None, int] = (None, 0)  # the last kind of refusal, and how often in a row
        self._warned: set[Refusal] = set()
        self._unconfirmed: dict[str, float] = {}  # when each tag was submitted
        self._cancelling = Backoff()
        self._unwanted: set[str] = set()  # the IDs of the jobs to cancel

    def submit(self) -> SubmittedJob | None:
        tag = "".join(secrets.choice(string.ascii_lowercase) for _ in range(TAG_LETTERS))
        script = self.write_script(tag)
        self._unconfirmed[tag] = self.clock()
        reply = self.system.submit(script.text, script.by_stdin)
        job_id = self.system.job_id(reply)
        if job_id is not None:
            return self._accept(tag, job_id)

        kind = self.system.refusal(reply)
        if kind in (Refusal.PERMANENT, Refusal.LIMIT, Refusal.LIMIT_OR_SIZE):
            del self._unconfirmed[tag]
        in_a_row = self._streak[1] + 1 if kind is self._streak[0] else 1
        self._streak = kind, in_a_row
        self.refusal = self.system.explain(reply)
        self.is_rejected = in_a_row >= REFUSALS_TO_REJECT.get(kind, math.inf)
        self.submitting.fail(self.clock())
        if kind is not Refusal.PERMANENT:  # a permanent refusal may end the run, so the fleet reports it
            self.warn_of_refusal(kind)
        return None

    def warn_of_refusal(self, kind: Refusal) -> None:
        if kind not in self._warned:
            self._warned.add(kind)
            log.warning("The queue did not take a job, which will be submitted again: %s", self.refusal)

    def _accept(self, tag: str, job_id: str) -> SubmittedJob:
        del self._unconfirmed[tag]
        self.submitting.reset()
        self.refusal = ""
        self.is_rejected = False
        self._streak = None, 0
        return SubmittedJob(tag, job_id)

    def recover(self) -> list[SubmittedJob]:
        """Return the jobs that unconfirmed submissions turn out to have created."""
        submitted_jobs = []
        for tag, submitted_at in reversed(list(self._unconfirmed.items())):
            job_ids = self.system.find(job_name(tag))
            if job_ids is None:
                break
            if job_ids:
                submitted_jobs.append(self._accept(tag, job_ids[0]))
                self._unwanted.update(job_ids[1:])  # from a command that retried on its own
            elif self.clock() - submitted_at > UNCONFIRMED_SECONDS:
                del self._unconfirmed[tag]
        return submitted_jobs

    def discard(self, job_ids: Iterable[str]) -> None:
        """Mark jobs for ``cancel_discarded``."""
        self._unwanted.update(job_ids)

    def cancel_discarded(self) -> None:
        if not self._unwanted or not self._cancelling.is_due(self.clock()):
            return
        self._unwanted = self.system.cancel(list(self._unwanted))
        if self._unwanted:
            self._cancelling.fail(self.clock())
        else:
            self._cancelling.reset()

    def close(self) -> None:
        """Cancel the discarded jobs and those of unconfirmed submissions, and warn of any that may be left."""
        self.discard(submitted.job_id for submitted in self.recover())
        deadline = time.monotonic() + CLOSING_SECONDS
        self._unwanted = self.system.cancel(list(self._unwanted))
        while self._unwanted and time.monotonic() < deadline:
            time.sleep(CLOSING_PAUSE)
            self._unwanted = self.system.cancel(list(self._unwanted))
        if not self._unwanted:
            return
        command = "; ".join(shlex.join(argv) for argv, _ in self.system.cancel_commands(sorted(self._unwanted)))
        log.warning("Some jobs could not be cancelled. They end soon after they start, or you can run: %s", command)
