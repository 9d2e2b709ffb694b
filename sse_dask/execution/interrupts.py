"""Ctrl-C and SIGTERM as a request to save and stop."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_followed: ContextVar[threading.Event | None] = ContextVar("followed", default=None)


@contextmanager
def _handled(handler: Callable[..., Any]) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = {number: signal.signal(number, handler) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, signal.SIG_DFL if previous is None else previous)


@contextmanager
def raising() -> Iterator[None]:
    """Let SIGTERM unwind as Ctrl-C does, so that clusters are shut down on the way out."""
    with _handled(signal.default_int_handler):
        yield


@contextmanager
def following(stop: threading.Event) -> Iterator[None]:
    """Make the runs on this thread stop when ``stop`` is set, since signals reach only the main thread."""
    token = _followed.set(stop)
    try:
        yield
    finally:
        _followed.reset(token)


@contextmanager
def deferred() -> Iterator[threading.Event]:
    """Yield an event that a first signal sets, and put off its KeyboardInterrupt until the body is done.

    A second signal raises at once.
    """
    asked = _followed.get() or threading.Event()

    def handler(*_: Any) -> None:
        if asked.is_set():
            raise KeyboardInterrupt
        asked.set()

    with _handled(handler):
        try:
            yield asked
        except Exception:
            if not asked.is_set():  # else the signal has probably stopped the workers too
                raise
    if asked.is_set():
        raise KeyboardInterrupt
