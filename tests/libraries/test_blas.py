"""The limit on threads reaches the BLAS of the installed NumPy and SciPy."""

from pathlib import Path

import psutil
import scipy.linalg  # noqa: F401  # it loads a BLAS of its own
import threadpoolctl

import sse_dask as sse
from tests.helpers import patch_batches


def threads():
    pools = threadpoolctl.threadpool_info()
    return {pool["filepath"]: pool["num_threads"] for pool in pools if pool["user_api"] == "blas"}


def test_tasks_run_with_one_thread_in_each_blas(monkeypatch):
    # The system's own list, since a version of threadpoolctl that does not know a library says nothing about it.
    loaded = {region.path for region in psutil.Process().memory_maps() if "openblas" in Path(region.path).name}
    seen = []
    patch_batches(monkeypatch, lambda job: seen.append(threads()))
    with threadpoolctl.threadpool_limits(2, "blas"):
        sse.simulate(sse.Spin(), sse.OhmicBath(0.05, 5), [0, 1], method="histories", realizations=4, workers=2)
        assert set(threads().values()) == {2}
    assert seen and all(loaded <= set(counts) and set(counts.values()) == {1} for counts in seen)
