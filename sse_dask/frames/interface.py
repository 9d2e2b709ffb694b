"""What a frame is: one form of the bath's memory together with its propagator. It knows nothing of any question."""

import copy
import inspect
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, ClassVar, Protocol, Self, TypeVar

import numpy as np

from sse_dask.costs import Cost, Shared
from sse_dask.frames.misses import Misses
from sse_dask.memory import exponentials, lines, scales
from sse_dask.physics.baths.densities import SingleBath
from sse_dask.physics.models.system import System
from sse_dask.propagation.grid import STEP_DIVISOR, Grid, StepRule
from sse_dask.propagation.interface import Pass, Propagator, Sandwich
from sse_dask.streams import Streams

LONG_RUN = 200  # Δt. Beyond it spurious modes grow, and only an eigendecomposition can leave them out
MOST_BYTES = 2**30  # of one memory
LONGEST_RUN = 1e13  # over the fastest scale. Rates that are slower still are lost in the rounding of the fast ones
MOST_EIGENVALUES = 3000
MISFIT_GAIN = 30  # the most that tunnelling may multiply a misfit by. With fits spoiled on purpose it was 0.3 to 12
EIGEN_SECONDS = (2e-7, 1e-9)  # times the square and the cube of the number of modes, as timed on one core


def length_refusal(fast: float, end: float) -> str:
    """Return why no memory can hold until ``end`` in a bath with this fastest scale, or "" if one can."""
    if fast * end <= LONGEST_RUN:
        return ""
    return (
        f"The run lasts until t = {end:g}, which is {fast * end:.1g} times the bath's fastest time, and double "
        f"precision can follow at most {LONGEST_RUN:g}. Shorten time.end or the wait. For the state that it ends in, "
        'use steady_state, or wait = "steady".'
    )


class BathFit:
    """The baths' q(t) as sums of exponentials, for runs up to ``end``. They are fitted when they are first needed."""

    def __init__(self, baths: Sequence[SingleBath], end: float) -> None:
        self.baths, self.fast = baths, scales.fastest_scale(baths, 1 / end)
        self.horizon = scales.horizon(self.fast, end)

    @cached_property
    def exponentials(self) -> tuple[exponentials.Exponentials, ...]:
        return tuple(exponentials.fit(bath, self.fast, self.horizon) for bath in self.baths)

    @cached_property
    def splits(self) -> tuple[lines.Split, ...]:
        """The same with each bath's narrow lines apart."""
        return tuple(lines.split(bath, self.fast, self.horizon) for bath in self.baths)

    @cached_property
    def ringing(self) -> float:
        return max(scales.ringing(bath, self.horizon) for bath in self.baths)


class Memory(Protocol):
    @property
    def states(self) -> int:
        """The number of states that it has, which rounding may have left below the rank."""

    @property
    def realization(self) -> tuple:
        """The named tuple of arrays that defines it."""

    def cut(self) -> Self:
        """Return the same memory with strictly fewer states."""


AnyMemory = TypeVar("AnyMemory", bound=Memory)


def with_cuts(memories: Iterable[AnyMemory]) -> list[tuple[AnyMemory, AnyMemory]]:
    """Return each memory with its cut. The memories may be built as they are asked for."""
    try:
        return [(memory, memory.cut()) for memory in memories]
    except np.linalg.LinAlgError:
        raise ArithmeticError(
            "The weights of this bath's paths are beyond double precision, so no memory can be built for so long "
            'a run. Shorten time.end, or use sampling.method = "sse".'
        ) from None


