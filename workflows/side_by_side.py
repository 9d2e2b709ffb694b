"""Several quick studies, two at a time.

Their runs are so short that a fifth of the time goes to fits, figures, stores and compiling, which use one thread. A
second study fills those gaps. The numbers are the same, since no result depends on the scheduler.
"""

import sys
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import dask.threaded
import xarray as xr
from dask.task_spec import Task

import sse_dask as sse
from sse_dask.execution import interrupts
from sse_dask.execution.blas import one_blas_thread
from sse_dask.paths import PathName

from .catalogue import check_request, run_study
from .names import STUDIES

AT_ONCE = 2  # more would mostly wait for the GIL
QUALITY = "quick"
SWITCH_SECONDS = 2e-4  # at Python's usual 5 ms, one study's Python code stalls the other after each call of NumPy


@contextmanager
def _switching_often() -> Iterator[None]:
    usual = sys.getswitchinterval()
    sys.setswitchinterval(SWITCH_SECONDS)
    try:
        yield
    finally:
        sys.setswitchinterval(usual)


def run_side_by_side(
    names: Iterable[str], folder: PathName, threads: int, report: Callable[[xr.Dataset, float], None]
) -> None:
    """``report`` gets each study's numbers and seconds as it ends. An error or Ctrl-C saves and stops both."""
    waiting = deque(sorted(names, key=STUDIES.__getitem__, reverse=True))  # the longest first, so both end together
    for name in waiting:
        check_request(name, QUALITY, {})  # imports the study, which is safer before there are threads
    stop = threading.Event()

    def next_study() -> None:
        name, started = waiting.popleft(), time.monotonic()
        with interrupts.following(stop), sse.connect("threads", max(threads // AT_ONCE, 1)) as backend:
            ds = run_study(name, folder, QUALITY, {}, backend, progress=False)
        report(ds, time.monotonic() - started)

    graph = {f"study-{i}": Task(f"study-{i}", next_study) for i in range(len(waiting))}
    with warnings.catch_warnings(), _switching_often(), one_blas_thread(), ThreadPoolExecutor(AT_ONCE) as pool:
        warnings.simplefilter("ignore", sse.ResultWarning)  # the studies do so too, but may undo each other's filters
        try:
            dask.threaded.get(graph, list(graph), pool=pool)
        finally:
            stop.set()
