"""Retries, after a pause, of the blocks that met a fault of the machine. That says nothing about their point."""

import logging
import time
from dataclasses import dataclass

from sse_dask.errors import ClusterError
from sse_dask.execution.graph import Block, Fault

log = logging.getLogger("sse_dask")

ATTEMPTS = 6
FIRST_PAUSE = 0.1  # seconds. Each further one is twice as long
MOST_WAITING = 16  # blocks. While more wait, no new work is started
MOST_GIVEN_UP = 64  # blocks in a row, with none finished between them, before the whole run stops


@dataclass(frozen=True)
class Retry:
    block: Block
    fault: Fault
    due: float


class Retries:
    def __init__(self) -> None:
        self.waiting: list[Retry] = []
        self.attempts: dict[Block, int] = {}
        self.given_up = 0

    @property
    def is_congested(self) -> bool:
        return len(self.waiting) > MOST_WAITING

    def succeeded(self, block: Block) -> None:
        self.attempts.pop(block, None)
        self.given_up = 0

    def will_repeat(self, block: Block, fault: Fault) -> bool:
        """Queue the block again unless it has used up its attempts, and return whether it was queued."""
        attempts = self.attempts.pop(block, 0) + 1
        if attempts < ATTEMPTS:
            log.info("A task runs again. %s", fault.description)
            self.attempts[block] = attempts
            self.waiting.append(Retry(block, fault, time.monotonic() + FIRST_PAUSE * 2 ** (attempts - 1)))
            return True
        self.given_up += 1
        if self.given_up >= MOST_GIVEN_UP:
            raise ClusterError(f"No task gets through on these workers. {fault.description} Mend that and run again.")
        return False

    def take_due(self) -> list[Retry]:
        now = time.monotonic()
        due = [retry for retry in self.waiting if retry.due <= now]
        self.waiting = [retry for retry in self.waiting if retry.due > now]
        return due
