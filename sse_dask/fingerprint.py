"""Fingerprints of the package's source."""

import hashlib
from functools import cache
from pathlib import Path

from sse_dask.version import __version__

NUMERICAL = ("physics", "memory", "propagation", "questions", "frames", "methods", "statistics")


@cache
def source_hash(*patterns: str) -> str:
    root, sha = Path(__file__).parent, hashlib.sha256()
    for path in sorted(path for pattern in patterns for path in root.glob(pattern)):
        sha.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return sha.hexdigest()[:16]


def source_fingerprint() -> str:
    """Return the version with a hash of all source that shapes a batch's numbers. Workers must have the driver's."""
    return f"{__version__} (source {source_hash(*(f'{folder}/**/*.py' for folder in NUMERICAL))[:8]})"
