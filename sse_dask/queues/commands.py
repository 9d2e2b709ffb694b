"""Running a queue system's commands, any of which may be missing, fail or hang."""

import os
import signal
import subprocess
import tempfile
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

COMMAND_SECONDS = 60.0  # a busy controller can take half a minute, and the commands retry on their own
WAIT_SLICE_SECONDS = 0.1  # between checks of the time limit, which another thread may shorten
NOT_FOUND = 127  # the exit status that a shell gives for a missing command


@dataclass(frozen=True)
class Reply:
    status: int | None  # the exit status, or None if the command timed out or could not be run
    out: str = ""
    err: str = ""

    @property
    def ok(self) -> bool:
        return self.status == 0

    @property
    def message(self) -> str:
        """Everything that the command printed, joined into one line."""
        return " ".join(f"{self.err} {self.out}".split()) or f"nothing, with exit status {self.status}"


class Commands:
    def __init__(self, environment: Mapping[str, str]) -> None:
        self.environment = environment
        self.time_limit = COMMAND_SECONDS

    def run(self, argv: Sequence[str], stdin: str = os.devnull) -> Reply:
        """Run one command, without a shell. ``stdin`` is the file that it reads."""
        try:
            return self._run(argv, stdin)
        except OSError as error:
            if isinstance(error, FileNotFoundError) and error.filename == argv[0]:
                return Reply(NOT_FOUND, err=f"{argv[0]} is not on the PATH. Run this on a login node")
            return Reply(None, err=f"{argv[0]} could not be run: {error}")

    def _run(self, argv: Sequence[str], stdin: str) -> Reply:
        # The output goes to files, since a pipe stays open for as long as any child of the command lives.
        with open(stdin) as source, tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as err:
            # The command is detached from the terminal, so that Ctrl-C does not cut a submission short.
            process = subprocess.Popen(
                argv, stdin=source, stdout=out, stderr=err, env=self.environment, start_new_session=True
            )
            status = self._wait(process)
            out.seek(0)
            err.seek(0)
            output, errors = out.read().decode(errors="replace"), err.read().decode(errors="replace")
        if status is None:
            errors += f"\n{argv[0]} did not answer within {self.time_limit:g} s"
        return Reply(status, output, errors)

    def _wait(self, process: subprocess.Popen[bytes]) -> int | None:
        started = time.monotonic()
        while time.monotonic() - started < self.time_limit:
            with suppress(subprocess.TimeoutExpired):
                return process.wait(WAIT_SLICE_SECONDS)
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        return None
