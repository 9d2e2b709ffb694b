"""Runs one case and records what came of it."""

import signal
import threading
import time
import warnings
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
from threadpoolctl import threadpool_limits

import sse_dask as sse
from tests.audit import families
from tests.audit.judge import MOST_BARS, Score, judge

WALL_TIME = 20.0
LONGER = {"cascade": 6}  # wall times, for a method whose first realizations take about one
PATIENCE = 3  # wall times, after which a run that has not stopped by itself is ended


class Overrun(BaseException):
    """It is no Exception, so that the package does not take it for the failure of a point."""


@contextmanager
def deadline(seconds):
    """It holds only where there are timer signals, and in the main thread, which is where the workers run cases."""
    if not hasattr(signal, "setitimer") or threading.current_thread() is not threading.main_thread():
        yield
        return

    def end(*_):
        raise Overrun

    former = signal.signal(signal.SIGALRM, end)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, former)


@dataclass
class Outcome:
    """``status`` is the dataset's, ``overran``, ``refused`` after an InputError, or ``crashed`` after other errors."""

    family: str
    index: int
    question: str
    asked: str | None
    description: str = ""
    status: str = "crashed"
    used: str = "-"
    rank: int = 0
    seconds: float = 0.0
    oracle_seconds: float = 0.0
    advice: str = ""
    leaks: list = field(default_factory=list)
    score: Score = field(default_factory=Score)

    @property
    def name(self):
        return f"{self.family}:{self.index}"

    @property
    def is_converged(self):
        return self.status == "converged"

    def faults(self):
        """What fails the audit, whatever the other runs do."""
        found = [f"leaked {leak}" for leak in self.leaks]
        if self.status in ("failed", "crashed"):
            found.append(f"{self.status}: {self.advice}")
        if self.score.worst > MOST_BARS:
            found.append(f"{self.status}, but off by {self.score.worst:.3g} bars: {self.score.where}")
        return found


def run_case(case, family="", index=0, wall_time=WALL_TIME):
    began = time.perf_counter()
    outcome = Outcome(family, index, case.question, case.method, case.description)
    outcome.oracle_seconds, began, ds = time.perf_counter() - began, time.perf_counter(), None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", sse.ResultWarning)
        try:
            with deadline(PATIENCE * wall_time):
                ds = case.call.make(scheduler="synchronous", wall_time=wall_time)
        except Overrun:
            outcome.status, outcome.advice = "overran", f"It had not stopped after {PATIENCE} times its wall time."
        except sse.InputError as error:
            outcome.status, outcome.advice = "refused", str(error)
        except Exception as error:
            outcome.advice = repr(error)
    outcome.seconds = time.perf_counter() - began
    outcome.leaks = sorted({f"{warning.category.__name__}: {warning.message}" for warning in caught})
    if ds is not None:
        outcome.status, outcome.advice, outcome.used = (str(ds[key].item()) for key in ("status", "advice", "method"))
        outcome.used = "/".join(filter(None, [outcome.used, str(ds.frame.item()) if "frame" in ds else ""]))
        outcome.rank = int(np.nan_to_num(ds.get("memory_rank", 0)))
        began = time.perf_counter()
        outcome.score = judge(ds, case.truth_of(ds), case.size)
        outcome.oracle_seconds += time.perf_counter() - began
    return outcome


def run(seed, family, index, wall_time=WALL_TIME):
    with threadpool_limits(1):
        return run_case(families.draw(seed, family, index), family, index, wall_time * LONGER.get(family, 1))


def compile_kernels():
    """Fill the cache of compiled code, so that no case spends its wall time on compiling."""
    three_levels = sse.CustomModel(np.ones((3, 3)), np.diag([1, 0, -0.5]), [1, 0, 0])
    for model in (sse.Spin(), three_levels, sse.Dimer(delta2=0.5)):
        for method in ("fields", "histories"):
            options = {"tolerance": 0.01, "method": method, "seed": 1, "scheduler": "synchronous"}
            sse.simulate(model, sse.OhmicBath(0.01, 2), [0, 0.5], sse.Drive(v=1), **options)
    sse.simulate(sse.Spin(), sse.OhmicBath(0.01, 2), [0, 0.5], sse.Drive(v=1), frame="lab", **options)
