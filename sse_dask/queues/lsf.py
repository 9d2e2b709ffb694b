"""IBM Spectrum LSF, as described by its manual's page "About job states" and the references of bjobs and bsub."""

import math
import os
import re
from collections.abc import Sequence
from pathlib import Path

from sse_dask.queues.base import GONE, QueueSystem, Report, State, Status

_STATES = {
    "PEND": State.WAITING,
    "PSUSP": State.WAITING,  # held
    "WAIT": State.WAITING,
    "PROV": State.WAITING,  # its host is waking up
    "RUN": State.STARTED,
    "USUSP": State.STARTED,
    "SSUSP": State.STARTED,
    "UNKWN": State.STARTED,  # its host is out of touch, and may come back
    "DONE": State.ENDED,
    "EXIT": State.ENDED,
    "ZOMBI": State.ENDED,
}
# The columns begin with ID, user and state. Asking for the wide format sets aside a user's own choice of columns.
_BJOBS = ("bjobs", "-w")
_ROW = re.compile(r"^(\d+) +\S+ +([A-Z]+)\b", re.MULTILINE)


class LSF(QueueSystem):
    cluster_class = "LSFCluster"
    account_keyword = "project"
    is_account_quoted = True
    directive_prefix = "#BSUB"
    submit_command = "bsub"
    cancel_command = "bkill"
    job_id_variable = "LSB_JOBID"
    accepted = r"Job <(\d+)> is submitted"
    permanent_errors = (
        r"No such queue|Bad (resource|argument|host)|cannot use the queue|Cannot exceed|Too many (pro|task)"
    )
    limit_errors = r"threshold reached|Queue has been closed"
    transient_errors = (
        r"not responding|LSF is down|LIM is down|Cannot connect|Failed in an LSF library|timed? ?out|try (again|later)"
    )

    def environment(self) -> dict[str, str]:
        # Without this, bsub retries for ever at the limit on pending jobs, and no other command gets its turn.
        return {"LSB_NTRIES": "1", **os.environ}

    def walltime(self, seconds: int) -> str:
        minutes = math.ceil(seconds / 60)
        return f"{minutes // 60:02}:{minutes % 60:02}"

    def log_directives(self, folder: Path) -> list[str]:
        return [f"-e {folder}/sse-dask-%J.err", f"-o {folder}/sse-dask-%J.out"]

    def report(self, job_ids: Sequence[str]) -> Report:
        reply = self.commands.run([*_BJOBS, *job_ids])
        statuses = {}
        for job_id, code in _ROW.findall(reply.out):
            statuses[job_id] = Status(_STATES.get(code, State.WAITING), code)
        for job_id in re.findall(r"Job <(\d+)> is not found", reply.message):
            statuses[job_id] = GONE
        return Report(statuses, reply.message)

    def find(self, name: str) -> list[str] | None:
        reply = self.commands.run([*_BJOBS, "-a", "-J", name])
        if reply.ok or re.search(r"Job <.*> is not found|No .*job found", reply.message):
            return [job_id for job_id, _ in _ROW.findall(reply.out)]
        return None
