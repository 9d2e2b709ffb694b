"""The one source of all random numbers."""

import hashlib
import secrets
from dataclasses import dataclass

import numpy as np

SEED_BITS = 48  # enough never to repeat, and few enough for JSON readers that hold numbers as floats


def new_seed() -> int:
    return secrets.randbits(SEED_BITS)


@dataclass(frozen=True)
class Streams:
    """The independent random streams of one seed, each of which has a name."""

    seed: int
    scheme: int = 2  # 1 in stores that were begun in format 1

    def generator(self, *names: object) -> np.random.Generator:
        """Return a generator that is independent of that for any other seed or names."""
        key = " ".join(map(str, (self.seed, *names))).encode()
        return np.random.default_rng(int.from_bytes(hashlib.sha256(key).digest()))
