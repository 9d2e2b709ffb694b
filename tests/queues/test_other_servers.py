"""Jobs that go to another cluster or server than the default, whose stand-ins know a job only by its full name."""

import pytest

from sse_dask.queues import submitter
from sse_dask.queues.backend import job_script
from sse_dask.queues.base import State
from sse_dask.queues.clusterfile import read_cluster
from sse_dask.queues.fleet import Fleet
from sse_dask.queues.script import Script
from sse_dask.queues.systems import SYSTEMS
from tests.queues.standins import SMALL, says

SERVER = "head-node.far.example"
SETTINGS = {"slurm": {"directives": ["--clusters=far"]}, "pbs": {"system": "pbs", "queue": f"q@{SERVER}"}}


class NoWorkers:
    connected = staticmethod(set)
    has_had_any = staticmethod(bool)

    def last_seen(self, tag):
        return None


def when(commands, name, replies, otherwise):
    """Make a stand-in whose reply depends on a text among its arguments."""
    cases = "".join(f'*" {words} "*) {reply};;\n' for words, reply in replies.items())
    commands.script(name, f'case " $* " in\n{cases}*) {otherwise};;\nesac')


@pytest.fixture
def far_away(commands):
    commands.answer("sbatch", "Submitted batch job 12 on cluster far\n")
    replies = {
        "--clusters=far --format=%i|%T|%P|%r --jobs=12": says("CLUSTER: far\n12|PENDING|a|Priority\n"),
        "--clusters=far --format=%i": says("CLUSTER: far\nJOBID\n12\n"),
        "--format=%i": says(),
    }
    when(commands, "squeue", replies, says(err="slurm_load_jobs error: Invalid job id specified", status=1))
    commands.answer("qsub", f"12.{SERVER}\n")
    row = "12.head-node.far* sse-dask-abcdef  ada   0 Q q\n"
    when(commands, "qstat", {f"12.{SERVER}": says(row)}, says(err="qstat: Unknown Job Id 12.near", status=153))
    when(commands, "qselect", {f"-q @{SERVER}": says(f"12.{SERVER}\n")}, says())
    for name in ("scancel", "qdel"):
        commands.answer(name)
    return commands


@pytest.mark.parametrize("does_submit_answer", [True, False])
@pytest.mark.parametrize(("name", "arguments"), [("slurm", "--clusters=far 12"), ("pbs", f"12.{SERVER}")])
def test_the_job_is_followed_and_cancelled_there(far_away, tmp_path, name, arguments, does_submit_answer):
    system, settings, now = SYSTEMS[name](), SMALL | SETTINGS[name], 0
    if not does_submit_answer:
        far_away.answer(system.submit_command, err="timed out", status=1)
    job_submitter = submitter.JobSubmitter(system, lambda tag: Script(job_script(settings), False), lambda: now)
    fleet = Fleet(read_cluster(settings), job_submitter, NoWorkers(), tmp_path, lambda: now)
    for now in range(0, 60, 5):
        fleet.step(0)
        assert fleet.reason_to_give_up(now) is None
    assert fleet.queue_summary() in ("PENDING Priority", "queued")
    fleet.close()
    assert len(far_away.calls(system.submit_command)) == 1
    assert far_away.calls(system.cancel_command) == [arguments]


@pytest.mark.parametrize("directive", ["-M a,b", "-Ma,b", "--clusters a,b", '--hold --cluster="a,b" # -M c', None])
def test_a_job_is_sought_on_each_cluster_that_may_have_taken_it(commands, monkeypatch, directive):
    if directive is None:
        monkeypatch.setenv("SBATCH_CLUSTERS", "a,b")
    commands.answer("sbatch", err="timed out", status=1)
    when(commands, "squeue", {"--clusters=a,b": says("CLUSTER: a\nJOBID\n\nCLUSTER: b\nJOBID\n12\n")}, says())
    slurm = SYSTEMS["slurm"]()
    slurm.submit(job_script(SMALL | {"directives": directive or "--cluster-constraint=x"}), by_stdin=False)
    assert slurm.find("x") == ["12;b"]


def test_jobs_of_one_number_on_two_clusters_are_kept_apart(commands, caplog, monkeypatch):
    when(commands, "squeue", {"--clusters=a": says("CLUSTER: a\n12|RUNNING|p|None\n")}, says("CLUSTER: b\n"))
    slurm = SYSTEMS["slurm"]()
    states = {job_id: status.state for job_id, status in slurm.report(["12;a", "12;b"]).statuses.items()}
    assert states == {"12;a": State.STARTED, "12;b": State.ENDED}

    monkeypatch.setattr(submitter, "CLOSING_SECONDS", 0)
    commands.answer("scancel", err="timed out", status=1)
    job_submitter = submitter.JobSubmitter(slurm, Script, float)
    job_submitter.discard(["12;a", "12;b"])
    job_submitter.close()
    assert commands.calls("scancel") == ["--clusters=a 12", "--clusters=b 12"]
    assert caplog.text.endswith("you can run: scancel --clusters=a 12\n")


def test_jobs_of_one_number_on_two_servers_are_kept_apart(commands):
    commands.answer("qstat", "12.one.exam*  x  ada  0 R q\n", "qstat: Unknown Job Id 12.two.example\n", 153)
    report = SYSTEMS["pbs"]().report(["12.one.example", "12.two.example"])
    states = {job_id: status.state for job_id, status in report.statuses.items()}
    assert states == {"12.one.example": State.STARTED, "12.two.example": State.ENDED}
