"""The lock that makes a run its store's only writer."""

import errno
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock

from sse_dask.errors import InputError
from sse_dask.paths import PARTIAL_SUFFIX

_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL)


def _can_lock_in(folder: Path) -> bool:
    """Return whether this folder's file system has locks.

    Each version of filelock answers their absence in its own way, and some take it for a lock that another run holds.
    """
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder, suffix=PARTIAL_SUFFIX) as probe:
        try:
            fcntl.flock(probe.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno not in _NO_FLOCK:
                raise
            return False
    return True


@contextmanager
def only_writer(path: Path, store: Path) -> Iterator[None]:
    """Hold the lock at ``path``, or raise ``InputError`` if another run is writing to ``store``.

    With ``flock`` the lock dies with the process. Without it the lock is a file, which a kill leaves behind.
    """
    # A lock by flock leaves its file behind, so the file that is itself a lock needs another name.
    lock = filelock.FileLock(path) if _can_lock_in(path.parent) else filelock.SoftFileLock(path.with_suffix(".held"))
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout as error:
        raise InputError(
            f"{store} is locked: another run is writing to it. If you are sure that none is, on any machine, then a "
            f"killed run has left its lock on a file system without flock. To take over, delete {error.lock_file}."
        ) from None
    try:
        yield
    finally:
        lock.release()
