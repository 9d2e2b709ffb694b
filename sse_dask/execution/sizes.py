"""The memory that a task's result takes, by which Dask decides where tasks run and what to spill to disk."""

import gc
import sys
from types import FunctionType, ModuleType

import numpy as np

_PROGRAM = (type, ModuleType, FunctionType)  # these stay in memory whether or not a result refers to them


def bytes_held(value: object) -> int:
    """Return the size of ``value`` and of all that it refers to. An array's data count once, however many views it has.

    >>> data = np.zeros(100_000)
    >>> bytes_held({"whole": data, "halves": (data[::2], data[1::2])}) // 100_000
    8
    """
    total, seen, unvisited = 0, set(), [value]
    while unvisited:
        item = unvisited.pop()
        if id(item) in seen or isinstance(item, _PROGRAM):
            continue
        seen.add(id(item))
        if not isinstance(item, np.ndarray):
            total += sys.getsizeof(item)
            unvisited += gc.get_referents(item)
        elif isinstance(item.base, np.ndarray):
            unvisited.append(item.base)
        else:
            total += item.nbytes
    return total
