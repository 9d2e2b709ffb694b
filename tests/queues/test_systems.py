"""Each system's states and errors, as its commands print them."""

import pytest

from sse_dask.queues.base import Refusal, State
from sse_dask.queues.commands import Reply
from sse_dask.queues.systems import SYSTEMS
from tests.queues.standins import POLICY, says

STATUS_COMMANDS = {"slurm": "squeue", "pbs": "qstat", "sge": "qstat", "lsf": "bjobs"}
LISTINGS = {
    "slurm": "12|{}\n",
    "pbs": """\
Job id            Name             User              Time Use S Queue
----------------  ---------------- ----------------  -------- - -----
12.server         sse-dask-abcdef  ada               00:00:00 {} workq
""",
    "sge": """\
job-ID  prior   name       user         state submit/start at     queue          slots ja-task-ID
-------------------------------------------------------------------------------------------------
     12 0.55500 sse-dask-a ada          {}    01/02/2026 10:00:00                    1
""",
    "lsf": """\
JOBID   USER    STAT  QUEUE      FROM_HOST   EXEC_HOST   JOB_NAME   SUBMIT_TIME
12      ada     {}    DONE       login       -           sse-dask-abcdef Jan  2 10:00
""",
}


def states(system, *job_ids):
    return {job_id: status.state for job_id, status in SYSTEMS[system]().report(job_ids).statuses.items()}


@pytest.mark.parametrize(
    ("system", "state", "codes"),
    [
        ("slurm", State.WAITING, ["PENDING|a|JobHeldUser", "PENDING|a|PartitionNodeLimit", "REQUEUED|a|None"]),
        ("slurm", State.WAITING, ["PENDING|a,b|PartitionTimeLimit", "PENDING|a|QOSMaxJobsPerUserLimit"]),
        ("slurm", State.WAITING, ["PENDING|a|ReqNodeNotAvail, UnavailableNodes:n1", "PENDING|a|AssocMaxJobsLimit"]),
        ("slurm", State.IMPOSSIBLE, ["PENDING|a|PartitionTimeLimit", "PENDING|a|QOSMaxWallDurationPerJobLimit"]),
        ("slurm", State.IMPOSSIBLE, ["PENDING|a|AssocMaxMemPerJob", "PENDING|a|DependencyNeverSatisfied"]),
        ("slurm", State.STARTED, ["RUNNING|a|None", "SUSPENDED|a|None", "RUNNING|a|PartitionTimeLimit"]),
        ("slurm", State.BROKEN, ["PENDING|a|launch failed requeued held", "SPECIAL_EXIT|a|None"]),
        ("slurm", State.UNLIKELY, ["PENDING|a|InvalidAccount", "PENDING|a|InvalidQOS", "PENDING|a|BadConstraints"]),
        ("slurm", State.STARTED, ["REVOKED|a|None"]),
        ("slurm", State.LEAVING, ["COMPLETING|a|None", "COMPLETING|a|BeginTime", "STAGE_OUT|a|None"]),
        ("slurm", State.ENDED, ["COMPLETED|a|None", "NODE_FAIL|a|NodeDown", "TIMEOUT|a|TimeLimit"]),
        ("pbs", State.WAITING, "QHWTM"),
        ("pbs", State.STARTED, "RBSU"),
        ("pbs", State.LEAVING, "E"),
        ("pbs", State.ENDED, "CFX"),
        ("sge", State.WAITING, ["qw", "hqw", "hRwq", "Rq"]),
        ("sge", State.STARTED, ["r", "t", "hr", "Rr", "s", "tS", "RT"]),
        ("sge", State.BROKEN, ["Eqw", "EhRqw"]),
        ("sge", State.ENDED, ["dr", "dRt", "dS"]),
        ("lsf", State.WAITING, ["PEND", "PSUSP", "WAIT", "PROV"]),
        ("lsf", State.STARTED, ["RUN", "USUSP", "SSUSP", "UNKWN"]),
        ("lsf", State.ENDED, ["DONE", "EXIT", "ZOMBI"]),
    ],
)
def test_states(commands, system, state, codes):
    for code in codes:
        commands.answer(STATUS_COMMANDS[system], LISTINGS[system].format(code))
        assert states(system, "12") == {"12": state}, code


@pytest.mark.parametrize(
    ("system", "script"),
    [
        ("slurm", says("12|RUNNING|a|None\n")),
        ("pbs", says(LISTINGS["pbs"].format("R"), "qstat: Unknown Job Id 13.server\n", 153)),
        ("pbs", says(LISTINGS["pbs"].format("R"), "qstat: 13.server Job has finished, use -x or -H\n", 35)),
        (
            "sge",
            f'[ "$1" = -j ] && {{ {says(err="Following jobs do not exist: 13", status=1)}; }}\n'
            + says(LISTINGS["sge"].format("r")),
        ),
        ("lsf", says(LISTINGS["lsf"].format("RUN"), "Job <13> is not found\n", 255)),
    ],
)
def test_a_forgotten_job_has_ended_and_its_neighbour_has_not(commands, system, script):
    commands.script(STATUS_COMMANDS[system], script)
    assert states(system, "12", "13") == {"12": State.STARTED, "13": State.ENDED}


@pytest.mark.parametrize("system", SYSTEMS)
@pytest.mark.parametrize(
    "script", [says(status=1), says(err="libauth.so: not found", status=127), says("Down for repairs"), "sleep 60"]
)
def test_a_status_command_that_does_not_work_says_nothing_about_a_job(commands, system, script):
    commands.script(STATUS_COMMANDS[system], script)
    queue = SYSTEMS[system]()
    queue.commands.time_limit = 0.2
    assert queue.report(["12"]).statuses == {}


