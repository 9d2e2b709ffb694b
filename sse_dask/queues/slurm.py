"""Slurm, as described by the manuals of squeue (job state codes, job reason codes) and sbatch (filename pattern).

A job that ``--clusters`` has sent to a cluster has the ID "NUMBER;CLUSTER", as ``sbatch --parsable`` writes it.
"""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from sse_dask.queues.base import GONE, QueueSystem, Refusal, Report, State, Status, job_number
from sse_dask.queues.commands import Reply

_STATES = {
    State.WAITING: "PENDING CONFIGURING REQUEUED REQUEUE_FED REQUEUE_HOLD RESV_DEL_HOLD",
    # In a federation, a job is revoked here when it starts on another cluster.
    State.STARTED: "RUNNING RESIZING REVOKED SIGNALING STOPPED SUSPENDED",
    State.LEAVING: "COMPLETING STAGE_OUT",
    State.BROKEN: "SPECIAL_EXIT",
    State.ENDED: "BOOT_FAIL CANCELLED COMPLETED DEADLINE FAILED NODE_FAIL OUT_OF_MEMORY PREEMPTED TIMEOUT",
}
# Waiting does not help with a limit on a single job. A limit on all the jobs of a user or a group does clear in time.
_PER_JOB_LIMIT = r"(QOS|Assoc)Max\w*Per(Job|Node)|QOSMin"
# PartitionNodeLimit and PartitionConfig are left out, because they can also mean that nodes are down or drained.
_IMPOSSIBLE_REASONS = re.compile(rf"PartitionTimeLimit|DependencyNeverSatisfied|{_PER_JOB_LIMIT}")
# The main scheduler can give these reasons to a job that the backfill scheduler then starts, or give them only while
# the accounting database or the suitable nodes are out of reach.
_UNLIKELY_REASONS = re.compile(r"InvalidAccount|InvalidQOS|BadConstraints")
_FAILED_LAUNCH_REASONS = re.compile(r"requeued.held|JobHoldMaxRequeue")
_SQUEUE = ("squeue", "--all", "--states=all")
# sbatch has one sentence for all the limits of accounting, and names the one that was broken on the line before it.
_POLICY = "accounting/QOS policy|job submit limit"
_LIMIT_NAME = re.compile(r"\b(?:(?:QOS|Assoc)(?:Max|Min|Grp)\w+|Max\w+PerAccount\w*)")
_JOB_COUNT_LIMIT = r"SubmitJob|(Max|Grp)Jobs"


def _status(code: str, partitions: str, reason: str) -> Status:
    message = code if reason == "None" else f"{code} {reason}"
    if code == "PENDING" and _FAILED_LAUNCH_REASONS.search(reason):
        return Status(State.BROKEN, message)
    # A job that may run in several partitions shows the reason of only one of them.
    if code == "PENDING" and _IMPOSSIBLE_REASONS.match(reason) and "," not in partitions:
        return Status(State.IMPOSSIBLE, message)
    if code == "PENDING" and _UNLIKELY_REASONS.match(reason) and "," not in partitions:
        return Status(State.UNLIKELY, message)
    for state, codes in _STATES.items():
        if code in codes.split():
            return Status(state, message)
    return Status(State.WAITING, message)


def _by_cluster(job_ids: Sequence[str]) -> list[tuple[list[str], list[str]]]:
    """Group the jobs by cluster, as pairs of the option that sends a command there and the jobs' IDs."""
    groups: dict[str, list[str]] = {}
    for job_id in job_ids:
        groups.setdefault(job_id.partition(";")[2], []).append(job_id)
    return [([f"--clusters={cluster}"] if cluster else [], some) for cluster, some in groups.items()]


def _size_limit(reply: Reply) -> str | None:
    """Return the limit for which sbatch refused a job, unless that is one on the number of jobs.

    At submission, even a limit on all the jobs of a user or a group is compared with this job's request alone.
    """
    named = _LIMIT_NAME.search(reply.message)
    return named[0] if named and not re.search(_JOB_COUNT_LIMIT, named[0]) else None


