"""The progress bar."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn, TimeRemainingColumn

from sse_dask.execution.driver import Reporter

LINE_SECONDS = 30.0


@contextmanager
def progress_bar(shown: bool) -> Iterator[Reporter | None]:
    """Yield a function that reports progress, or None unless ``shown``.

    It draws a bar on a terminal or in a notebook, and prints a line now and then to a log file.
    """
    if not shown:
        yield None
        return
    console = Console(stderr=True)
    if not (console.is_terminal or console.is_jupyter):
        last = time.monotonic()

        def line(done: float, total: int) -> None:
            nonlocal last
            if time.monotonic() - last > LINE_SECONDS:
                last = time.monotonic()
                console.print(f"{done / total:.0%} of {total} point(s)")

        yield line
        return
    columns = TextColumn("{task.description}"), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with Progress(*columns, TimeRemainingColumn(), console=console, transient=True) as bar:
        task = bar.add_task("starting (the first run compiles)", total=None)
        yield lambda done, total: bar.update(task, description=f"{total} point(s)", completed=done, total=total)
