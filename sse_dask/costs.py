"""The expected cost of work, and the work that several points share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass


@dataclass(frozen=True)
class Cost:
    """The expected cost of one batch. No clock enters, so decisions that rest on it are the same everywhere."""

    seconds: float
    task_bytes: int = 2**24
    steps: int = 0  # in time, if it takes any


class Shared(ABC):
    """Something that batches of several points have in common. It is built once, as a node of their graph.

    A subclass is a frozen dataclass, and equal ones must build the same.
    """

    @property
    @abstractmethod
    def cost(self) -> Cost:
        """The cost of building it, whose ``task_bytes`` are the size of what is built."""

    @abstractmethod
    def build(self) -> object: ...
