"""The shared parts that outlast a run, so that the next call in this process need not build them again.

Only the schedulers that run in this process use it. A cluster's workers hold a part for as long as a run needs it and
no longer, since Dask has to account for their memory.
"""

import threading
from contextlib import suppress
from operator import itemgetter

import dask.config
from cachetools import LRUCache
from dask.utils import parse_bytes

from sse_dask.costs import Shared
from sse_dask.execution.graph import Outcome, build_shared
from sse_dask.execution.sizes import bytes_held
from sse_dask.fingerprint import source_fingerprint

SETTING, USUAL_SIZE = "sse-dask.cache-size", "256 MiB"  # in Dask's configuration
# A new part below this size counts as large as expected, since measuring it would add much to its cost.
SMALL_BYTES = 2**20

_lock = threading.Lock()
_built: LRUCache[Shared, tuple[Outcome, int]] = LRUCache(0)


def _cache() -> LRUCache[Shared, tuple[Outcome, int]]:
    """Return the cache, which starts anew whenever its size is set to another value."""
    global _built
    size = parse_bytes(dask.config.get(SETTING, USUAL_SIZE))
    if size != _built.maxsize:
        _built = LRUCache(size, getsizeof=itemgetter(1))
    return _built


def build_once(part: Shared) -> Outcome:
    """Return the outcome of ``build_shared``, from the cache if it is there.

    Equal parts are built identically, so the cache changes no bit of a result.
    """
    with _lock:
        outcome, _ = _cache().get(part, (None, 0))
    is_new = outcome is None
    if outcome is None:
        outcome = build_shared(source_fingerprint(), part)
    if outcome.value is not None:
        expected = part.cost.task_bytes
        size = expected if is_new and expected < SMALL_BYTES else bytes_held(outcome)
        with _lock, suppress(ValueError):  # raised for a part that is larger than the whole cache
            _cache()[part] = outcome, size  # also after a hit, since it may have grown by further jumps
    return outcome


def clear() -> None:
    with _lock:
        _built.clear()