class Slurm(QueueSystem):
    cluster_class = "SLURMCluster"
    account_keyword = "account"
    directive_prefix = "#SBATCH"
    submit_command = "sbatch"
    cancel_command = "scancel"
    job_id_variable = "SLURM_JOB_ID"
    accepted = r"Submitted batch job (\d+(?: on cluster \S+)?)"
    bare_id = r"^(\d+(?:;\S+)?)\s*$"
    permanent_errors = (
        r"invalid (partition|account|qos|directive|feature|generic resource)|unrecognized option|not permitted"
        r"|node configuration is not available|time limit is invalid|More processors requested"
    )
    limit_errors = rf"{_JOB_COUNT_LIMIT}|Unable to create job record|partition not available"
    limit_or_size_errors = _POLICY
    transient_errors = (
        r"timed out|Unable to contact|Zero Bytes|standby mode|temporarily|try again|not available now"
        r"|Connection (refused|reset)|Communication \w+ failure|authentication|I/O error"
    )

    def environment(self) -> dict[str, str]:
        # These variables hold a user's default filters, which would hide jobs from squeue and scancel.
        return {name: value for name, value in os.environ.items() if not name.startswith(("SQUEUE_", "SCANCEL_"))}

    def can_name(self, folder: Path) -> bool:
        # Slurm drops a backslash from a file's name, and then leaves its %J as it is.
        return str(folder).isprintable() and "\\" not in str(folder)

    def log_directives(self, folder: Path) -> list[str]:
        escaped = str(folder).replace("%", "%%").replace('"', '\\"')
        return [f'-e "{escaped}/sse-dask-%J.err"', f'-o "{escaped}/sse-dask-%J.out"']

    def job_id(self, reply: Reply) -> str | None:
        job_id = super().job_id(reply)
        return job_id and job_id.replace(" on cluster ", ";")

    def refusal(self, reply: Reply) -> Refusal:
        return Refusal.PERMANENT if _size_limit(reply) else super().refusal(reply)

    def explain(self, reply: Reply) -> str:
        if limit := _size_limit(reply):
            meaning = f"A single job breaks the limit {limit}, so change cores, memory or walltime."
        elif self.refusal(reply) is Refusal.LIMIT_OR_SIZE:
            meaning = "Either you have too many jobs, or this one breaks a limit on cores, memory or walltime."
        else:
            return reply.message
        return f"{reply.message}. {meaning} `sacctmgr show qos` and `sacctmgr show assoc` list the limits"

    def report(self, job_ids: Sequence[str]) -> Report:
        reports = [self._report_of_cluster(option, some) for option, some in _by_cluster(job_ids)]
        statuses = {job_id: status for report in reports for job_id, status in report.statuses.items()}
        return Report(statuses, "; ".join(report.error for report in reports if report.error))

    def _report_of_cluster(self, option: list[str], job_ids: Sequence[str]) -> Report:
        numbers = ",".join(map(job_number, job_ids))
        reply = self.commands.run([*_SQUEUE, "--noheader", *option, "--format=%i|%T|%P|%r", f"--jobs={numbers}"])
        # squeue leaves out a job that it has forgotten, but fails if it was asked about that job alone.
        if not reply.ok and "Invalid job id" not in reply.err:
            return Report({}, reply.message)
        rows = re.sub(r"^CLUSTER: .*", "", reply.out, flags=re.MULTILINE)
        listed = {}
        for number, code, partitions, reason in re.findall(r"^(\d+)\S*?\|(\w+)\|(.*?)\|(.*)", rows, re.MULTILINE):
            listed[number] = _status(code, partitions, reason.strip())
        if not listed and (rows.strip() or (reply.ok and "error" in reply.err)):
            return Report({}, reply.message)
        return Report({job_id: listed.get(job_number(job_id), GONE) for job_id in job_ids})

    def find(self, name: str) -> list[str] | None:
        environment = self.commands.environment  # sbatch lets it override the script
        clusters = environment.get("SBATCH_CLUSTERS") or environment.get("SLURM_CLUSTERS")
        clusters = clusters or self._directive(r"--clusters?(?=[\s=])|-M") or ""
        # The line that names a cluster before its jobs belongs to the header.
        option = f"--clusters={clusters}" if clusters else "--noheader"
        reply = self.commands.run([*_SQUEUE, option, "--format=%i", f"--name={name}"])
        if not reply.ok:
            return None
        job_ids, cluster = [], clusters
        for heading, number in re.findall(r"^CLUSTER: (\S+)|^(\d+)", reply.out, re.MULTILINE):
            cluster = heading or cluster
            if number:
                job_ids.append(f"{number};{cluster}" if cluster else number)
        return job_ids

    def cancel_commands(self, job_ids: Sequence[str]) -> list[tuple[list[str], Sequence[str]]]:
        return [([self.cancel_command, *option, *map(job_number, some)], some) for option, some in _by_cluster(job_ids)]
