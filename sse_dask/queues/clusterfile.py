"""Read a cluster file, and check each of its keys."""

import datetime
import os
import re
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

from attrs import field
from dask.utils import parse_bytes

from sse_dask.errors import InputError
from sse_dask.physics.inputs.section import Section, define_section, read_section
from sse_dask.physics.inputs.values import choice, is_sequence, whole
from sse_dask.queues.systems import SYSTEMS
from sse_dask.textfiles import read_toml

_BREAKS_A_LINE = re.compile(r"[\x00-\x08\x0a-\x1f\x7f\x85\u2028\u2029]")  # all control characters but the tab
_PREFIXES = "|".join(re.escape(system.directive_prefix) for system in SYSTEMS.values())


def _system(value: object) -> str:
    return choice(value, among=SYSTEMS)


def _seconds(value: object) -> int:
    text = value.isoformat() if isinstance(value, datetime.time) else str(value)
    parts = re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)", text.strip())
    if parts:
        days, hours, minutes, seconds = map(int, parts.groups(default="0"))
        total = 86400 * days + 3600 * hours + 60 * minutes + seconds
        if total > 0:
            return total
    raise ValueError('must be a duration written "HH:MM:SS" or "D-HH:MM:SS"')


def _memory(value: object) -> str:
    try:
        if isinstance(value, str) and parse_bytes(value) >= 2**28:
            return value
    except ValueError:
        pass
    raise ValueError('must be a size with its unit, such as "16 GB", of at least 256 MiB')


def _text(value: object) -> str:
    if not isinstance(value, str | os.PathLike) or not str(value).strip():
        raise ValueError("must be a text in quotes")
    if "\0" in str(value):
        raise ValueError("must not hold a null character")
    return str(value)


def _single_line(value: object) -> str:
    """Check a text that goes into one line of the job script, where bash would run a second line as a command."""
    if _BREAKS_A_LINE.search(_text(value)):
        raise ValueError("must be a single line, without control characters")
    return str(value)


def _stripped_line(value: object) -> str:
    return _single_line(_text(value).strip())


def _interface(value: object) -> str:
    if not re.fullmatch(r"""[\w.:@+-]+|"?[$`].*""", _stripped_line(value)):
        raise ValueError('must be the name of a network interface, such as "ib0", or a shell variable that holds one')
    return _stripped_line(value)


def _lines(value: object) -> tuple[str, ...]:
    return tuple(map(_text, value)) if is_sequence(value) else (_text(value),)


def _directives(value: object) -> tuple[str, ...]:
    """Split texts into single directives for the queue.

    One text may hold several, if each further line begins with its prefix, such as ``#SBATCH``, as it will in the
    script.
    """
    return tuple(_stripped_line(line) for text in _lines(value) for line in re.split(rf"\n\s*(?:{_PREFIXES})\s", text))


def _option(value: object) -> object:
    """Check a value for dask-jobqueue, which pastes its text into the script."""
    if str(value).strip():
        _stripped_line(str(value))
    return value.strip() if isinstance(value, str) else value


def _for_each_item(check: Callable[[object], object]) -> Callable[[object], object]:
    """Adapt a check to an option that is a list, of which dask-jobqueue would take a single text letter by letter."""

    def checked(value: object) -> list[object]:
        items = list(value) if isinstance(value, list | tuple | set | frozenset) else [value]
        for item in filter(None, items):
            check(str(item))
        return items

    return checked


_OPTION_CHECKS = {
    **dict.fromkeys(["job_script_prologue", "env_extra"], _for_each_item(_text)),
    **dict.fromkeys(["job_extra_directives", "job_extra"], _for_each_item(_directives)),
    **dict.fromkeys(["worker_extra_args", "extra", "job_directives_skip", "header_skip"], _for_each_item(_single_line)),
    "interface": _interface,
}


def _boolean(value: object) -> bool:
    if not isinstance(value, bool):
        raise ValueError("must be true or false")
    return value


def _options(value: object) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise ValueError("must be a table of dask-jobqueue's keywords")
    return {key: ClusterFile._optional(f"options.{key}", _OPTION_CHECKS.get(key, _option), value[key]) for key in value}


def _count(value: object) -> int:
    return whole(value, least=1, most=100_000)


@define_section
class ClusterFile(Section):
    """The settings in a cluster file, with durations in seconds. docs/clusters.md explains each key."""

    section: ClassVar[str] = "cluster"

    system: str = field(converter=_system)
    cores: int = field(converter=_count)
    memory: str = field(converter=_memory)
    walltime: int = field(converter=_seconds)
    jobs: int | None = field(default=None, converter=_count)
    min_jobs: int | None = field(default=None, converter=_count)
    max_jobs: int | None = field(default=None, converter=_count)
    processes: int | None = field(default=None, converter=_count)
    queue: str | None = field(default=None, converter=_stripped_line)
    account: str | None = field(default=None, converter=_stripped_line)
    directives: tuple[str, ...] = field(default=(), converter=_directives)
    prologue: tuple[str, ...] = field(default=(), converter=_lines)
    python: str | None = field(default=None, converter=_stripped_line)
    interface: str | None = field(default=None, converter=_interface)
    scheduler_interface: str | None = field(default=None, converter=_stripped_line)
    dashboard: str = field(default="127.0.0.1:8787", converter=_stripped_line)
    tls: bool = field(default=True, converter=_boolean)
    shared_directory: str = field(default="~/.cache/sse-dask", converter=_single_line)
    log_directory: str = field(default="sse-dask-logs", converter=_single_line)
    start_timeout: int = field(default="00:30:00", converter=_seconds)  # type: ignore[assignment]
    options: dict[str, Any] = field(default=None, converter=_options)

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "options", self.options or {})
        if (self.jobs is None) == (self.max_jobs is None) or (self.jobs and self.min_jobs):
            raise InputError("Give cluster.jobs for a fixed size, or cluster.max_jobs (and min_jobs) to adapt.")
        if self.max_jobs and (self.min_jobs or 1) > self.max_jobs:
            raise InputError(f"cluster.min_jobs is {self.min_jobs}, but it must not exceed max_jobs = {self.max_jobs}.")
        if self.processes and self.cores % self.processes:
            raise InputError(f"cluster.processes is {self.processes}, but it must divide cores = {self.cores}.")


def read_cluster(source: str | os.PathLike | Mapping) -> ClusterFile:
    return read_section(ClusterFile, source if isinstance(source, Mapping) else read_toml(source))
