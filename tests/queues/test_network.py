"""A scan across three hosts: the driver and its scheduler on one, and a job on each of the others.

Only the queue is a stand-in. The command line, the cluster file, the job script, TLS and all time limits are a user's.
"""

import os
import shlex
import subprocess

import pytest

import sse_dask as sse
from tests.helpers import COMMAND, assert_same_bits, wait_for
from tests.network import INTERFACE, SUBNET, private_network, why_no_namespaces
from tests.queues.standins import StandIns

REALIZATIONS = 2_000_000  # several seconds of work
TASKS_BEFORE_THE_CUT = 3  # of each worker
PATIENCE = 240  # seconds. Dask would wait five minutes for the heartbeat of a silent worker
CLUSTER_FILE = f"""\
system = "slurm"
cores = 1
memory = "2 GB"
walltime = "00:30:00"
jobs = 2
scheduler_interface = "{INTERFACE}"
shared_directory = "keys"
options.worker_extra_args = ["--preload", "diary.py"]
"""
# Each worker notes the tasks that it finishes, in a file that is named after its protocol and host.
DIARY = """\
from distributed import WorkerPlugin

class Diary(WorkerPlugin):
    def setup(self, worker):
        self.path = f"{worker.address.partition(':')[0]}-{worker.ip}.tasks"

    def transition(self, key, start, finish, **details):
        if key.startswith("batches") and (start, finish) == ("executing", "memory"):
            with open(self.path, "a") as file:
                print(key, file=file)

async def dask_setup(worker):
    await worker.plugin_add(Diary(), name="diary")
"""


@pytest.fixture
def hosts():
    reason = why_no_namespaces()
    if reason:
        (pytest.fail if os.environ.get("SSE_DASK_REQUIRE_NAMESPACES") else pytest.skip)(reason)
    with private_network(3) as hosts:
        for host in hosts:
            assert [line.split()[0] for line in host.ip("route").splitlines()] == [f"{SUBNET}.0/24"]
        yield hosts


def queue_on(nodes, commands):
    """Job n runs on node n. Later ones find no node, so no replacement can do the work of a lost job."""
    cases = "".join(f"{job}) node=({shlex.join(node.enter)});; " for job, node in enumerate(nodes, 1))
    commands.script(
        "sbatch",
        f"""
        job=$(wc -l < "$0.calls")
        echo "Submitted batch job $job"
        case $job in {cases} *) exit;; esac
        cp "$1" "job-$job.sh"
        setsid "${{node[@]}}" bash "job-$job.sh" > "job-$job.log" 2>&1 < /dev/null &
        """,
    )
    commands.answer("squeue", "".join(f"{job}|RUNNING|debug|None\n" for job in range(1, len(nodes) + 1)))
    commands.answer("scancel")


@pytest.mark.slow
def test_a_scan_over_tls_keeps_its_bits_when_a_node_is_cut_off(hosts, run_file, tmp_path, monkeypatch):
    def tasks_of(node):
        diary = tmp_path / f"tls-{node.address}.tasks"
        return len(diary.read_text().splitlines()) if diary.exists() else 0

    def both_have_worked():
        assert driver.poll() is None, (tmp_path / "driver.log").read_text()
        return min(tasks_of(kept), tasks_of(lost)) >= TASKS_BEFORE_THE_CUT

    expected = sse.run(run_file, overrides={"sampling.realizations": REALIZATIONS})
    login, kept, lost = hosts
    queue_on([kept, lost], StandIns(tmp_path, monkeypatch))
    (tmp_path / "cluster.toml").write_text(CLUSTER_FILE)
    (tmp_path / "diary.py").write_text(DIARY)
    arguments = ["-o", "out.zarr", "--cluster", "cluster.toml", "--set", f"sampling.realizations={REALIZATIONS}"]
    with open(tmp_path / "driver.log", "w") as log:
        command = [*login.enter, *COMMAND, "run", run_file, *arguments]
        driver = subprocess.Popen(command, cwd=tmp_path, stdout=log, stderr=log)

    wait_for(both_have_worked)
    for host in hosts:
        assert host.listening_addresses() == {host.address, "127.0.0.1"}
    lost.unplug()
    done_at_the_cut = tasks_of(kept)
    assert driver.wait(PATIENCE) == 0, (tmp_path / "driver.log").read_text()

    assert tasks_of(kept) > done_at_the_cut + TASKS_BEFORE_THE_CUT, "the scan was all but finished at the cut"
    assert "Traceback" not in (tmp_path / "driver.log").read_text()
    assert_same_bits(sse.load(tmp_path / "out.zarr"), expected)
