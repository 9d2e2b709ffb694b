"""What a question is: what to start from, apply and read. It sees a propagator only through its interface."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np

from sse_dask.propagation.interface import Pass, Propagator, Sandwich

WATCH_RATIO = 1.5  # between the times at which an answer is given, also where no output was asked for


@dataclass(frozen=True, eq=False)
class Answer:
    """What one propagator gives for one start. The answers for the parts of a start add up."""

    values: np.ndarray  # (rows, channels), real
    track: np.ndarray | None = None  # the size of ρ's elements on the way, where the values do not show it
    checks: dict[str, np.ndarray] = field(default_factory=dict)  # the question's own errors, shaped as the values
    to_come: float = 0.0  # a bound on how far ρ may yet move, which no check shows
    notes: dict[str, np.ndarray] = field(default_factory=dict)  # whatever else helps to judge or explain the values

    def __add__(self, other: "Answer") -> "Answer":
        track = None if self.track is None or other.track is None else self.track + other.track
        checks = {name: check + other.checks[name] for name, check in self.checks.items()}
        return Answer(self.values + other.values, track, checks, self.to_come + other.to_come, self.notes)


class Question(ABC):
    """A quantity that follows from a propagator and a start.

    An answer may have more rows than were asked for, and ``outputs`` picks those that were. Two models of a bath can
    part and meet again in the same wrong state, so whoever compares them needs the times in between.
    """

    outputs: np.ndarray
    maps: tuple[Sandwich, ...] = ()  # all that it applies, so that a memory can prepare their jumps

    def passes(self) -> list[Pass]:
        """Return each evolution that an answer takes, from which its steps are counted in advance."""
        return []

    def batch(self, size: int) -> float:
        """Return how many real states take each of the ``passes``, on average, if a state has this size."""
        return 1

    @abstractmethod
    def answer(self, propagator: Propagator, rho: np.ndarray) -> Answer:
        """Return the answer for the system's start ``rho``."""


def watched(times: np.ndarray, fast: float) -> np.ndarray:
    """Return these times, and more wherever they are far apart, back to the baths' fastest time 1/``fast``."""
    count = int(np.log(max(times[-1] * fast, 1)) / np.log(WATCH_RATIO))
    ladder = times[-1] / WATCH_RATIO ** np.arange(1, count + 1)
    next_time = times[np.searchsorted(times, ladder)]
    return np.union1d(times, ladder[next_time > np.sqrt(WATCH_RATIO) * ladder])


def expectations(operators: np.ndarray, rho: np.ndarray) -> np.ndarray:
    """Return tr(operator ρ) as (..., operators), for matrices ρ of the shape (..., d, d)."""
    size = operators.shape[-1] ** 2
    return rho.reshape(*rho.shape[:-2], size) @ operators.swapaxes(-1, -2).reshape(-1, size).T
