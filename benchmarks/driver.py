"""What a task costs the driver and the scheduler, and whether they keep many worker slots busy.

Workers sleep in place of the kernel and return a real tally, so a few cores can stand for many. As on a cluster, the
scheduler shares the driver's process, and traffic goes over TLS. The time is that of the whole call, with its pilots,
its last tasks and the writing of its store.
"""

import logging
import pickle
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import xarray as xr
from common import finish, print_machine, target
from distributed import Client, LocalCluster, get_task_stream

import sse_dask as sse
from sse_dask.execution import distributed as backend
from sse_dask.execution.graph import SampleJob
from sse_dask.methods.solver import Request
from sse_dask.methods.sse.independent import SSESolver
from sse_dask.physics.problems.problem import DynamicsProblem
from sse_dask.statistics.moments import Moments
from sse_dask.statistics.tally import Tally
from sse_dask.streams import Streams

PROCESSES, THREADS = 4, 16
SLOTS = PROCESSES * THREADS
SECONDS = 33  # of work for each slot, in each scenario
ALPHA, OMEGA_C, TIMES, STEP = 0.02, 100, np.linspace(0, 50, 101), 0.0125  # the reference case dimer_weak
SAMPLE_BATCHES = 64  # behind the one real tally. A real task on so many slots has about as many
SCATTER = 10  # times the real one, so that so much work meets a tolerance that single precision can reach
CHECK_SCATTER = 0.1  # times the real one of the values, so that the step's error is soon known well enough


def real_job() -> SampleJob:
    problem = DynamicsProblem.of(sse.Dimer(), sse.OhmicBath(ALPHA, OMEGA_C), sse.Drive(), TIMES)
    solver = SSESolver(sse.SSE(step=STEP), problem, Request(tolerance=0.01))
    return SampleJob(solver, solver.first_plan(), Streams(1))


def stand_in(real: Tally, batch_seconds: float) -> None:
    """From now on a task sleeps, and returns ``real`` as if it had been made of that task's batches."""
    # With the trace and the step's error at 0, nothing but the tolerance ends a point.
    mean = real.values.mean.copy()
    mean[:, 0] = 0

    def run(job: SampleJob, first: int, count: int) -> Tally:
        time.sleep(count * batch_seconds)
        scale = count / real.batches
        samples, m2, cross = round(scale * real.values.count), scale * real.values.m2, scale * real.values.cross
        values = Moments(samples, mean, SCATTER**2 * m2, SCATTER**2 * cross)
        step = Moments(samples, 1e-9 * mean, CHECK_SCATTER**2 * m2, CHECK_SCATTER**2 * cross)
        group_counts = np.rint(scale * real.group_counts).astype(int)
        sums = {"tails": scale * real.sums["tails"]}
        return Tally(count, values, group_counts, scale * real.group_sums, {"step": step}, sums)

    SampleJob.run = run


def loopback_bytes() -> int:
    return psutil.net_io_counters(pernic=True)["lo"].bytes_sent


def scan(client: Client, points: int, store: Path, **goal: float) -> xr.Dataset:
    bath = sse.OhmicBath(np.linspace(ALPHA, 1.005 * ALPHA, points), OMEGA_C)
    return sse.simulate(sse.Dimer(), bath, TIMES, step=STEP, seed=1, scheduler=client, store=store, **goal)


def scenario(client: Client, points: int, tolerance: float, realization_seconds: float, store: Path) -> float:
    """The driver's CPU seconds for each batch task."""
    with get_task_stream(client) as stream:
        sent, cpu, start = loopback_bytes(), time.process_time(), time.perf_counter()
        ds = scan(client, points, store, tolerance=tolerance, wall_time=3 * SECONDS)
        sent, cpu, wall = loopback_bytes() - sent, time.process_time() - cpu, time.perf_counter() - start
    if not (ds.status == "converged").all():
        raise RuntimeError(f"The stand-in's points did not converge: {ds.advice.values.flat[0]}")
    tasks = sum(task["key"].startswith("batches") for task in stream.data)
    # Batches that ran ahead in vain do not count as work.
    busy = ds.realizations.sum().item() * realization_seconds
    name = f"{points} point(s)"
    print(f"{name}: {tasks} tasks of {busy / tasks:.2f} s in {wall:.1f} s")
    print(f"{name}: a task costs the driver {1e3 * cpu / tasks:.1f} ms, and the network {sent / tasks / 1e3:.0f} kB")
    target(f"{name}: share of {SLOTS} slots busy", busy / wall / SLOTS, least=0.85)
    return cpu / tasks


def main() -> None:
    print_machine()
    job = real_job()
    real, batch_seconds = job.run(0, SAMPLE_BATCHES), job.solver.cost(job.plan).seconds
    realization_seconds = batch_seconds / job.solver.batch_size(job.plan)
    print(f"a tally with its check is {len(pickle.dumps(real)) / 1e3:.0f} kB as it is sent")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "security": True, "silence_logs": logging.ERROR}
    # Real workers have cores of their own. These share the driver's, and Dask's profiler would take much of them.
    options["config"] = {"distributed.worker.profile.enabled": False}
    with (
        LocalCluster(n_workers=PROCESSES, threads_per_worker=THREADS, **options) as cluster,
        Client(cluster) as client,
        tempfile.TemporaryDirectory() as folder,
    ):
        client.run(stand_in, real, batch_seconds)
        pilot = scan(client, 1, Path(folder, "pilot.zarr"), realizations=2**15)  # also warms up
        realizations = SLOTS * SECONDS / realization_seconds
        tolerance = pilot.population_stderr.max().item() * np.sqrt(pilot.realizations.item() / realizations)
        costs = [
            scenario(client, points, tolerance * np.sqrt(points), realization_seconds, Path(folder, f"{points}.zarr"))
            for points in (1, 100)
        ]
    longest = backend.LONGEST_TASK / np.sqrt(2)  # sizes are rounded down to a power of two
    target("projected cores for a driver that is 70% busy", 0.7 * longest / max(costs), least=1000)
    finish()


if __name__ == "__main__":
    main()
