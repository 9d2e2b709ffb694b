"""Shell scripts on the PATH in place of a queue system's commands."""

import os
import shlex
import sys

SMALL = {"system": "slurm", "cores": 1, "memory": "1 GB", "walltime": "00:30:00", "jobs": 1}
POLICY = "Job violates accounting/QOS policy (job submit limit, user's size and/or time limits)"
AWKWARD = """my "100%j" run's $HOME #1; (é), `x` *&"""


class StandIns:
    def __init__(self, parent, monkeypatch):
        self.folder = parent / "stand-ins"
        self.folder.mkdir()
        monkeypatch.setenv("PATH", f"{self.folder}:{os.environ['PATH']}")

    def script(self, name, body):
        draft = self.folder / "draft"
        draft.write_text(f'#!/bin/bash\necho "$*" >> "$0.calls"\n{body}\n')
        draft.chmod(0o755)
        draft.replace(self.folder / name)

    def answer(self, name, out="", err="", status=0):
        self.script(name, says(out, err, status))

    def calls(self, name):
        path = self.folder / f"{name}.calls"
        return path.read_text().splitlines() if path.exists() else []


def says(out="", err="", status=0):
    return f"printf %s {shlex.quote(out)}; printf %s {shlex.quote(err)} >&2; exit {status}"


def python_in(folder):
    """The path of a new command in ``folder`` that runs this interpreter."""
    path = folder / "python"
    path.write_text(f'#!/bin/bash\nexec {shlex.quote(sys.executable)} "$@"\n')
    path.chmod(0o755)
    return str(path)
