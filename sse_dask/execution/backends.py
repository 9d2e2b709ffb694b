"""Where blocks run. Each backend hands their graphs to one of Dask's schedulers."""

from collections import deque
from collections.abc import Mapping
from typing import Protocol, runtime_checkable

import dask.local
from cachetools import LRUCache
from dask.task_spec import DataNode, TaskRef
from dask.typing import Key

from sse_dask.edition import edition
from sse_dask.execution.graph import Block, Outcome, Tallies, build_shared, shared_key
from sse_dask.methods.interface import Shared

SHARED_BYTES = 2**30  # of the parts that points share, which are kept for the points to come


def shared_cache() -> LRUCache:
    """Its entries are pairs of a part's size and whatever stands for the part."""
    return LRUCache(SHARED_BYTES, getsizeof=lambda entry: min(entry[0], SHARED_BYTES))


def local_graph(block: Block, built: Mapping[Shared, DataNode]) -> tuple[dict[Key, object], str]:
    """The graph of a block whose shared parts are in this process, and the key of its outcome."""
    tasks, root = block.graph({part: TaskRef(node.key) for part, node in built.items()})
    return {node.key: node for node in (*built.values(), *tasks.values())}, root


@runtime_checkable
class Backend(Protocol):
    overshoot: float  # how far past its expected end a point may run ahead when workers would otherwise idle

    @property
    def slots(self) -> int:
        """How many tasks can run at once."""

    @property
    def task_seconds(self) -> float:
        """How long a task should take."""

    def has_room(self) -> bool: ...

    def is_starved(self) -> bool:
        """Whether some slot has nothing to do."""

    def submit(self, block: Block, avoid: str | None = None) -> None:
        """``avoid`` is the address of a worker that has failed at it."""

    def collect(self) -> list[tuple[Block, Outcome[Tallies]]]:
        """Blocks that have finished. Returns within about a second, or the time of one batch."""

    def cancel(self) -> None:
        """Drop all that was submitted."""


class SerialBackend:
    """Dask's synchronous scheduler, which runs one block at a time in the driver's own thread."""

    overshoot = 1.0
    slots = 1
    task_seconds = 0.06

    def __init__(self) -> None:
        self.waiting: deque[Block] = deque()
        self.built = shared_cache()

    def has_room(self) -> bool:
        return not self.waiting

    def is_starved(self) -> bool:
        return not self.waiting

    def submit(self, block: Block, avoid: str | None = None) -> None:
        self.waiting.append(block)

    def _node(self, part: Shared) -> DataNode:
        if part in self.built:
            return DataNode(shared_key(), self.built[part][1])
        outcome = build_shared(edition(), part)
        if outcome.value is not None:
            self.built[part] = part.cost.task_bytes, outcome
        return DataNode(shared_key(), outcome)

    def collect(self) -> list[tuple[Block, Outcome[Tallies]]]:
        block = self.waiting.popleft()
        graph, root = local_graph(block, {part: self._node(part) for part in block.shared()})
        return [(block, dask.local.get_sync(graph, root))]

    def cancel(self) -> None:
        self.waiting.clear()
        self.built.clear()
