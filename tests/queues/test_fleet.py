"""The fleet's decisions, with a queue, a scheduler and a clock that are all in memory."""

from itertools import pairwise

import pytest

from sse_dask.queues import submitter
from sse_dask.queues.base import GONE, Report, State, Status
from sse_dask.queues.clusterfile import read_cluster
from sse_dask.queues.commands import Reply
from sse_dask.queues.fleet import Fleet
from sse_dask.queues.script import Script, job_name
from sse_dask.queues.slurm import Slurm
from tests.queues.standins import POLICY, SMALL

PENDING = Status(State.WAITING, "PENDING Priority")
RUNNING = Status(State.STARTED, "RUNNING")
TIMED_OUT = "Socket timed out on send/recv operation"
LIMIT = "QOSMaxSubmitJobPerUserLimit"


class Site(Slurm):
    """Plays the queue and the scheduler. A job's script is its tag."""

    def __init__(self, logs, **settings):
        super().__init__()
        self.now = 0.0
        self.statuses, self.tags = {}, {}  # by ID
        self.submitted_at = []
        self.new_status, self.error, self.most_jobs = PENDING, None, 1000
        self.takes_job_despite_error = self.is_down = self.ignores_cancels = False
        self.working, self.seen, self.retired = set(), {}, []
        self.staffed_at = 0.0
        job_submitter = submitter.JobSubmitter(self, lambda tag: Script(tag, False), lambda: self.now)
        self.fleet = Fleet(read_cluster(SMALL | settings), job_submitter, self, logs, lambda: self.now)

    def queued(self):
        return [job_id for job_id, status in self.statuses.items() if status is not GONE]

    def submit(self, script, by_stdin):
        self.submitted_at.append(self.now)
        if len(self.queued()) >= self.most_jobs:
            return Reply(1, err=LIMIT)
        job_id = str(len(self.tags) + 1)
        if self.error is None or self.takes_job_despite_error:
            self.statuses[job_id], self.tags[job_id] = self.new_status, script
        return Reply(1, err=self.error) if self.error else Reply(0, f"Submitted batch job {job_id}")

    def report(self, job_ids):
        return Report({}, TIMED_OUT) if self.is_down else Report({key: self.statuses[key] for key in job_ids})

    def find(self, name):
        return None if self.is_down else [job_id for job_id, tag in self.tags.items() if job_name(tag) == name]

    def cancel(self, job_ids):
        if self.ignores_cancels:
            return set(job_ids)
        for job_id in job_ids:
            self.end(job_id)
        return set()

    def connected(self):
        return set(self.working)

    def last_seen(self, tag):
        return self.seen.get(tag)

    def has_had_any(self):
        return bool(self.seen)

    def retire(self, tags):
        self.retired += tags

    def start(self, job_id):
        self.statuses[job_id] = RUNNING
        self.working.add(self.tags[job_id])

    def end(self, job_id):
        self.statuses[job_id] = GONE
        self.working.discard(self.tags[job_id])

    def run(self, seconds, tasks=0):
        """Step once a second, and return the first reason to give up."""
        for _ in range(seconds):
            self.now += 1
            self.seen.update(dict.fromkeys(self.working, self.now))
            if self.working:
                self.staffed_at = self.now
            self.fleet.step(tasks)
            reason = self.fleet.reason_to_give_up(self.now - self.staffed_at)
            if reason:
                return reason
        return None


@pytest.fixture
def site(tmp_path):
    return lambda **settings: Site(tmp_path, **settings)


def test_passing_faults_are_retried_ever_more_slowly_from_the_first_submission(site):
    queue = site(jobs=4)
    queue.error = TIMED_OUT
    assert queue.run(400) is None
    assert [b - a for a, b in pairwise(queue.submitted_at)] == [1, 2, 4, 8, 16, 32, 64, 120, 120]
    queue.error = None
    assert queue.run(120) is None
    assert len(queue.queued()) == 4


@pytest.mark.parametrize("most_jobs", [0, 2])
def test_a_limit_on_jobs_does_not_shrink_the_fleet_for_good(site, caplog, most_jobs):
    queue = site(jobs=4)
    queue.most_jobs = most_jobs
    assert queue.run(600) is None
    queue.most_jobs = 10
    queue.run(120)
    assert len(queue.queued()) == 4
    assert caplog.text.count(LIMIT) == 1


@pytest.mark.parametrize(("error", "tries"), [("Invalid partition name specified", 1), ("Name a project", 5)])
def test_a_rejection_ends_a_run_that_has_nothing(site, error, tries):
    queue = site()
    queue.error = error
    assert queue.run(60) == f"The queue rejected the job: {error}"
    assert len(queue.submitted_at) == tries


def test_a_fault_that_never_passes_is_quoted_at_the_start_timeout(site):
    queue = site()
    queue.error = TIMED_OUT
    assert queue.run(1800) is None
    assert TIMED_OUT in queue.run(1)


@pytest.mark.parametrize(
    "fault",
    [
        {"error": "Invalid account"},
        {"new_status": GONE},
        {"new_status": Status(State.IMPOSSIBLE, "PENDING InvalidAccount")},
    ],
)
def test_once_a_worker_has_connected_only_the_start_timeout_ends_the_run(site, fault):
    queue = site(jobs=2)
    queue.run(1)
    queue.start("1")
    queue.end("2")
    for name, value in fault.items():
        setattr(queue, name, value)
    assert queue.run(4000) is None
    assert len(queue.submitted_at) < 50
    queue.end("1")
    assert queue.run(1800) is None
    assert "start_timeout" in queue.run(1)


