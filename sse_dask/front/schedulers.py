"""The backend for a user's choice of scheduler, with the starting and stopping of its workers."""

import logging
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from multiprocessing import spawn
from typing import TYPE_CHECKING, TypeAlias

import dask
from dask.system import CPU_COUNT

from sse_dask.errors import ClusterError, InputError
from sse_dask.execution.allocator import WORKER_ENVIRONMENT
from sse_dask.execution.backends import Backend, SerialBackend
from sse_dask.execution.threads import ThreadedBackend
from sse_dask.front.runfile import Source
from sse_dask.physics.inputs.values import brief, whole

if TYPE_CHECKING:  # ``distributed`` takes a second to import, so this module imports it only where it is used
    from distributed import Client
    from distributed.deploy import Cluster

Scheduler: TypeAlias = "str | Client | Cluster | Backend | None"
MOST_WORKERS = 4096
CONNECT_SECONDS = 10
# Ctrl-C reaches the whole process group. The driver saves and then stops the workers itself.
_IGNORE_CTRL_C = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)\n"
_NO_PACKING = "from sse_dask.statistics import packing\npacking.turn_off()\n"
# Dask watches each of its processes for a dashboard that local ones lack. That takes 5% of a core for each of them.
_LESS_WATCHING = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.worker.memory.monitor-interval": "500ms",
}


def _active_client() -> "Client | None":
    if "distributed" in sys.modules:
        with suppress(ValueError):
            return sys.modules["distributed"].Client.current()
    return None


@contextmanager
def _main_hidden() -> Iterator[None]:
    """Keep Dask's workers from importing the user's script. No task needs it, and it may lack a ``__main__`` guard.

    A worker may be restarted at any time, so this lasts as long as the cluster. Other processes are left alone.
    """
    original = spawn.get_preparation_data

    def preparation_data(name: str) -> dict[str, object]:
        data = original(name)
        if name.startswith("Dask Worker"):
            data.pop("init_main_from_path", None)
            data.pop("init_main_from_name", None)
        return data

    spawn.get_preparation_data = preparation_data
    try:
        yield
    finally:
        spawn.get_preparation_data = original


@contextmanager
def local_processes(workers: int) -> Iterator["Client"]:
    """Yield the client of a new cluster on this machine, with one thread per worker, listening on loopback alone."""
    from distributed import Client, LocalCluster

    setting = "distributed.nanny.pre-spawn-environ"
    environment = dask.config.get(setting) | WORKER_ENVIRONMENT
    with _main_hidden():
        with dask.config.set({**_LESS_WATCHING, setting: environment}):
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                worker_dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
                preload=[_IGNORE_CTRL_C, _NO_PACKING],
            )
        with cluster, Client(cluster, set_as_default=False) as client:
            yield client


@contextmanager
def _client_of(scheduler: object) -> Iterator["Client"]:
    from distributed import Client

    if isinstance(scheduler, Client):
        yield scheduler
        return
    try:
        client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise ClusterError(f"Cannot connect to the scheduler at {scheduler}: {error}") from None
    with client:
        yield client


def _checked_workers(workers: int | None) -> int | None:
    if workers is None:
        return None
    try:
        return whole(workers, least=1, most=MOST_WORKERS)
    except ValueError as error:
        raise InputError(f"workers is {brief(workers)}, but it {error}.") from None


def _refuse_workers(workers: int | None) -> None:
    if workers is not None:
        raise InputError(f"workers is {workers}, but it applies only to the threads and processes schedulers.")


@contextmanager
def _backend_of(clients: AbstractContextManager["Client"]) -> Iterator[Backend]:
    from sse_dask.execution.distributed import DistributedBackend

    with clients as client:
        yield DistributedBackend(client)


def _chosen(scheduler: Scheduler, workers: int | None) -> AbstractContextManager[Backend]:
    if scheduler is None and workers is None:
        scheduler = _active_client()
    if scheduler is None:
        scheduler = "threads"
    name = scheduler.lower() if isinstance(scheduler, str) else ""
    if name == "threads":
        threads = workers or CPU_COUNT
        return nullcontext(ThreadedBackend(threads) if threads > 1 else SerialBackend())
    if name == "processes":
        return _backend_of(local_processes(workers or CPU_COUNT))
    if name == "synchronous":
        if workers != 1:
            _refuse_workers(workers)
        return nullcontext(SerialBackend())
    if ":" in name or hasattr(scheduler, "scheduler_info"):
        _refuse_workers(workers)
        return _backend_of(_client_of(scheduler))
    if isinstance(scheduler, Backend):
        _refuse_workers(workers)
        return nullcontext(scheduler)
    raise InputError(
        f"scheduler is {brief(scheduler)}, but it must be threads, processes, synchronous or an address, tcp://host:port."
    )


@contextmanager
def connect(
    scheduler: Scheduler = None, workers: int | None = None, cluster: Source | None = None
) -> Iterator[Backend]:
    """Start the workers once, so that several runs can share them.

    This is a context manager. What it has started is stopped at the end of the ``with`` block.

    Parameters
    ----------
    scheduler : str, distributed.Client or cluster, optional
        ``"threads"``, ``"processes"``, ``"synchronous"``, a scheduler's address, or a ``distributed`` client or
        cluster. The default is the active client if there is one and ``workers`` is not given, and otherwise threads.
    workers : int, optional
        The number of threads or processes. The default is one for each core.
    cluster : str, path or mapping, optional
        A cluster file, or its contents, which describes the jobs to submit to a queue.

    Yields
    ------
    Backend
        The object to pass to each run as its ``scheduler``.

    Raises
    ------
    InputError
        If the scheduler is unknown, ``workers`` does not suit it, or ``cluster`` comes with either of the others.
    ClusterError
        If the scheduler cannot be reached.

    Examples
    --------
    >>> import sse_dask as sse
    >>> with sse.connect("threads", workers=2) as backend:
    ...     for delta in (1, 2):
    ...         ds = sse.simulate(sse.Spin(delta), sse.OhmicBath(0, 10), [1], tolerance=0.01, seed=1, scheduler=backend)
    ...         print(round(ds.sz.item(), 3))
    0.54
    -0.416
    """
    workers = _checked_workers(workers)
    if cluster is None:
        with _chosen(scheduler, workers) as backend:
            yield backend
        return
    if scheduler is not None or workers is not None:
        raise InputError("A cluster file says where the work runs, so give neither scheduler nor workers with it.")
    from sse_dask.queues.backend import queue_backend

    with queue_backend(cluster) as backend:
        yield backend
