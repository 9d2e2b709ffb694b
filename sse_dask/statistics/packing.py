"""Lossless compression of a tally's arrays while they travel between processes.

1. Rows of zeros are left out: the jackknife groups that a task never touched, and the scatter of a single sample.
2. Each further row is held as the bits in which it differs from the first. Groups agree in their leading digits.
3. The bytes are sorted by their place in a number, so that the zeros this leaves lie together, and then deflated.
"""

import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

LEAST_BYTES = 2048  # a smaller array is not worth the time
_is_on = True


def turn_off() -> None:
    """Turn compression off, in a process whose tallies stay on its machine, where copying them is quicker."""
    global _is_on
    _is_on = False


@dataclass(frozen=True, eq=False)
class Packed:
    """A wrapper that pickles an array in compressed form, and unpickles as the plain array."""

    array: np.ndarray

    def __reduce__(self) -> tuple[Callable[..., np.ndarray], tuple[object, ...]]:
        array = self.array
        bits = array.reshape(len(array), -1).view(f"u{array.itemsize}")
        is_kept = bits.any(axis=1)
        rows = bits[is_kept]
        rows[1:] ^= rows[:1]
        by_place = rows.view(np.uint8).reshape(-1, array.itemsize).T
        deflater = zlib.compressobj(strategy=zlib.Z_RLE)  # the search for longer patterns is slow, and finds none
        deflated = deflater.compress(by_place.tobytes()) + deflater.flush()
        return _unpacked, (deflated, is_kept, array.shape, array.dtype)


def _unpacked(deflated: bytes, is_kept: np.ndarray, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    array = np.zeros(shape, dtype)
    bits = array.reshape(len(array), -1).view(f"u{array.itemsize}")
    by_place = np.frombuffer(zlib.decompress(deflated), np.uint8).reshape(array.itemsize, -1)
    rows = np.stack(list(by_place), axis=1).view(bits.dtype).reshape(-1, bits.shape[1])
    rows[1:] ^= rows[:1]
    bits[is_kept] = rows
    return array


def for_pickling(array: np.ndarray) -> np.ndarray | Packed:
    """Return the array wrapped for compression if that is worthwhile, and otherwise the array itself.

    An array that is not in C order stays as it is, since the order can decide how a later sum is rounded.
    """
    is_plain = array.dtype in (np.float32, np.float64) and array.flags.c_contiguous
    return Packed(array) if _is_on and is_plain and array.nbytes >= LEAST_BYTES else array
