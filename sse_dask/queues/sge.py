"""Grid Engine, as described by the manuals qstat(1), qsub(1) and sge_status(5)."""

import re
from collections.abc import Sequence
from pathlib import Path

from sse_dask.queues.base import GONE, QueueSystem, Refusal, Report, State, Status
from sse_dask.queues.commands import Reply

TOO_MANY_JOBS = 25  # qsub's exit status at the limits max_jobs and max_u_jobs
# The columns begin with ID, priority, name, user and state.
_ROW = re.compile(r"^ *(\d+) +\S+ +\S+ +\S+ +([A-Za-z]+)\b", re.MULTILINE)
_NO_SUCH_JOB = "do not exist"


def _state(letters: str) -> State:
    """Translate Grid Engine's state, which is a string of letters such as "hqw" or "dRr"."""
    if "d" in letters or "z" in letters:  # being deleted, or finished
        return State.ENDED
    if "E" in letters:
        return State.BROKEN
    if set(letters) & set("rtsST"):  # running, on its way to a node, or suspended in one of three ways
        return State.STARTED
    return State.WAITING


class SGE(QueueSystem):
    cluster_class = "SGECluster"
    account_keyword = "project"
    directive_prefix = "#$"
    submit_command = "qsub"
    cancel_command = "qdel"
    job_id_variable = "JOB_ID"
    accepted = r"Your job(?:-array)? (\d+)"
    permanent_errors = r"unknown (queue|resource|option)|does not exist|invalid option|no access"
    limit_errors = r"jobs are allowed"
    transient_errors = r"unable to (contact|send message)|commlib error|failed receiving gdi|timed? ?out"

    def shell_directives(self, given: Sequence[str]) -> list[str]:
        # A queue may ignore a script's first line in favour of its own shell, which is csh by default.
        if any("-S" in line.split() for line in given):
            return []
        return ["-S /bin/bash"]

    def log_directives(self, folder: Path) -> list[str]:
        return [f"-e {folder}/", f"-o {folder}/"]

    def refusal(self, reply: Reply) -> Refusal:
        return Refusal.LIMIT if reply.status == TOO_MANY_JOBS else super().refusal(reply)

    def report(self, job_ids: Sequence[str]) -> Report:
        reply = self.commands.run(["qstat"])
        if not reply.ok:
            return Report({}, reply.message)
        listed = dict(_ROW.findall(reply.out))
        statuses = {}
        for job_id in job_ids:
            letters = listed.get(job_id)
            if letters is not None and _state(letters) is not State.BROKEN:
                statuses[job_id] = Status(_state(letters), f"in state {letters}")
                continue
            # Only the details say why a job is broken, and whether a filter in ~/.sge_qstat has merely hidden it.
            details = self.commands.run(["qstat", "-j", job_id])
            reason = re.search(r"^error reason[\s\d]*:\s*(.*)", details.out, re.MULTILINE)
            if reason:
                statuses[job_id] = Status(State.BROKEN, f"in an error state ({reason[1]})")
            elif letters is not None:
                statuses[job_id] = Status(State.BROKEN, f"in state {letters}")
            elif _NO_SUCH_JOB in details.message:
                statuses[job_id] = GONE
            elif not details.ok:
                return Report(statuses, details.message)
        return Report(statuses, "qstat does not list the jobs")

    def find(self, name: str) -> list[str] | None:
        reply = self.commands.run(["qstat", "-j", name])
        if reply.ok or _NO_SUCH_JOB in reply.message:
            return re.findall(r"^job_number:\s*(\d+)", reply.out, re.MULTILINE)
        return None
