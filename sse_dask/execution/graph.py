"""The Dask graph of a block of batches. Only tallies leave a task, never trajectories.

``methods/solver.py`` defines batch, block, round, tally and plan.
"""

import socket
import sys
import time
import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

from dask.sizeof import sizeof
from dask.task_spec import Task, TaskRef

from sse_dask.costs import Shared
from sse_dask.errors import ClusterError
from sse_dask.execution.blas import one_blas_thread
from sse_dask.execution.sizes import bytes_held
from sse_dask.fingerprint import source_fingerprint
from sse_dask.methods.solver import Batch, Plan, Solver
from sse_dask.statistics.tally import Tally, pushed, subtrees_of
from sse_dask.streams import Streams

MACHINE_ERRORS = (MemoryError, OSError, ImportError, SystemError)  # no arithmetic on a point raises these

Value = TypeVar("Value")
Tallies = tuple[Tally, ...]  # of consecutive batches, merged as far as their fixed tree allows


@dataclass(frozen=True, eq=False)
class SampleJob:
    """All that a worker needs to run any batch of one plan."""

    solver: Solver
    plan: Plan
    streams: Streams
    stride: int = 1  # one batch in this many is checked

    def __dask_tokenize__(self) -> int:
        """Return the object's identity as its token.

        Dask would otherwise pickle the job several times for each task, to name a graph whose keys are unique already.
        """
        return id(self)

    def shared(self, first: int, count: int) -> list[Shared]:
        """Return the parts that these batches share with other points: one for each batch, or none at all."""
        if self.solver.shared(self.plan, self.streams, first) is None:
            return []
        parts = (self.solver.shared(self.plan, self.streams, index) for index in range(first, first + count))
        return [part for part in parts if part is not None]

    def run(self, first: int, count: int, *built: object) -> Tally:
        """Run ``count`` batches from batch ``first`` on, and return their tally.

        They must form a subtree of the tree in which tallies are merged. ``built`` holds the parts that ``shared``
        lists for them, after they have been built.
        """
        batches = [Batch(first + i, (first + i) % self.stride == 0, built[i] if built else None) for i in range(count)]
        stack: tuple[Tally, ...] = ()
        for tally in self.solver.run(self.plan, self.streams, batches):
            stack = pushed(stack, tally)
        return stack[0]


@dataclass(frozen=True)
class Fault:
    """Something that went wrong with the machine that a task was on."""

    description: str
    worker: str | None = None  # its address on a cluster


@dataclass(frozen=True, eq=False)
class Outcome(Generic[Value]):
    """The result of a task, which is a value, an error of its point, or a fault of the machine."""

    value: Value | None
    seconds: float = 0.0
    error: str = ""
    fault: Fault | None = None


# Dask does not look inside a dataclass, and would take every outcome for a few dozen bytes.
sizeof.register(Outcome, bytes_held)


@dataclass(frozen=True, eq=False)
class Block:
    """Consecutive batches of one job, divided into tasks."""

    job: SampleJob
    shares: tuple[range, ...]  # the batches of each task

    @property
    def first(self) -> int:
        return self.shares[0].start

    @property
    def tasks(self) -> int:
        return len(self.shares)

    def shared(self) -> list[Shared]:
        return self.job.shared(self.first, self.shares[-1].stop - self.first)

    def graph(self, nodes: Mapping[Shared, TaskRef]) -> tuple[dict[str, Task], str]:
        """Return the tasks and the key of their merged outcome. ``nodes`` has the node that builds each shared part."""
        token, graph = uuid.uuid4().hex, {}
        for i, share in enumerate(self.shares):
            key = f"batches-{token}-{i}"
            needed = [nodes[part] for part in self.job.shared(share.start, len(share))]
            graph[key] = Task(key, run_batches, source_fingerprint(), self.job, share, *needed)
        if self.tasks == 1:
            return graph, key
        root = f"merge-{token}"
        return graph | {root: Task(root, merge_outcomes, self.first, *map(TaskRef, graph))}, root


def shared_key() -> str:
    return f"shared-{uuid.uuid4().hex}"


def _worker_address() -> str | None:
    if "distributed" not in sys.modules:
        return None
    try:
        return sys.modules["distributed"].get_worker().address
    except ValueError:
        return None


def _guarded(driver_fingerprint: str, work: Callable[[], Value]) -> Outcome[Value]:
    if driver_fingerprint != source_fingerprint():
        raise ClusterError(
            f"A worker has sse-dask version {source_fingerprint()} and the driver has {driver_fingerprint}. "
            "Install the same version on both."
        )
    start = time.perf_counter()
    try:
        with one_blas_thread():
            return Outcome(work(), time.perf_counter() - start)
    except MACHINE_ERRORS as error:
        what = "ran out of memory" if isinstance(error, MemoryError) else "had a fault"
        description = f"The machine {socket.gethostname()} {what} ({type(error).__name__}: {error})."
        return Outcome(None, fault=Fault(description, _worker_address()))
    except Exception as error:  # it belongs to this point, and must not stop the scan
        return Outcome(None, error=f"{type(error).__name__}: {error}")


def _first_failure(outcomes: tuple[Outcome, ...]) -> Outcome | None:
    return next((outcome for outcome in outcomes if outcome.value is None), None)


def build_shared(driver_fingerprint: str, part: Shared) -> Outcome[object]:
    return _guarded(driver_fingerprint, part.build)


def run_batches(driver_fingerprint: str, job: SampleJob, batches: range, *shared: Outcome) -> Outcome[Tallies]:
    built = [outcome.value for outcome in shared]

    def run(subtree: range) -> Tally:
        offset, count = subtree.start - batches.start, len(subtree)
        return job.run(subtree.start, count, *built[offset : offset + count])

    return _first_failure(shared) or _guarded(driver_fingerprint, lambda: tuple(map(run, subtrees_of(batches))))


def merge_outcomes(first: int, *outcomes: Outcome[Tallies]) -> Outcome[Tallies]:
    """Merge the outcomes of consecutive tasks that begin at batch ``first``, or return the first that has failed."""
    stack: Tallies = ()
    for outcome in outcomes:
        if outcome.value is None:
            return outcome
        for tally in outcome.value:
            stack = pushed(stack, tally, first)
    return Outcome(stack, sum(outcome.seconds for outcome in outcomes))
