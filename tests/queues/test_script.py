"""Job scripts, run by bash with a stand-in for Python that prints its arguments."""

import os
import re
import subprocess
import sys

import dask
import pytest

import sse_dask as sse
from sse_dask.queues.backend import job_script
from sse_dask.queues.systems import SYSTEMS
from tests.queues.standins import AWKWARD, SMALL


def echoing_python(folder):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "python").write_text('#!/bin/bash\nprintf "%s\\n" "$@"\n')
    (folder / "python").chmod(0o755)
    return str(folder / "python")


def run(script, **variables):
    done = subprocess.run(["bash"], input=script, env=os.environ | variables, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.splitlines()


@pytest.mark.parametrize("system", SYSTEMS)
def test_paths_reach_the_worker_and_the_log_unchanged(tmp_path, monkeypatch, system):
    folder = tmp_path / (AWKWARD + "\\")
    monkeypatch.setattr(sys, "executable", echoing_python(folder))
    script = job_script(SMALL | {"system": system, "log_directory": folder, "shared_directory": folder})
    run(script, **{SYSTEMS[system].job_id_variable: "12"})
    arguments = (folder / "sse-dask-12.out").read_text().splitlines()
    assert arguments[arguments.index("--tls-key") + 1] == str(folder / "tls-XXXX" / "key.pem")
    assert not any(AWKWARD in line for line in script.splitlines() if line.startswith("#"))


@pytest.mark.parametrize(
    ("python", "first_argument"),
    [
        ("~/env/python", "-m"),
        ("~/my env/python", "-m"),
        ("$HOME/env/python", "-m"),
        ("${HOME}/my env/python", "-m"),
        ("$ON_THE_NODE/python", "-m"),
        ("env A=1 ~/env/python -u", "-u"),
        ("~/my env/python -u", "-u"),
        ('"$HOME/my env/python" -u', "-u"),
    ],
)
def test_python_is_a_path_or_a_piece_of_shell(tmp_path, monkeypatch, python, first_argument):
    home = tmp_path / "a home"
    monkeypatch.setenv("HOME", str(home))
    for folder in (home / "env", home / "my env", tmp_path / "node"):
        echoing_python(folder)
    script = job_script(SMALL | {"python": python, "log_directory": "/logs"})
    assert run(script, ON_THE_NODE=str(tmp_path / "node"))[0] == first_argument


@pytest.mark.parametrize(("directives", "shell"), [([], "/bin/bash"), (["-S /opt/bash"], "/opt/bash")])
def test_sge_is_told_to_use_bash(directives, shell):
    lines = job_script(SMALL | {"system": "sge", "directives": directives}).splitlines()
    assert [line for line in lines if line.startswith("#$ -S")] == [f"#$ -S {shell}"]


@pytest.mark.parametrize(("walltime", "written"), [("00:59:30", "01:00"), ("1-01:00:00", "25:00")])
def test_lsf_gets_whole_minutes(walltime, written):
    assert f"#BSUB -W {written}\n" in job_script(SMALL | {"system": "lsf", "walltime": walltime})


def test_options_add_to_the_workers_arguments_and_can_skip_directives():
    options = {"worker_extra_args": ["--resources", "a=1"], "job_directives_skip": ["--mem", "-e "]}
    script = job_script(SMALL | {"options": options})
    assert "--resources a=1" in script and "--lifetime" in script
    assert "#SBATCH --mem" not in script and "#SBATCH -e" not in script and "#SBATCH -o" in script


KEYS = ["queue", "account", "directives", "python", "interface", "log_directory", "shared_directory"]
OPTIONS = ["queue", "walltime", "job_name", "shebang", "local_directory", "job_extra_directives", "worker_extra_args"]


@pytest.mark.parametrize("system", SYSTEMS)
@pytest.mark.parametrize("text", ["my project\nsecond line", "a\rb", "a\0b", "a\u2028b"])
def test_no_setting_but_the_prologue_can_add_a_line_to_the_script(system, text):
    changes = {key: {key: text} for key in KEYS} | {f"options.{key}": {"options": {key: text}} for key in OPTIONS}
    changes["options.extra"] = {"options": {"extra": ["--a", text]}}
    for key, change in changes.items():
        with pytest.raises(sse.InputError, match=rf"cluster\.{key} is .*(single line|null character)"):
            job_script(SMALL | {"system": system} | change)


def test_a_line_break_in_dasks_own_settings_is_refused():
    with (
        dask.config.set({"jobqueue.slurm.account": "my project\nsecond line"}),
        pytest.raises(sse.InputError, match="-A my project' runs on into a second line"),
    ):
        job_script(SMALL)


@pytest.mark.parametrize("system", SYSTEMS)
@pytest.mark.parametrize(
    ("account", "written"),
    [("my project", '"my project"'), ("a#1", '"a#1"'), ("o'neil", '"o\'neil"'), ("a\n", '"?a"?')],
)
def test_a_name_reaches_the_queue_in_one_piece(system, account, written):
    script = job_script(SMALL | {"system": system, "account": account, "queue": account})
    assert len(re.findall(rf"^#\S+ -[pqAP] {written}$", script, re.MULTILINE)) == 2


@pytest.mark.parametrize(
    ("change", "lines"),
    [
        ({"account": '"my project"'}, '#SBATCH -A "my project"\n'),
        ({"queue": "debug --qos=short"}, "#SBATCH -p debug --qos=short\n"),
        ({"directives": "--hold\n#SBATCH --requeue\n"}, "#SBATCH --hold\n#SBATCH --requeue\n"),
        ({"prologue": "module purge\nmodule load python"}, "\nmodule purge\nmodule load python\n"),
        ({"interface": "$FAST"}, "--interface $FAST "),
        ({"options": {"job_extra_directives": "--hold"}}, "#SBATCH --hold\n"),
        ({"options": {"job_script_prologue": "module purge"}}, "\nmodule purge\n"),
    ],
)
def test_what_is_written_for_the_script_stays_as_it_is(change, lines):
    assert lines in job_script(SMALL | change)


@pytest.mark.parametrize("change", [{"interface": "ib0; true"}, {"account": 'my "project'}, {"queue": "a\\"}])
def test_a_name_that_the_script_cannot_hold_is_refused(change):
    with pytest.raises(sse.InputError, match=f"cluster.{next(iter(change))} is .*but it must"):
        job_script(SMALL | change)


@pytest.mark.parametrize(("given", "meant"), [("$NODE/my (a); b", "/node/my (a); b"), ("~/a b", "/home/a b")])
def test_the_workers_scratch_folder_stays_in_one_piece(tmp_path, given, meant):
    change = {"python": echoing_python(tmp_path), "log_directory": "/logs", "options": {"local_directory": given}}
    arguments = run(job_script(SMALL | change), NODE="/node", HOME="/home")
    assert arguments[arguments.index("--local-directory") + 1] == meant
