"""The backends on which blocks of batches run. Each hands the blocks' graphs to one of Dask's schedulers."""

from collections import deque
from collections.abc import Mapping
from typing import Protocol, runtime_checkable

import dask.local
from dask.task_spec import DataNode, TaskRef
from dask.typing import Key

from sse_dask.costs import Shared
from sse_dask.execution.cache import build_once
from sse_dask.execution.graph import Block, Outcome, Tallies, shared_key
from sse_dask.execution.parts import SharedParts


def local_graph(block: Block, built: Mapping[Shared, DataNode]) -> tuple[dict[Key, object], str]:
    """Return the graph of a block whose shared parts are in this process, and the key of its outcome."""
    tasks, root = block.graph({part: TaskRef(node.key) for part, node in built.items()})
    return {node.key: node for node in (*built.values(), *tasks.values())}, root


@runtime_checkable
class Backend(Protocol):
    overshoot: float  # how far past its expected end a point may run ahead when workers would otherwise idle

    @property
    def slots(self) -> int:
        """The number of tasks that can run at once."""

    @property
    def task_seconds(self) -> float:
        """The time in seconds that a task should take."""

    def has_room(self) -> bool: ...

    def is_starved(self) -> bool:
        """Return whether some slot has nothing to do."""

    def submit(self, block: Block, avoid: str | None = None) -> None:
        """Queue a block. ``avoid`` is the address of a worker on which it has already failed."""

    def collect(self) -> list[tuple[Block, Outcome[Tallies]]]:
        """Return the finished blocks with their outcomes, within about a second or the time of one batch."""

    def cancel(self) -> None:
        """Drop every block that was submitted."""


class SerialBackend:
    """Dask's synchronous scheduler, which runs one block at a time in the driver's own thread."""

    overshoot = 1.0
    slots = 1
    threads = 1  # kept for compatibility
    task_seconds = 0.06

    def __init__(self) -> None:
        self.waiting: deque[Block] = deque()
        self.built = SharedParts[Outcome]()

    def has_room(self) -> bool:
        return not self.waiting

    def is_starved(self) -> bool:
        return not self.waiting

    def submit(self, block: Block, avoid: str | None = None) -> None:
        self.waiting.append(block)

    def collect(self) -> list[tuple[Block, Outcome[Tallies]]]:
        block = self.waiting.popleft()
        parts = self.built.of(block, build_once)
        self.built.release(part for part, outcome in parts.items() if outcome.value is None)
        graph, root = local_graph(block, {part: DataNode(shared_key(), outcome) for part, outcome in parts.items()})
        return [(block, dask.local.get_sync(graph, root))]

    def cancel(self) -> None:
        self.waiting.clear()
        self.built.clear()
