"""PBS Pro, OpenPBS and Torque, as described by their manuals of qstat and OpenPBS's table of messages."""

import re
from collections.abc import Sequence
from pathlib import Path

from sse_dask.queues.base import GONE, QueueSystem, Report, State, Status, job_number

_STATES = {
    "Q": Status(State.WAITING, "queued"),
    "H": Status(State.WAITING, "held"),
    "W": Status(State.WAITING, "waiting for its start time"),
    "T": Status(State.WAITING, "being moved"),
    "M": Status(State.WAITING, "moved to another server"),
    "R": Status(State.STARTED, "running"),
    "B": Status(State.STARTED, "begun"),
    "S": Status(State.STARTED, "suspended"),
    "U": Status(State.STARTED, "suspended while its workstation is in use"),
    "E": Status(State.LEAVING, "exiting"),  # also a job that is to be run again
    "F": Status(State.ENDED, "finished"),
    "X": Status(State.ENDED, "finished"),
    "C": Status(State.ENDED, "completed"),  # Torque only
}
# The columns are ID, name, user, time used, state and queue.
_ROW = re.compile(r"^(\d\S*) .* ([A-Z]) +\S+ *$", re.MULTILINE)


def _match_job_id(printed: str, job_ids: Sequence[str]) -> str | None:
    """Return the job that qstat means by an ID, which it may have cut short or completed with a domain."""
    if printed in job_ids:
        return printed
    candidates = [job_id for job_id in job_ids if job_number(job_id) == job_number(printed)]
    if len(candidates) > 1:
        stem = printed.rstrip("*")
        candidates = [job_id for job_id in candidates if job_id.startswith(stem) or stem.startswith(job_id)]
    return candidates[0] if len(candidates) == 1 else None


class PBS(QueueSystem):
    cluster_class = "PBSCluster"
    account_keyword = "account"
    directive_prefix = "#PBS"
    submit_command = "qsub"
    cancel_command = "qdel"
    job_id_variable = "PBS_JOBID"
    accepted = r"^(\d+(?:\[\])?\.[A-Za-z]\S*)\s*$"
    bare_id = r"^(\d+(?:\[\])?(?:\.\S+)?)\s*$"
    permanent_errors = (
        r"Unknown (queue|resource)|Illegal attribute|violates queue|Job exceeds queue resource|Invalid Account"
        r"|Access to queue is denied|Bad [UG]ID|No default queue|directive error"
    )
    limit_errors = r"Maximum number of jobs|would exceed(?!.* on resource)|Queue is not enabled"
    limit_or_size_errors = r"would exceed"
    transient_errors = (
        r"cannot connect|Connection (refused|reset)|timed out|temporarily|No free connections|connection table full"
        r"|shutting down|protocol error|Communication failure|End of File|Invalid credential|Failed to save job"
    )

    def log_directives(self, folder: Path) -> list[str]:
        return [f"-e {folder}/", f"-o {folder}/"]

    def report(self, job_ids: Sequence[str]) -> Report:
        # qstat fails if any of the jobs has ended, but still lists the others.
        reply = self.commands.run(["qstat", *job_ids])
        statuses = {}
        for printed, letter in _ROW.findall(reply.out):
            if job_id := _match_job_id(printed, job_ids):
                statuses[job_id] = _STATES.get(letter, Status(State.WAITING, f"in state {letter}"))
        for line in reply.err.splitlines():
            named = re.search(r"\b\d+\b\S*", line)
            is_gone = re.search("Unknown Job Id|Job has finished", line, re.IGNORECASE)
            if named and is_gone and (job_id := _match_job_id(named[0], job_ids)):
                statuses[job_id] = GONE
        waiting = [job_id for job_id, status in statuses.items() if status.state is State.WAITING]
        for job_id, comment in self._comments(waiting).items():
            # The server holds a job for good once it has failed to launch it many times.
            state = State.BROKEN if "too many failed attempts" in comment else State.WAITING
            statuses[job_id] = Status(state, f"{statuses[job_id].message} ({comment})")
        return Report(statuses, reply.message)

    def _comments(self, job_ids: Sequence[str]) -> dict[str, str]:
        """Return the PBS scheduler's comment on why each job is waiting, by job ID."""
        if not job_ids:
            return {}
        unwrapped = self.commands.run(["qstat", "-f", *job_ids]).out.replace("\n\t", "")
        comments = {}
        for record in unwrapped.split("Job Id:")[1:]:
            match = re.match(r"\s*(\S+).*?\n +comment = ([^\n]*)", record, re.DOTALL)
            if match and (job_id := _match_job_id(match[1], job_ids)):
                comments[job_id] = match[2]
        return comments

    def find(self, name: str) -> list[str] | None:
        # qselect asks one server. The queue is left out, because a routing queue passes its jobs on to others.
        server = (self._directive("-q") or "").partition("@")[2]
        reply = self.commands.run(["qselect", "-N", name, *(["-q", f"@{server}"] if server else [])])
        return re.findall(r"^\d\S*", reply.out, re.MULTILINE) if reply.ok else None
