"""Numba compilation, cached where it stays valid and writable.

Numba's own cache misses an edit to a helper in another file, and fails in a read-only install. So the cache lives
in a user's folder named after a hash of all compiled source.
"""

import getpass
import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba

_njit: Any = numba.njit
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}  # no allocation, so no reference counts


def _source_hash(*patterns: str) -> str:
    files = sorted(path for pattern in patterns for path in Path(__file__).parent.glob(pattern))
    return hashlib.sha256(b"".join(path.read_bytes().replace(b"\r\n", b"\n") for path in files)).hexdigest()[:16]


@cache
def sampler_hash() -> str:
    """Changes with any source that shapes a batch's numbers. Workers must agree with the driver on it."""
    return _source_hash("physics/*.py", "solver/*.py", "statistics/*.py")


@cache
def _cache_folder() -> str | None:
    home = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    name = _source_hash("compiling.py", "physics/spectrum.py", "solver/*.py")
    for candidate in (lambda: Path(home, "sse-dask"), lambda: Path(tempfile.gettempdir(), f"sse-dask-{user}")):
        try:
            root = candidate()
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache is executable code, so a folder that someone else made is not used.
            if isinstance(user, str) or root.stat().st_uid == user:
                (root / name).mkdir(exist_ok=True)
                tempfile.TemporaryFile(dir=root / name).close()
                return str(root / name)
        except OSError:
            continue
    return None


def compiled(function: Callable[..., Any]) -> Any:
    """Compile an entry point that Python calls. It releases the GIL."""
    folder = _cache_folder()
    config: Any = numba.config
    before, config.CACHE_DIR = config.CACHE_DIR, folder or ""
    try:
        return _njit(cache=folder is not None, **_OPTIONS)(function)
    finally:
        config.CACHE_DIR = before


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a helper that only compiled code calls."""
    return _njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