def test_failed_starts_do_not_end_a_run_while_another_job_may_yet_connect(site, tmp_path):
    (tmp_path / "sse-dask-1.err").write_text("no such python\n")
    (tmp_path / "sse-dask-11.err").write_text("another job's\n")
    queue = site(jobs=4)
    queue.run(1)
    for job_id in "234":
        queue.end(job_id)
    assert queue.run(300) is None
    queue.end("1")
    reason = queue.run(5)
    assert "4 jobs ended before" in reason and reason.endswith("ends:\nno such python")


def test_a_job_that_has_just_started_outlasts_the_start_timeout(site):
    queue = site(start_timeout="00:00:20")
    queue.run(10)
    queue.statuses["1"] = RUNNING
    assert queue.run(40) is None
    assert "No job has started" in queue.run(60)


def test_a_queue_that_does_not_answer_loses_no_job(site):
    queue = site(jobs=2)
    queue.run(1)
    queue.is_down = True
    assert queue.run(600) is None
    assert queue.queued() == ["1", "2"]
    assert TIMED_OUT in queue.fleet.queue_summary()


def test_jobs_made_by_failed_submissions_are_found_and_the_surplus_cancelled(site):
    queue = site(jobs=2)
    queue.error, queue.takes_job_despite_error, queue.is_down = TIMED_OUT, True, True
    queue.run(20)
    assert len(queue.queued()) > 2
    queue.is_down = False
    queue.run(60)
    assert len(queue.queued()) == 2


def test_closing_cancels_a_job_whose_id_never_came(site):
    queue = site()
    queue.error, queue.takes_job_despite_error = TIMED_OUT, True
    queue.run(1)
    assert queue.queued()
    queue.fleet.close()
    assert not queue.queued()


def test_a_broken_job_is_replaced_and_its_failed_cancel_repeated(site):
    queue = site()
    queue.run(1)
    queue.statuses["1"], queue.ignores_cancels = Status(State.BROKEN, "Eqw"), True
    queue.run(20)
    assert queue.queued() == ["1", "2"]
    queue.ignores_cancels = False
    queue.run(60)
    assert queue.queued() == ["2"]


def test_jobs_that_cannot_be_cancelled_on_the_way_out_are_named(site, caplog, monkeypatch):
    monkeypatch.setattr(submitter, "CLOSING_SECONDS", 0)
    queue = site(jobs=2)
    queue.run(1)
    queue.ignores_cancels = True
    queue.fleet.close()
    assert "scancel 1 2" in caplog.text


@pytest.mark.parametrize(("status", "left"), [(RUNNING, ["2"]), (PENDING, ["1"])])
def test_a_job_that_loses_its_workers_is_replaced_unless_it_was_requeued(site, status, left):
    queue = site()
    queue.run(1)
    queue.start("1")
    queue.run(5)
    queue.working.clear()
    queue.statuses["1"] = status
    queue.run(100)
    assert queue.queued() == left


def test_a_job_that_runs_but_never_connects_is_replaced(site):
    queue = site(jobs=2)
    queue.run(1)
    queue.start("1")
    queue.statuses["2"] = RUNNING
    assert queue.run(1900) is None
    assert queue.queued() == ["1", "3"]


def test_an_adaptive_fleet_sheds_its_waiting_jobs_first(site):
    queue = site(jobs=None, max_jobs=3)
    queue.run(1, tasks=100)
    queue.start("2")
    queue.run(20)
    assert len(queue.queued()) == 3
    queue.run(20)
    assert queue.queued() == ["2"]


COMPLETING = Status(State.LEAVING, "COMPLETING")


def test_a_requeued_job_is_followed_while_it_leaves_its_node_and_cancelled_at_the_end(site):
    queue = site()
    queue.run(1)
    queue.start("1")
    queue.run(100)
    queue.working.clear()
    for status, seconds in [(COMPLETING, 30), (PENDING, 200)]:
        queue.statuses["1"] = status
        assert queue.run(seconds) is None
        assert queue.queued() == ["1"]
    queue.fleet.close()
    assert not queue.queued()


@pytest.mark.parametrize(("status", "seconds"), [(COMPLETING, 70), (Status(State.ENDED, "EXIT"), 10)])
def test_a_job_that_is_given_up_while_the_queue_lists_it_is_cancelled(site, status, seconds):
    queue = site()
    queue.run(1)
    queue.statuses["1"] = status
    queue.run(seconds)
    assert queue.queued() == ["2"]


@pytest.mark.parametrize("does_start", [True, False])
def test_a_job_with_an_invalid_account_is_given_time_for_backfill(site, does_start):
    queue = site()
    queue.new_status = Status(State.UNLIKELY, "PENDING InvalidAccount")
    assert queue.run(290) is None
    if does_start:
        queue.start("1")
    barred = "Job 1 is still barred after 300 s: PENDING InvalidAccount. Change the cluster file's request."
    assert queue.run(30) == (None if does_start else barred)


@pytest.mark.parametrize(
    ("limit", "seconds", "words"),
    [("QOSMaxCpuPerUserLimit", 1, "breaks the limit QOSMaxCpuPerUserLimit"), ("", 130, "limit on cores, memory")],
)
def test_an_oversized_job_is_not_retried_until_the_start_timeout(site, limit, seconds, words):
    queue = site()
    queue.error = f"{limit}\n{POLICY}"
    assert queue.run(seconds - 10) is None
    assert words in queue.run(10)


def test_a_limit_without_a_name_does_not_end_a_run_that_has_a_job(site):
    queue = site(jobs=2)
    queue.most_jobs = 1
    queue.run(1)
    queue.most_jobs, queue.error = 10, POLICY
    assert queue.run(1000) is None
    queue.error = None
    queue.run(120)
    assert queue.queued() == ["1", "2"]
