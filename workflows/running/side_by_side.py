"""Running several quick studies two at a time, each in a process of its own.

Their runs are so short that a fifth of the time goes to fits, figures, stores and compiling, which use one thread. A
second study fills those gaps. As threads of one process, the two would lose that gain in waiting for the GIL. The
numbers are the same, since no result depends on the scheduler.
"""

import threading
import time
import warnings
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import filelock
import xarray as xr
from distributed import Client, Future, wait

import sse_dask as sse
from sse_dask.execution import interrupts
from sse_dask.front.schedulers import local_processes
from sse_dask.paths import PathName

from .catalogue import run_study
from .lab import Lab
from .names import STUDIES

AT_ONCE = 2  # each further process would compile the kernels and hold the baths' memories again
QUALITY = "quick"
SAVE_SECONDS = 30  # the time that a stopped study gets to save its run

_stop = threading.Event()  # each worker process has its own


@dataclass
class _LockingLab(Lab):
    """A lab that locks each store while it runs, since studies share some stores and a store allows one writer."""

    lock_folder: Path = field(kw_only=True)

    def _store_lock(self, store: Path) -> AbstractContextManager:
        return filelock.FileLock(self.lock_folder / store.name)


def _run_timed(study: Callable[..., xr.Dataset], threads: int, lock_folder: Path) -> tuple[xr.Dataset, float] | None:
    """Run a study on a worker, and return its dataset and the seconds it took, or None if it was stopped."""
    warnings.simplefilter("ignore", sse.ResultWarning)  # the figures mark such points
    started = time.monotonic()
    with suppress(KeyboardInterrupt), interrupts.following(_stop), sse.connect("threads", threads) as backend:
        ds = study(backend, progress=False, make_lab=partial(_LockingLab, lock_folder=lock_folder))
        return ds, time.monotonic() - started
    return None


def _ask_to_stop() -> None:
    _stop.set()


def _save_and_stop(client: Client, running: set[Future]) -> None:
    """Ask the running studies to save and stop, and wait until they have, for at most ``SAVE_SECONDS``.

    The request is repeated each second: a signal may have ended a worker too, and Dask then restarts its study on a new
    one.
    """
    deadline = time.monotonic() + SAVE_SECONDS
    while not all(future.done() for future in running) and time.monotonic() < deadline:
        client.run(_ask_to_stop, on_error="ignore")
        with suppress(TimeoutError):
            wait(running, timeout=1)


def run_side_by_side(
    names: Iterable[str], folder: PathName, threads: int, report: Callable[[xr.Dataset, float], None]
) -> None:
    """Run these studies at the quick quality, and call ``report`` with each one's dataset and seconds as it ends.

    An error or Ctrl-C saves and stops both running studies.
    """
    waiting = sorted(names, key=STUDIES.__getitem__)  # the longest are taken first, so that both workers end together
    threads_each = max(threads // AT_ONCE, 1)
    running: set[Future] = set()
    with TemporaryDirectory() as lock_folder, local_processes(AT_ONCE) as client, client.as_current():
        try:
            while waiting or running:
                while waiting and len(running) < AT_ONCE:
                    study = partial(run_study, waiting.pop(), folder, QUALITY, {})
                    running.add(client.submit(_run_timed, study, threads_each, Path(lock_folder), pure=False))
                finished, running = wait(running, return_when="FIRST_COMPLETED")
                for future in finished:
                    report(*future.result())
        finally:
            _save_and_stop(client, running)
