"""Checking paths, and writing files so that a crash cannot damage them.

Every path that a user gives passes through ``local_path``, and every file is written by ``write_atomically``.

Zarr, pandas and xarray read some strings as URLs or as chains of file systems, so they get an open file or a store
object, and never a string.
"""

import errno
import os
import re
import shutil
import sys
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, TypeVar

from sse_dask.errors import InputError

PathName = str | os.PathLike[str]
PARTIAL_SUFFIX = ".tmp"
# Seconds between the attempts at a file that is in use, about 10 in all. A reader is usually done in milliseconds.
BUSY_PAUSES = (0.01, 0.02, 0.05, 0.1, *[0.25] * 40)

Result = TypeVar("Result")

# pathlib turns "s3://bucket" into "s3:/bucket". A single letter before the colon is a Windows drive.
_URL_IN_TEXT = re.compile(r"[a-z0-9]{2}://", re.IGNORECASE)
_URL_IN_PATH_OBJECT = re.compile(r"^([a-z][a-z0-9+.-]*::)*[a-z][a-z0-9+.-]+:/", re.IGNORECASE)


def local_path(value: object, what: str, folder: Path | None = None) -> Path:
    """Return ``value`` as an absolute path on this machine, with ``~`` expanded. ``what`` names it in errors.

    A relative path starts from ``folder``, or else from the working folder as it is now.

    >>> local_path("run1::v2.zarr", "The store").name
    'run1::v2.zarr'
    """
    if not isinstance(value, str | bytes | os.PathLike):
        raise InputError(f"{what} is of type {type(value).__name__}, but it must be a path.")
    text = os.fsdecode(value)
    if not text.strip() or "\0" in text:
        raise InputError(f"{what} is {text!r}, but it must be a path.")
    url = _URL_IN_PATH_OBJECT if isinstance(value, os.PathLike) else _URL_IN_TEXT
    if url.search(text):
        raise InputError(f"{what} is {text}, which is a URL. It must be a path on this machine or on a mounted disk.")
    path = Path(folder or "", os.path.expanduser(text)).absolute()
    if ".." in path.parts:  # missing/../data does not exist, but it is data as soon as the parents have been made
        path = Path(os.path.realpath(path))
    try:
        path.lstat()
    except OSError as error:
        if error.errno == errno.ENAMETOOLONG:
            raise InputError(f"{what} is {text}, and that name is too long for the file system.") from None
    return path


def _is_busy(error: OSError) -> bool:
    return isinstance(error, PermissionError) or error.errno == errno.EBUSY


def _when_free(action: Callable[[], Result]) -> Result:
    """Repeat ``action`` for as long as its file may be in use, up to a limit.

    Windows refuses to replace, rename or delete a file that another program has open, or the folder that holds it.
    A disk that Windows shares does the same on any system. The error is the same as for a lack of permission.
    """
    for pause in BUSY_PAUSES:
        try:
            return action()
        except OSError as error:
            if not _is_busy(error):
                raise
        time.sleep(pause)
    return action()


def move(source: Path, target: Path) -> None:
    """Rename a file or a folder, in place of any file at ``target``, as soon as no reader prevents it."""
    _when_free(lambda: os.replace(source, target))


def remove_file(path: Path) -> None:
    """Delete a file if it exists, as soon as no reader prevents it."""
    _when_free(lambda: path.unlink(missing_ok=True))


def discard_folder(folder: Path) -> None:
    """Delete a folder if it exists, as soon as no reader prevents it. What cannot be deleted stays."""
    with suppress(OSError):
        _when_free(lambda: shutil.rmtree(folder))


def open_for_reading(path: Path) -> IO[bytes]:
    """Open a file that a writer may be replacing. Windows refuses to open it in that moment."""
    return _when_free(lambda: path.open("rb")) if sys.platform == "win32" else path.open("rb")


def describe_failure(error: OSError) -> str:
    """Return the system's message for a failure to write, with a hint if the file may merely be in use."""
    words = error.strerror or str(error)
    return f"{words} (on Windows, another program may have the file open)" if _is_busy(error) else words


def sync(path: Path) -> None:
    """Wait until a file's content, or a folder's list of names, is on the disk."""
    if os.name == "nt" and path.is_dir():  # Windows cannot open a folder
        return
    descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some network file systems cannot sync a folder
            raise
    finally:
        os.close(descriptor)


def sync_tree(folder: Path) -> None:
    for parent, _, files in os.walk(folder, topdown=False):
        for name in files:
            sync(Path(parent, name))
        sync(Path(parent))


def make_folder(folder: Path) -> None:
    """Create a folder and its parents, so that they outlast a power cut."""
    if not folder.is_dir():
        make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        sync(folder.parent)


def _partial_name(path: Path) -> Path:
    return path.with_name(f".{uuid.uuid4().hex[:12]}{PARTIAL_SUFFIX}")


def write_atomically(path: Path, write: Callable[[IO[bytes]], object]) -> None:
    """Replace the file at ``path`` with what ``write`` puts into the open file that it is given.

    Whenever the machine stops, ``path`` has either its old content or all of the new.
    """
    path = Path(os.path.realpath(path))  # a link stays a link
    make_folder(path.parent)
    partial = _partial_name(path)
    try:
        with partial.open("x+b") as file:
            write(file)
            file.flush()
            os.fsync(file.fileno())
        with suppress(OSError):
            shutil.copymode(path, partial)
        move(partial, path)
        sync(path.parent)
    finally:
        with suppress(OSError):
            remove_file(partial)


def replace_folder(path: Path, write: Callable[[Path], object]) -> None:
    """Let ``write`` fill a new folder, which then takes the place of ``path``. The caller must own what is there."""
    path = Path(os.path.realpath(path))
    make_folder(path.parent)
    partial, old = _partial_name(path), _partial_name(path)
    try:
        write(partial)
        sync_tree(partial)
        if path.exists():
            move(path, old)
        try:
            move(partial, path)
        except OSError:
            if old.exists():
                move(old, path)
            raise
        sync(path.parent)
        discard_folder(old)
    finally:
        discard_folder(partial)


def write_output(path: Path, write: Callable[[IO[bytes]], object]) -> None:
    """Write a file that the user named with ``write_atomically``, and report a failure as an ``InputError``."""
    try:
        write_atomically(path, write)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {describe_failure(error)}.") from None
