"""Random numbers from xoshiro256++ (Blackman and Vigna). A *generator* is its state, four words of 64 bits."""

import math
from collections.abc import Sequence

import numpy as np

from sse_dask.compiling import inlined

Key = int | Sequence[int] | np.random.SeedSequence


def generator(key: Key) -> np.ndarray:
    seeds = key if isinstance(key, np.random.SeedSequence) else np.random.SeedSequence(key)
    return seeds.generate_state(4, np.uint64)


@inlined
def _rotated(word: np.uint64, bits: int) -> np.uint64:
    return (word << np.uint64(bits)) | (word >> np.uint64(64 - bits))


@inlined
def uniform(rng: np.ndarray) -> float:
    """Draw a uniform number strictly between 0 and 1."""
    s0, s1, s2, s3 = rng[0], rng[1], rng[2], rng[3]
    word = _rotated(s0 + s3, 23) + s0
    rng[0] = s0 ^ s1 ^ s3
    rng[1] = s0 ^ s1 ^ s2
    rng[2] = s0 ^ s2 ^ (s1 << np.uint64(17))
    rng[3] = _rotated(s1 ^ s3, 45)
    return (float(np.int64(word >> np.uint64(12))) + 0.5) * 2.0**-52


@inlined
def exponential(rng: np.ndarray) -> float:
    return -math.log(uniform(rng))
