import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sse_dask as sse
from sse_dask.execution import graph

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "sse_dask"]
doubts_expected = pytest.mark.filterwarnings("ignore::sse_dask.ResultWarning")


def cli(*args, **options):
    return subprocess.run([*COMMAND, *map(str, args)], capture_output=True, text=True, timeout=600, **options)


def start(*args, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen([*COMMAND, *map(str, args)], text=True, start_new_session=True, **pipes, **options)


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.05)
    return result


def assert_same_bits(a, b):
    xr.testing.assert_equal(a, b)
    assert a.rho.values.tobytes() == b.rho.values.tobytes()


def patch_batches(monkeypatch, before):
    """Call ``before(job)`` at the start of each task."""
    real = graph.SampleJob.run

    def run(job, *arguments):
        before(job)
        return real(job, *arguments)

    monkeypatch.setattr(graph.SampleJob, "run", run)


def checkpoints(store):
    return sorted(store.glob("_checkpoints/points/*.npz"))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.name != "lock"}


def listening_addresses(pids):
    import psutil

    connections = [c for pid in pids for c in psutil.Process(pid).net_connections("inet")]
    return {c.laddr.ip for c in connections if c.status == psutil.CONN_LISTEN}


def family(pid=None):
    import psutil

    parent = psutil.Process(pid or os.getpid())
    return [parent.pid, *(child.pid for child in parent.children(recursive=True))]


def assert_covered(ds, name, expected, slack=1e-9, widest=0.01):
    """By the full error bar, which must be narrow enough to tell a mistake."""
    bar = sse.error_bar(ds, name).values
    assert bar.max() < widest
    worst = (abs(ds[name].values - expected) - bar - np.asarray(slack)).max()
    assert worst <= 0, f"{name} is {worst:.3g} outside its error bars"
