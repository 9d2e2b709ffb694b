"""How much faster two workers are than one, by the wall clock, for each method on threads and on processes.

A shared host changes its speed from one second to the next. So a *trial* runs the same short scan on one worker and on
two, back to back, and the figure is the median of the trials' ratios. The order within a trial alternates, which
cancels a steady drift.

The *ceiling* is what the host gives two cores: the speed of two one-worker runs side by side, in processes that share
nothing, over that of one alone. Each speed-up is also given as a share of the ceiling in the same trial.
"""

import argparse
import multiprocessing
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import ExitStack

import numpy as np
from common import print_machine
from histories_timing import forget_baths as forget_memories
from numpy.typing import ArrayLike
from tables import table

import sse_dask as sse
from sse_dask.execution.backends import Backend
from sse_dask.methods.equilibrium import couplings
from sse_dask.methods.equilibrium import solver as equilibrium
from sse_dask.methods.sse import sampler

SCHEDULERS = ("threads", "processes")
TRIALS = 3  # whose median bears one that is disturbed

# Each scan is a small phase diagram of the dimer, run to a tolerance. So it has pilots, rounds and points of unequal
# cost. The tolerances make it last about five seconds on one core, and ``looser`` multiplies them.
SCAN = {"K": [-0.5, 0, 0.5], "alpha": [0.05, 0.1], "looser": 1.0}
ONE_POINT = {"K": -0.5, "alpha": 0.05, "looser": 1.0}  # is enough for the ceiling
OMEGA_C, TIMES = 10, np.linspace(0, 20, 41)


def fields(backend: Backend, K: ArrayLike, alpha: ArrayLike, looser: float) -> None:
    bath = sse.OhmicBath(alpha, OMEGA_C)
    sse.simulate(sse.Dimer(K=K), bath, TIMES, tolerance=0.002 * looser, seed=1, scheduler=backend)


def histories(backend: Backend, K: ArrayLike, alpha: ArrayLike, looser: float) -> None:
    bath = sse.OhmicBath(alpha, OMEGA_C)
    sse.simulate(sse.Dimer(K=K), bath, TIMES, method="histories", tolerance=0.0001 * looser, seed=1, scheduler=backend)


def chains(backend: Backend, K: ArrayLike, alpha: ArrayLike, looser: float) -> None:
    bath = sse.OhmicBath(alpha, OMEGA_C, temperature=0.02)
    sse.equilibrate(sse.Dimer(K=K), bath, tolerance=0.0014 * looser, seed=1, scheduler=backend)


METHODS = {"SSE": fields, "histories": histories, "equilibrium": chains}


def forget_baths() -> None:
    """A user's scan meets each bath for the first time, so no trial may profit from the one before."""
    forget_memories()
    for cached in (sampler.tables_for, equilibrium._couplings_of, couplings.bath_terms):
        cached.cache_clear()


def run_everywhere(function: Callable[[], None], backend: Backend) -> None:
    function()
    if hasattr(backend, "client"):
        backend.client.run(function)


def seconds_of(method: str, backend: Backend, points: Mapping[str, ArrayLike]) -> float:
    run_everywhere(forget_baths, backend)
    start = time.perf_counter()
    METHODS[method](backend, **points)
    return time.perf_counter() - start


def speed_up(method: str, one: Backend, two: Backend, trial: int, looser: float) -> float:
    order = (two, one) if trial % 2 else (one, two)
    seconds = {backend: seconds_of(method, backend, SCAN | {"looser": looser}) for backend in order}
    return seconds[one] / seconds[two]


def speed_of_one_thread(method: str) -> float:
    with sse.connect("threads", 1) as backend:
        return 1 / seconds_of(method, backend, ONE_POINT)


def ceiling(method: str, pool: Executor) -> float:
    alone = pool.submit(speed_of_one_thread, method).result()
    return sum(pool.map(speed_of_one_thread, [method, method])) / alone


def measure(
    method: str, backends: Mapping[tuple[str, int], Backend], pool: Executor, trials: int, looser: float
) -> list[str]:
    """Return the cells of a method's row."""
    ceilings, ratios = [], {scheduler: [] for scheduler in SCHEDULERS}
    for trial in range(trials):
        ceilings.append(ceiling(method, pool))
        for scheduler in SCHEDULERS:
            ratios[scheduler].append(speed_up(method, backends[scheduler, 1], backends[scheduler, 2], trial, looser))
    cells = (f"{np.median(each):.2f} ({np.median(np.divide(each, ceilings)):.0%})" for each in ratios.values())
    return [method, f"{np.median(ceilings):.2f}", *cells]


def warm_up() -> None:
    """Import and compile, in this process, what each method needs."""
    bath = sse.OhmicBath(0.02, OMEGA_C, temperature=0.2)
    options = {"tolerance": 0.01, "seed": 1, "scheduler": "synchronous"}
    for method in ("exact", "histories"):
        sse.simulate(sse.Dimer(), bath, TIMES[:4], method=method, **options)
    sse.equilibrate(sse.Dimer(), bath, **options)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--trials", type=int, default=TRIALS)
    parser.add_argument("--looser", type=float, default=1.0, help="a factor on every tolerance, for shorter scans")
    arguments = parser.parse_args()
    print_machine()
    with ExitStack() as stack:
        pool = stack.enter_context(ProcessPoolExecutor(2, multiprocessing.get_context("spawn"), warm_up))
        list(pool.map(time.sleep, [0, 0]))  # starts its processes
        backends = {
            (scheduler, workers): stack.enter_context(sse.connect(scheduler, workers))
            for scheduler in SCHEDULERS
            for workers in (1, 2)
        }
        for backend in backends.values():
            run_everywhere(warm_up, backend)
        with table("workers", "method", "ceiling", *(f"two {scheduler}" for scheduler in SCHEDULERS)) as row:
            for method in arguments.methods:
                row(*measure(method, backends, pool, arguments.trials, arguments.looser))


if __name__ == "__main__":
    main()
