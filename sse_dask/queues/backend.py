"""A scheduler in the driver's process, with workers in the jobs of Slurm, PBS, SGE or LSF.

The scheduler runs in a plain ``SpecCluster``. dask-jobqueue's subclasses add only two things. One is the handling of
jobs, which ``fleet`` replaces. The other is TLS key files, whose paths they neither quote nor protect from expansion by
the shell (``_get_worker_security``).
"""

import ipaddress
import logging
import os
import socket
import time
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

from distributed import Client, Scheduler, Security, SpecCluster
from distributed.utils import get_ip_interface

from sse_dask.errors import ClusterError, InputError
from sse_dask.execution.distributed import DistributedBackend
from sse_dask.paths import local_path
from sse_dask.queues.clusterfile import ClusterFile, read_cluster
from sse_dask.queues.fleet import Fleet
from sse_dask.queues.keys import temporary_keys
from sse_dask.queues.monitor import JobMonitor
from sse_dask.queues.registry import WorkerRegistry
from sse_dask.queues.script import ScriptWriter, log_folder
from sse_dask.queues.submitter import JobSubmitter
from sse_dask.queues.systems import SYSTEMS

log = logging.getLogger("sse_dask")


def _shared_folder(settings: ClusterFile) -> Path:
    return local_path(settings.shared_directory, "cluster.shared_directory")


def _make_log_folder(settings: ClusterFile) -> Path:
    logs = log_folder(settings)
    try:
        logs.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cluster.log_directory is {logs}, which cannot be made: {error.strerror}") from None
    return logs


def _scheduler_host(settings: ClusterFile) -> str:
    """Return the single address of this machine on which the scheduler listens. It never listens on all of them."""
    interface = settings.scheduler_interface or settings.interface
    try:
        if interface:
            return get_ip_interface(interface)
        host = socket.gethostbyname(socket.gethostname())
    except (ValueError, OSError) as error:
        raise InputError(f"Set cluster.scheduler_interface to an interface of this machine: {error}") from None
    if ipaddress.ip_address(host).is_loopback:
        log.warning(
            "This machine's name resolves to %s, which workers on other machines cannot reach. Set "
            'cluster.scheduler_interface to the interface that leads to them, or to "lo" if all jobs run here.',
            host,
        )
    return host


def _start_scheduler(settings: ClusterFile, host: str, security: Security | None) -> SpecCluster:
    dashboard = settings.dashboard
    if dashboard.startswith(":"):  # a bare port would mean all interfaces
        dashboard = f"127.0.0.1{dashboard}"
    options = {
        "host": host,
        "port": 0,
        "protocol": "tls" if settings.tls else "tcp",
        "security": security,
        "dashboard": True,
        "dashboard_address": dashboard,
    }
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Port .* is already in use")  # the port actually used is logged later
            scheduler = {"cls": Scheduler, "options": options}
            return SpecCluster(scheduler=scheduler, security=security, silence_logs=logging.CRITICAL)
    except RuntimeError as error:
        raise ClusterError(f"The scheduler could not start: {error}") from None


def _sample_script(settings: ClusterFile) -> str:
    address = "tls://SCHEDULER:PORT" if settings.tls else "tcp://SCHEDULER:PORT"
    keys = _shared_folder(settings) / "tls-XXXX" if settings.tls else None
    writer = ScriptWriter(settings, SYSTEMS[settings.system](), address, log_folder(settings), keys)
    return writer.write("XXXXXX").text


def job_script(source: str | os.PathLike | Mapping) -> str:
    """Return the script that each job would run, with placeholders for its tag, the scheduler and the key folder."""
    return _sample_script(read_cluster(source))


@contextmanager
def queue_backend(source: str | os.PathLike | Mapping) -> Iterator[DistributedBackend]:
    """Start a scheduler and the jobs that a cluster file asks for, yield their backend, and cancel the jobs on exit."""
    settings = read_cluster(source)
    _sample_script(settings)  # finds mistakes before anything starts
    host = _scheduler_host(settings)
    logs = _make_log_folder(settings)
    system = SYSTEMS[settings.system]()
    with ExitStack() as stack:
        security, keys = None, None
        if settings.tls:
            security, keys = stack.enter_context(temporary_keys(_shared_folder(settings)))
        cluster = stack.enter_context(_start_scheduler(settings, host, security))
        client = stack.enter_context(Client(cluster, set_as_default=False))
        registry = WorkerRegistry(client)
        cluster.scheduler.add_plugin(registry)

        writer = ScriptWriter(settings, system, cluster.scheduler_address, logs, keys)
        submitter = JobSubmitter(system, writer.write, time.monotonic)
        monitor = JobMonitor(Fleet(settings, submitter, registry, logs, time.monotonic))
        stack.callback(monitor.close)
        monitor.start()
        backend = DistributedBackend(client, tend=monitor.update)
        web = cluster.scheduler.http_server
        log.warning(
            "Scheduler at %s, dashboard at http://%s:%d/status", cluster.scheduler_address, web.address, web.port
        )
        yield backend