def test_the_reason_for_a_broken_job_is_passed_on(commands):
    details = says("job_number:  12\nerror reason    1:      can't chdir to /absent\n")
    commands.script("qstat", f'[ "$1" = -j ] && {{ {details}; }}\n' + says(LISTINGS["sge"].format("Eqw")))
    assert "can't chdir" in SYSTEMS["sge"]().report(["12"]).statuses["12"].message

    details = says(
        "Job Id: 12.server\n    job_state = H\n    comment = job held, too many fai\n\tled attempts to run\n"
    )
    commands.script("qstat", f'[ "$1" = -f ] && {{ {details}; }}\n' + says(LISTINGS["pbs"].format("H")))
    assert states("pbs", "12") == {"12": State.BROKEN}


def test_a_users_default_filter_does_not_hide_slurm_jobs(commands, monkeypatch):
    monkeypatch.setenv("SQUEUE_PARTITION", "other")
    commands.script("squeue", '[ -n "$SQUEUE_PARTITION" ] || echo "12|RUNNING|a|None"')
    assert states("slurm", "12") == {"12": State.STARTED}


@pytest.mark.parametrize(
    ("system", "words", "kind"),
    [
        ("slurm", "Socket timed out on send/recv operation", Refusal.TRANSIENT),
        ("slurm", "Unable to contact slurm controller (connect failure)", Refusal.TRANSIENT),
        ("slurm", f"QOSMaxSubmitJobPerUserLimit\n{POLICY}", Refusal.LIMIT),
        ("slurm", f"QOSMaxWallDurationPerJobLimit\n{POLICY}", Refusal.PERMANENT),
        ("slurm", f"AssocGrpSubmitJobsLimit\n{POLICY}", Refusal.LIMIT),
        ("slurm", f"MaxSubmitJobsPerAccount\n{POLICY}", Refusal.LIMIT),
        ("slurm", f"QOSMaxCpuPerUserLimit\n{POLICY}", Refusal.PERMANENT),
        ("slurm", f"AssocGrpMemLimit\n{POLICY}", Refusal.PERMANENT),
        ("slurm", f"MaxCpuPerAccount\n{POLICY}", Refusal.PERMANENT),
        ("slurm", f"QOSMinGRES\n{POLICY}", Refusal.PERMANENT),
        ("slurm", POLICY, Refusal.LIMIT_OR_SIZE),
        ("slurm", "Invalid account or account/partition combination specified", Refusal.PERMANENT),
        ("slurm", "Please name a project", Refusal.UNKNOWN),
        ("pbs", "qsub: cannot connect to server head (errno=111)", Refusal.TRANSIENT),
        ("pbs", "qsub: would exceed queue workq's per-user limit", Refusal.LIMIT),
        ("pbs", "qsub: would exceed limit on resource ncpus in complex", Refusal.LIMIT_OR_SIZE),
        ("pbs", "qsub: Job violates queue and/or server resource limits", Refusal.PERMANENT),
        ("sge", "failed receiving gdi request response for mid=1", Refusal.TRANSIENT),
        ("sge", 'Job was rejected because job requests unknown queue "x"', Refusal.PERMANENT),
        ("lsf", "batch system daemon not responding ... still trying", Refusal.TRANSIENT),
        ("lsf", "User <ada>: Pending job threshold reached. Job not submitted.", Refusal.LIMIT),
        ("lsf", "x: No such queue. Job not submitted.", Refusal.PERMANENT),
    ],
)
def test_refusals(system, words, kind):
    assert SYSTEMS[system]().refusal(Reply(1, err=words)) is kind


def test_sge_tells_of_its_job_limit_by_the_exit_status():
    assert SYSTEMS["sge"]().refusal(Reply(25, err="job rejected")) is Refusal.LIMIT


@pytest.mark.parametrize(
    ("system", "out", "job_id"),
    [
        ("slurm", "Submitted batch job 12", "12"),
        ("slurm", "Submitted batch job 12 on cluster far", "12;far"),
        ("slurm", "12;cluster", "12;cluster"),
        ("pbs", "12.head-1.example", "12.head-1.example"),
        ("pbs", "12[].head", "12[].head"),
        ("pbs", "12", "12"),
        ("sge", 'Your job 12 ("sse-dask-abcdef") has been submitted', "12"),
        ("sge", "12.1-4:1", "12"),
        ("lsf", "Job <12> is submitted to queue <normal>.", "12"),
    ],
)
def test_a_job_keeps_its_full_name_and_a_sites_banner_is_not_taken_for_it(system, out, job_id):
    assert SYSTEMS[system]().job_id(Reply(0, f"4000 hours are left\n{out}\n")) == job_id


@pytest.mark.parametrize(
    ("system", "command", "found", "none"),
    [
        ("slurm", "squeue", "12\n", says()),
        ("pbs", "qselect", "12\n", says()),
        ("sge", "qstat", "=====\njob_number:   12\n", says(err="Following jobs do not exist: x", status=1)),
        ("lsf", "bjobs", LISTINGS["lsf"].format("PEND"), says(err="Job <x> is not found", status=255)),
    ],
)
def test_finding_a_job_by_name(commands, system, command, found, none):
    queue = SYSTEMS[system]()
    for script, expected in [(says(found), ["12"]), (none, []), (says(err="timed out", status=1), None)]:
        commands.script(command, script)
        assert queue.find("x") == expected


def test_a_cancel_that_fails_for_an_ended_job_leaves_only_the_others(commands):
    commands.answer("qdel", err="qdel: Request invalid for state of job", status=1)
    commands.answer("qstat", LISTINGS["pbs"].format("Q"), "qstat: Unknown Job Id 13.server", 153)
    assert SYSTEMS["pbs"]().cancel(["12", "13"]) == {"12"}
