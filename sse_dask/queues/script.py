"""The script that a job runs.

The job class of dask-jobqueue's cluster writes the request for resources and the worker's command. It pastes paths
in as they are, so each path is quoted here first: for bash in the script's body, and for the queue in its header.
"""

import os
import re
import shlex
import sys
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

import dask

from sse_dask.errors import InputError
from sse_dask.execution.allocator import WORKER_ENVIRONMENT
from sse_dask.paths import local_path
from sse_dask.queues.base import QueueSystem
from sse_dask.queues.clusterfile import ClusterFile
from sse_dask.queues.keys import CERTIFICATE_FILE, KEY_FILE

if TYPE_CHECKING:
    from dask_jobqueue.core import Job

MOST_THREADS = 4  # per process; the kernel releases the GIL, but the statistics around it do not
RETIREMENT_SECONDS = 300  # before the walltime. Workers that retire hand their tasks on, and killed ones lose them
DEATH_SECONDS = 60  # for which a worker looks for the scheduler, so that jobs do not outlive a killed driver
# Connecting a datagram socket sends nothing, but picks the route.
_OWN_ADDRESS = (
    "import socket, sys; s = socket.socket(type=socket.SOCK_DGRAM); "
    "s.connect((sys.argv[1], 1)); print(s.getsockname()[0])"
)


def job_name(tag: str) -> str:
    """Return the queue's name for the job whose workers are named after ``tag``."""
    return f"sse-dask-{tag}"


def python_command(python: str | None) -> str:
    """Return the setting ``cluster.python`` in the form in which bash should read it.

    It is a piece of shell, such as "$ENV/bin/python" or "srun python -u", and stays as it is written. But where it
    begins with the path of a file that exists, that path is kept in one piece.
    """
    if python is None:
        return shlex.quote(sys.executable)
    words = python.split(" ")
    for count in range(len(words), 0, -1):
        path = _quoted_if_file(" ".join(words[:count]))
        if path is not None:
            return " ".join([path, *words[count:]])
    return python


def _quoted_if_file(text: str) -> str | None:
    home, path = "", text
    if text.startswith("~") and "/" in text:  # the compute node expands this, and only outside quotes
        user, path = text.split("/", 1)
        home = f"{user}/"
    if os.path.isfile(os.path.expanduser(text)):
        return home + shlex.quote(path)
    if os.path.isfile(os.path.expanduser(os.path.expandvars(text))):
        escaped = re.sub(r'(["`\\])', r"\\\1", path)
        return f'{home}"{escaped}"'
    return None


def _directive_value(key: str, value: object, is_quoted_later: bool) -> object:
    """Return a queue's or an account's name so that the queue's reader of directives takes it in one piece.

    A value that is in quotes already, or that goes on with further options, stays as it is written.
    """
    if not isinstance(value, str):
        return value
    if not is_quoted_later and re.fullmatch(r""""[^"]*"|'[^']*'|\S+\s+-.*""", value):
        return value
    if re.search(r'["\\]', value):
        raise InputError(f"cluster.{key} is {value!r}, but it must not hold a double quote or a backslash.")
    return f'"{value}"' if re.search(r"[\s#']", value) and not is_quoted_later else value


def _shell_path(path: object) -> object:
    """Return a path that has spaces or brackets in double quotes, within which the node still expands its variables."""
    if path is None or not re.fullmatch(r"""[^"'`\\]*[\s;&|<>()][^"'`\\]*""", str(path)) or "$(" in str(path):
        return path
    return '"{}"'.format(re.sub("^~/", "$HOME/", str(path)))


def _check_header(header: str) -> None:
    """Refuse a line that bash would run. dask-jobqueue also takes values from Dask's settings and the environment."""
    for before, line in pairwise(header.split("\n")):
        if line.strip() and not line.startswith("#"):
            raise InputError(
                f"In the job script's header, {before!r} runs on into a second line, {line!r}. Remove the line break "
                "from that setting, which may be in Dask's jobqueue.yaml or in the environment."
            )


def _default_processes(cores: int) -> int:
    threads = max(count for count in range(1, MOST_THREADS + 1) if cores % count == 0)
    return cores // threads


def log_folder(settings: ClusterFile) -> Path:
    given = settings.options.get("log_directory") or settings.log_directory
    return local_path(given, "cluster.log_directory")