class Frame(ABC):
    """One frame for one system and runs up to ``end``. ``maps`` are those that the question applies.

    A frame may split the start into *parts* that each have a memory of their own, and whose answers add up.
    """

    name: ClassVar[str]
    is_random: ClassVar[bool] = True  # whether its realizations differ
    is_general: ClassVar[bool] = True  # whether it has steady states and heat, and leaves out nothing of a bath
    fit: BathFit

    def __init__(self, system: System, maps: Sequence[Sandwich], end: float) -> None:
        self.system, self.maps, self.end = system, maps, end

    def until(self, end: float) -> Self:
        """Return the same frame, with the same parts, for runs of another length."""
        frame = copy.copy(self)
        frame.end, frame.fit = end, BathFit(self.fit.baths, end)
        for name, _ in inspect.getmembers(type(self), lambda member: isinstance(member, cached_property)):
            vars(frame).pop(name, None)
        return frame

    @staticmethod
    def expected_relaxation(system: System) -> float:
        """Return the slowest rate at which the system relaxes, or 0 if the frame cannot tell before solving."""
        return 0.0

    # Solving.

    @abstractmethod
    def memories(self, rank: int, streams: Streams, index: int) -> Shared:
        """Return what builds realization ``index``, as a list with a ``Memory`` and its cut for each part."""

    @classmethod
    @abstractmethod
    def restored(cls, realization: Any) -> Memory:
        """Return the memory that has this ``realization``."""

    @abstractmethod
    def propagators(self, memories: Sequence[Any], steps: StepRule | None) -> list[tuple[Propagator, np.ndarray]]:
        """Return the propagator and the start of each part."""

    @abstractmethod
    def step_rule(self, radians: float, longest: float) -> StepRule: ...

    @abstractmethod
    def grids(self, passes: Sequence[Pass], steps: StepRule) -> list[Grid]: ...

    # Costs.

    @property
    @abstractmethod
    def parts(self) -> int: ...

    @abstractmethod
    def state_size(self, rank: int) -> int:
        """Return the largest number of real numbers in a propagator's state."""

    @abstractmethod
    def step_seconds(self, rank: int) -> float: ...

    def setup_seconds(self, rank: int) -> float:
        """Return the time that a pass by steps takes beside the steps themselves."""
        return 0.0

    @abstractmethod
    def memory_cost(self, rank: int) -> Cost:
        """Return the time that one part's memory takes to build, and the size of what its propagator uses."""

    @abstractmethod
    def building_bytes(self, rank: int) -> int: ...

    @property
    @abstractmethod
    def tunnelling_area(self) -> float:
        """The run's length times the fastest rate at which the system moves between the baths' eigenstates."""

    def size_refusal(self, rank: int) -> str:
        """Return why a memory of this rank is too large, or "" if it is not."""
        size = self.memory_cost(rank).task_bytes
        if size <= MOST_BYTES:
            return ""
        return (
            f"A memory of rank {rank} would need {size / 2**30:.1f} GiB for this model, and the limit is "
            f"{MOST_BYTES // 2**30} GiB. Lower sampling.rank, or use fewer levels."
        )

    def eigen_seconds(self, rank: int) -> float:
        square, cube = EIGEN_SECONDS
        return square * self.state_size(rank) ** 2 + cube * self.state_size(rank) ** 3

    def eigen_bytes(self, rank: int) -> int:
        return 64 * self.state_size(rank) ** 2

    def suits_eigenmodes(self, rank: int, *, are_cheaper: bool) -> bool:
        """Return whether states are better expanded in eigenmodes than stepped."""
        can = self.system.bare.is_constant and self.state_size(rank) <= MOST_EIGENVALUES
        return can and (are_cheaper or self.tunnelling_area > LONG_RUN)

    # Checks.

    @property
    def has_repeatable_error(self) -> bool:
        """Whether all memories of one rank differ from their cuts in much the same way."""
        return False

    @property
    def has_predictable_error(self) -> bool:
        """Whether the error of ρ(t) falls steadily with the rank, and even a low rank's cut measures it."""
        return False

    @property
    def step_divisor(self) -> float:
        """The difference from steps twice as long, over the error of the step."""
        return STEP_DIVISOR

    @property
    @abstractmethod
    def misfit_error(self) -> float:
        """The error that the fits of the baths may add to a population."""

    @abstractmethod
    def misses(self, propagators: Sequence[Any]) -> list[Misses]:
        """Hold each part's propagator against results that are known exactly."""

    @abstractmethod
    def dephasing_error(self, memories: Sequence[Any]) -> float:
        """Return the largest miss of these memories on a coherence that nothing but the baths acts on."""

    @abstractmethod
    def settling_errors(self, propagators: Sequence[Any], t: np.ndarray) -> list[np.ndarray]:
        """Return the ``settling.slope_errors`` of each part's memory at times t > 0. They matter for the heat."""

    @abstractmethod
    def reads_coherence(self, operators: np.ndarray) -> np.ndarray:
        """Return for each operator whether it has the error of a coherence, and not only that of a population."""

    @abstractmethod
    def shortfall(self) -> str:
        """Return what makes this point hard for a memory and the way out, or "" if nothing does."""
