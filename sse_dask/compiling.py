"""Numba compilation, cached where it stays valid and writable.

Numba's own cache misses an edit to a helper in another file, fails in a read-only install, takes no lock, and lets
any fault of its files end the call that was being compiled. So the cache lives in a user's folder named after a hash
of all source beside the function, and the two classes below replace Numba's. They use its private ``_cache``,
``_cache_file`` and ``_impl``, which tests/methods/sse/test_numba.py watches.
"""

import getpass
import hashlib
import logging
import os
import tempfile
from collections.abc import Callable, Hashable
from functools import cache
from pathlib import Path
from typing import TypeVar, cast

import filelock
import numba
from numba.core import caching

from sse_dask.fingerprint import source_hash

log = logging.getLogger("sse_dask")

Function = TypeVar("Function", bound=Callable[..., object])
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}  # no allocation, so no reference counts
LOCK_SECONDS = 20  # a save takes milliseconds, so after this long the lock's holder is stuck
_warned = False


def _warn_once(problem: str) -> None:
    global _warned
    if not _warned:
        _warned = True
        log.warning("The compile cache %s. The run goes on, but compiling takes some seconds.", problem)


def _private_folder(root: Path, name: str) -> Path | None:
    """Create and return ``root / name``, or return None unless it is writable and the user owns ``root``.

    The owner matters because the cache holds executable code.
    """
    try:
        root.mkdir(mode=0o700, parents=True, exist_ok=True)
        if hasattr(os, "getuid") and root.stat().st_uid != os.getuid():
            return None
        (root / name).mkdir(exist_ok=True)
        tempfile.TemporaryFile(dir=root / name).close()
    except OSError:
        return None
    return root / name


@cache
def _cache_folder(package: str) -> Path | None:
    """Return the cache folder for the functions of one subpackage, or None if no folder can be written.

    Its name is a hash of this module and that subpackage, whose functions must call no compiled code outside it.
    """
    home = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    name = source_hash("compiling.py", "/".join([*package.split(".")[1:], "*.py"]))
    folder = _private_folder(Path(os.path.expanduser(home), "sse-dask").absolute(), name)
    if folder is not None:
        return folder
    user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    try:
        return _private_folder(Path(tempfile.gettempdir(), f"sse-dask-{user}"), name)
    except OSError:  # there is no temporary folder either
        return None


class _Files(caching.IndexDataCacheFile):
    """The cache files of one function: an index, and a file of code for each of its signatures."""

    def save(self, key: Hashable, data: object) -> None:
        # Numba numbers the files, so two writers pick the same number. A name made from the key cannot be mixed up,
        # even where the lock does not reach from one node to another.
        name = f"{Path(self._index_name).stem}.{hashlib.sha256(repr(key).encode()).hexdigest()[:16]}.nbc"
        self._save_data(name, data)
        with filelock.FileLock(self._index_path + ".lock", timeout=LOCK_SECONDS):
            try:
                index = self._load_index()
            except Exception:  # it is damaged, and this replaces it
                index = {}
            self._save_index(index | {key: name})


class _Cache(caching.FunctionCache):
    """A cache in which a failure to read or write causes a warning and a new compilation, but no error."""

    def __init__(self, function: Callable[..., object], folder: Path) -> None:
        config = vars(numba.config)
        before, config["CACHE_DIR"] = config["CACHE_DIR"], str(folder)
        try:
            super().__init__(function)
        finally:
            config["CACHE_DIR"] = before
        self._cache_file = _Files(self.cache_path, self._impl.filename_base, self._impl.locator.get_source_stamp())

    def load_overload(self, sig: object, target_context: object) -> object:
        try:
            return super().load_overload(sig, target_context)
        except Exception as error:
            _warn_once(f"in {self.cache_path} cannot be read ({type(error).__name__}: {error})")
            return None

    def save_overload(self, sig: object, data: object) -> None:
        try:
            super().save_overload(sig, data)
        except Exception as error:
            _warn_once(f"in {self.cache_path} cannot be written ({type(error).__name__}: {error})")


def compiled(function: Function, **options: object) -> Function:
    """Compile an entry point that Python calls. It releases the GIL."""
    dispatcher = numba.jit(nopython=True, no_cfunc_wrapper=True, **_OPTIONS | options)(function)  # type: ignore[call-overload]
    folder = _cache_folder(function.__module__.rpartition(".")[0])
    if folder is not None:
        try:
            dispatcher._cache = _Cache(function, folder)
        except (OSError, RuntimeError) as error:
            _warn_once(f"in {folder} cannot be used ({error})")
    return cast(Function, dispatcher)


def fused(function: Function) -> Function:
    """Compile an entry point in which, as in its helpers, a product and a sum may be fused and rounded only once."""
    return compiled(function, fastmath={"contract"})


def inlined(function: Function) -> Function:
    """Compile a helper that only compiled code calls."""
    options = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.jit(nopython=True, **options)(function))  # type: ignore[call-overload]


def pasted(function: Function) -> Function:
    """Make a helper that is compiled only as part of its caller. That is quicker to compile if it is called once."""
    return cast(Function, numba.jit(nopython=True, inline="always", **_OPTIONS)(function))  # type: ignore[call-overload]
