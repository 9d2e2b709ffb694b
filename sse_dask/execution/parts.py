"""The cache of the parts that points share, such as the memories of one bath."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from typing import Generic, TypeVar
from weakref import WeakSet

from cachetools import LRUCache

from sse_dask.costs import Shared
from sse_dask.execution.graph import Block, SampleJob

SHARED_BYTES = 2**30  # the limit on the parts that are kept for later points

Handle = TypeVar("Handle")  # what stands for a built part: its outcome, or a future of that


@dataclass
class _Entry(Generic[Handle]):
    handle: Handle
    size: int  # in bytes
    baths: object  # those of the last point that used the part


class SharedParts(Generic[Handle]):
    """A cache that keeps each part for as long as a point may yet need it, up to ``SHARED_BYTES`` in all.

    The driver opens the points of one bath in a row, and lets go of a point's job when the point is done. So once
    another bath has begun, the parts of a bath that has no job left will not be asked for again.
    """

    def __init__(self) -> None:
        self._entries: LRUCache[Shared, _Entry[Handle]] = LRUCache(
            SHARED_BYTES, getsizeof=lambda entry: min(entry.size, SHARED_BYTES)
        )
        self._jobs: WeakSet[SampleJob] = WeakSet()
        self._newest_baths: object = None

    def __len__(self) -> int:
        return len(self._entries)

    def of(self, block: Block, build: Callable[[Shared], Handle]) -> dict[Shared, Handle]:
        """Return the parts that a block needs. ``build`` is called for those that are not in the cache."""
        baths = block.job.solver.problem.baths
        if block.job not in self._jobs:
            self._jobs.add(block.job)
            if self._entries and baths != self._newest_baths:
                self._release_finished_baths()
            self._newest_baths = baths
        handles = {}
        for part in block.shared():
            entry = self._entries.get(part)
            if entry is None:
                entry = self._entries[part] = _Entry(build(part), part.cost.task_bytes, baths)
            entry.baths = baths
            handles[part] = entry.handle
        return handles

    def _release_finished_baths(self) -> None:
        running = {job.solver.problem.baths for job in self._jobs}
        self.release([part for part, entry in list(self._entries.items()) if entry.baths not in running])

    def release(self, parts: Iterable[Shared]) -> None:
        """Forget these parts, so that the next block to need one builds it anew."""
        for part in parts:
            self._entries.pop(part, None)

    def release_all_but(self, needed: Collection[Shared]) -> None:
        self.release([part for part in self._entries if part not in needed])

    def clear(self) -> None:
        self._entries.clear()
