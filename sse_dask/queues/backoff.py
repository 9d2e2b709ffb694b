"""Exponential backoff: pauses that double for as long as an operation keeps failing."""

import math

FIRST_PAUSE = 1.0  # seconds; most faults of a queue are over by then
LONGEST_PAUSE = 120.0  # seconds; rare enough for any site, and soon enough to notice that a fault has passed


class Backoff:
    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.failures = 0  # consecutive failures
        self._pause = FIRST_PAUSE
        self._due = -math.inf

    def fail(self, now: float) -> None:
        self.failures += 1
        self._due = now + self._pause
        self._pause = min(2 * self._pause, LONGEST_PAUSE)

    def is_due(self, now: float) -> bool:
        return now >= self._due