@dataclass(frozen=True)
class Script:
    text: str
    by_stdin: bool  # whether the submit command reads the script from standard input, and not from a file


@dataclass(frozen=True)
class ScriptWriter:
    settings: ClusterFile
    system: QueueSystem
    scheduler_address: str
    logs: Path
    keys: Path | None  # None without TLS

    def write(self, tag: str) -> Script:
        try:
            job = self._job(tag)
        except InputError:
            raise
        except ImportError:
            raise InputError('A cluster file needs the extra "cluster": pip install ".[cluster]".') from None
        except (TypeError, ValueError) as error:
            raise InputError(f"dask-jobqueue refuses cluster.options: {error}") from None
        _check_header(job.job_header)
        return Script(job.job_script(), by_stdin=getattr(job, "use_stdin", False))

    def _job(self, tag: str) -> "Job":
        import dask_jobqueue

        settings, system = self.settings, self.system
        keywords = {
            "cores": settings.cores,
            "memory": settings.memory,
            "processes": settings.processes or _default_processes(settings.cores),
            "walltime": system.walltime(settings.walltime),
            "queue": settings.queue,
            system.account_keyword: settings.account,
            "job_name": job_name(tag),
            "job_extra_directives": settings.directives,
            "job_script_prologue": settings.prologue,
            "worker_extra_args": (),
            "python": settings.python,
            "interface": settings.interface,
            "protocol": "tls" if settings.tls else "tcp",
            "death_timeout": DEATH_SECONDS,
            **settings.options,
        }
        keywords["queue"] = _directive_value("queue", keywords["queue"], is_quoted_later=False)
        account = keywords[system.account_keyword]
        keywords[system.account_keyword] = _directive_value("account", account, system.is_account_quoted)
        keywords["local_directory"] = _shell_path(keywords.get("local_directory"))
        python = python_command(keywords["python"])
        directives = list(keywords["job_extra_directives"])
        exports = [f"export {name}=${{{name}:-{value}}}" for name, value in WORKER_ENVIRONMENT.items()]
        prologue = [*self._log_redirection(), *exports, *keywords["job_script_prologue"]]
        arguments = self._worker_arguments()
        if keywords["interface"] is None:
            # A worker would listen on all interfaces. Take the one that leads to the scheduler.
            prologue.append(f"host=$({python} -c '{_OWN_ADDRESS}' {urlsplit(self.scheduler_address).hostname})")
            arguments += ["--host", '"$host"']

        keywords["python"] = python
        keywords["log_directory"] = None
        keywords["job_extra_directives"] = [*system.shell_directives(directives), *self._log_directives(), *directives]
        keywords["job_script_prologue"] = prologue
        keywords["worker_extra_args"] = [*arguments, *keywords["worker_extra_args"]]
        job_class = getattr(dask_jobqueue, system.cluster_class).job_cls
        with dask.config.set({f"jobqueue.{job_class.config_name}.log-directory": None}):
            return job_class(self.scheduler_address, tag, **keywords)

    def _log_directives(self) -> list[str]:
        if self.system.can_name(self.logs):
            directives = self.system.log_directives(self.logs)
        else:
            directives = ["-e /dev/null", "-o /dev/null"]
        skipped = self.settings.options.get("job_directives_skip", ())
        return [line for line in directives if not any(skip in f" {line}" for skip in skipped)]

    def _log_redirection(self) -> list[str]:
        """Return the line with which bash opens the log itself, if no directive can name the log folder."""
        if self.system.can_name(self.logs):
            return []
        return [f'exec >>{shlex.quote(str(self.logs))}/"sse-dask-${self.system.job_id_variable}.out" 2>&1']

    def _worker_arguments(self) -> list[str]:
        walltime = self.settings.walltime
        margin = min(RETIREMENT_SECONDS, walltime // 4)  # a short job still works for most of its time
        stagger = margin // 5  # so that workers do not hand tasks to one another as they all retire
        arguments = ["--lifetime", f"{walltime - margin}s", "--lifetime-stagger", f"{stagger}s"]
        arguments += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        if self.keys is not None:
            certificate = shlex.quote(str(self.keys / CERTIFICATE_FILE))
            key = shlex.quote(str(self.keys / KEY_FILE))
            arguments += ["--tls-ca-file", certificate, "--tls-cert", certificate, "--tls-key", key]
        return arguments
