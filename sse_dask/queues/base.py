"""The interface to a queue system, in terms that are the same for Slurm, PBS, SGE and LSF.

A subclass turns one system's states and errors into a ``State`` and a ``Refusal``. It reports only what the system
has said: a status command that fails or hangs says nothing about a job.

A job's ID is its full name: its number, followed by its server or cluster if the submit command names one. The number
alone may be unknown to the default server, or belong to another job there.
"""

import os
import re
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path
from typing import ClassVar

from sse_dask.queues.commands import NOT_FOUND, Commands, Reply

JOBS_PER_COMMAND = 500  # keeps a command line far below the kernel's limit
_PLAIN_PATH = re.compile(r"[A-Za-z0-9_./+-]+")  # means the same to every system's reader of directives


class State(Enum):
    WAITING = auto()  # pending or held, and may yet start
    IMPOSSIBLE = auto()  # pending, with a request that the queue will not grant
    UNLIKELY = auto()  # pending for a reason that is usually final, but under which jobs have been known to start
    STARTED = auto()  # running, or suspended after it began
    LEAVING = auto()  # being cleared from its node, after which it ends or, if it was requeued, waits again
    BROKEN = auto()  # failed to launch, and stays in the queue until it is cancelled
    ENDED = auto()


@dataclass(frozen=True)
class Status:
    state: State
    message: str  # the state as the queue system describes it


GONE = Status(State.ENDED, "no longer in the queue")


@dataclass(frozen=True)
class Report:
    statuses: dict[str, Status]  # by job ID; a job about which nothing was learnt is left out
    error: str = ""  # the output of the status command, to be shown if it yielded no status


class Refusal(Enum):
    """The reason why a submission gave no job ID."""

    PERMANENT = auto()  # the request is wrong
    LIMIT = auto()  # the queue takes no more jobs for now
    LIMIT_OR_SIZE = auto()  # the message can mean either that there are too many jobs or that this one is too large
    TRANSIENT = auto()  # the queue did not answer, and may have taken the job all the same
    UNKNOWN = auto()  # a message that is not recognized, such as one from a site's own filter


def job_number(job_id: str) -> str:
    """Return the digits with which a job's ID begins.

    >>> job_number("12.head-1.example"), job_number("12;cluster")
    ('12', '12')
    """
    return re.split(r"\D", job_id)[0]


class QueueSystem(ABC):
    cluster_class: ClassVar[str]  # the name of the cluster class in dask-jobqueue
    account_keyword: ClassVar[str]  # that class's name for the account
    is_account_quoted: ClassVar[bool] = False  # whether that class puts it in quotes
    directive_prefix: ClassVar[str]  # begins each line of a script's header
    submit_command: ClassVar[str]
    cancel_command: ClassVar[str]
    job_id_variable: ClassVar[str]  # the environment variable that holds a running job's ID
    # Regular expressions for what the submit command says. The errors are tried in this order, in any letter case.
    accepted: ClassVar[str]  # matches a successful submission, and captures the job's ID
    bare_id: ClassVar[str] = r"^(\d+)(?:\.\S*)?\s*$"  # captures the ID if the system prints nothing else
    permanent_errors: ClassVar[str]
    limit_errors: ClassVar[str]
    limit_or_size_errors: ClassVar[str | None] = None
    transient_errors: ClassVar[str]

    def __init__(self) -> None:
        self.commands = Commands(self.environment())
        self._last_script = ""  # its directives say where the jobs go, and so where to look for them

    def environment(self) -> dict[str, str]:
        """Return the environment variables with which the system's commands run."""
        return dict(os.environ)

    def walltime(self, seconds: int) -> str:
        return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"

    def shell_directives(self, given: Sequence[str]) -> list[str]:
        """Return the directives that make the system run the script with bash, unless ``given`` chooses a shell.

        Most systems obey the script's first line, and need none.
        """
        return []

    def can_name(self, folder: Path) -> bool:
        """Return whether ``log_directives`` can write this folder so that the system reads it back unchanged."""
        return _PLAIN_PATH.fullmatch(str(folder)) is not None

    @abstractmethod
    def log_directives(self, folder: Path) -> list[str]:
        """Return the directives that send a job's output to files in ``folder`` whose names hold the job's ID."""

    def _directive(self, option: str) -> str | None:
        """Return the value of an option, given as a regular expression, in the last script that was submitted."""
        headers = re.findall(rf"^{re.escape(self.directive_prefix)}(\s.*)", self._last_script, re.MULTILINE)
        uncommented = " ".join(re.sub(r"\s#.*", "", line) for line in headers)
        values = re.findall(rf"""\s(?:{option})[\s=]*["']?([^\s"']+)""", uncommented)
        return values[-1] if values else None

    def submit(self, script: str, by_stdin: bool) -> Reply:
        self._last_script = script
        try:
            with tempfile.NamedTemporaryFile(prefix="sse-dask-", suffix=".sh") as file:
                file.write(os.fsencode(script))
                file.flush()
                if by_stdin:
                    return self.commands.run([self.submit_command], stdin=file.name)
                return self.commands.run([self.submit_command, file.name])
        except OSError as error:
            return Reply(None, err=f"the job script could not be written: {error}")

    def job_id(self, reply: Reply) -> str | None:
        """Return the ID of the job that a submission created, or None if the reply names none."""
        match = re.search(self.accepted, reply.out, re.MULTILINE)
        if match is None and reply.ok:
            match = re.search(self.bare_id, reply.out, re.MULTILINE)
        return match[1] if match else None

    def refusal(self, reply: Reply) -> Refusal:
        if reply.status == NOT_FOUND or re.search(self.permanent_errors, reply.message, re.IGNORECASE):
            return Refusal.PERMANENT
        if re.search(self.limit_errors, reply.message, re.IGNORECASE):
            return Refusal.LIMIT
        if self.limit_or_size_errors and re.search(self.limit_or_size_errors, reply.message, re.IGNORECASE):
            return Refusal.LIMIT_OR_SIZE
        if reply.status is None or re.search(self.transient_errors, reply.message, re.IGNORECASE):
            return Refusal.TRANSIENT
        return Refusal.UNKNOWN

    def explain(self, reply: Reply) -> str:
        """Return the message of a refusal, with an explanation added where it would mislead."""
        return reply.message

    @abstractmethod
    def report(self, job_ids: Sequence[str]) -> Report:
        """Ask the queue for the status of these jobs, of which there are at most ``JOBS_PER_COMMAND``."""

    @abstractmethod
    def find(self, name: str) -> list[str] | None:
        """Return the IDs of the jobs with this name, or None if the queue does not answer."""

    def cancel_commands(self, job_ids: Sequence[str]) -> list[tuple[list[str], Sequence[str]]]:
        """Return the commands that cancel these jobs, each with the IDs that it covers."""
        return [([self.cancel_command, *job_ids], job_ids)]

    def cancel(self, job_ids: Sequence[str]) -> set[str]:
        """Cancel jobs, and return those that may still be in the queue."""
        ordered = sorted(job_ids)
        left = set(ordered)
        for first in range(0, len(ordered), JOBS_PER_COMMAND):
            for command, some in self.cancel_commands(ordered[first : first + JOBS_PER_COMMAND]):
                if self.commands.run(command).ok:
                    left.difference_update(some)
                    continue
                # The command also fails if one of the jobs has just ended by itself.
                for job_id, status in self.report(some).statuses.items():
                    if status.state is State.ENDED:
                        left.discard(job_id)
        return left
