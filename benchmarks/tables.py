"""Markdown tables of results, which are printed row by row, and which everything.py also has written into the manual.

A page of the manual marks the place of a table with a line ``<!-- table: NAME -->``. The table follows up to the next
empty line.
"""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

MANUAL = "SSE_DASK_BENCHMARK_MANUAL"  # the environment variable with the folder of the pages, if they are to be written


def write(name: str, text: str) -> None:
    if MANUAL not in os.environ:
        return
    place = re.compile(rf"(<!-- table: {re.escape(name)} -->\n)(.+\n)*")
    (page,) = (page for page in Path(os.environ[MANUAL]).glob("*.md") if place.search(page.read_text("utf-8")))
    page.write_text(place.sub(lambda found: found[1] + text, page.read_text("utf-8")), "utf-8")


@contextmanager
def table(name: str, *header: str) -> Iterator[Callable[..., None]]:
    """Yield a function that adds a row of cells."""
    lines = []

    def row(*cells: object) -> None:
        lines.append("| " + " | ".join(map(str, cells)) + " |\n")
        print(lines[-1], end="", flush=True)

    print(f"\n{name}\n")
    row(*header)
    row(*["---"] * len(header))
    yield row
    print()
    write(name, "".join(lines))
