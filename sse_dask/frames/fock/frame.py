"""The Fock frame: the lab frame for modes that are so strong or hot that only their own Hilbert space holds them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, cast

import numpy as np

from sse_dask.costs import Cost, Shared
from sse_dask.errors import InputError
from sse_dask.frames.fock.sizes import MOST_STATES, coupled_modes, states
from sse_dask.frames.lab.frame import LabFrame
from sse_dask.frames.misses import Misses
from sse_dask.frames.moments import hamiltonians
from sse_dask.memory.scales import checked_rank
from sse_dask.physics.models.system import System
from sse_dask.propagation.fock import FockPropagator
from sse_dask.propagation.grid import StepRule
from sse_dask.propagation.interface import Propagator, Sandwich
from sse_dask.streams import Streams

SECONDS = 2e-9  # times the cube of the number of states
COPIES = 8  # of the whole density matrix, at once


@dataclass(frozen=True)
class Sizes:
    """All that a memory is in this frame: the number of Fock states of each mode."""

    of_modes: tuple[int, ...]

    @property
    def states(self) -> int:
        return int(np.prod(self.of_modes))


@dataclass(frozen=True)
class Memories(Shared):
    whole: Sizes
    cut: Sizes

    @property
    def cost(self) -> Cost:
        return Cost(0.0, 0)

    def build(self) -> list[tuple[Sizes, Sizes]]:
        return [(self.whole, self.cut)]


class FockFrame(LabFrame):
    """The system and its modes are diagonalized together. Nothing is random, and the modes' damping is left out."""

    name: ClassVar[str] = "fock"
    is_random: ClassVar[bool] = False
    is_general: ClassVar[bool] = False

    def __init__(self, system: System, maps: Sequence[Sandwich], end: float) -> None:
        self.modes = coupled_modes(system)
        if not self.modes:
            raise InputError('The frame "fock" needs a constant H, no Lindblad terms, and baths of narrow modes alone.')
        super().__init__(system, maps, end)

    def memories(self, rank: int, streams: Streams, index: int) -> Any:
        whole = [mode.size(rank) for mode in self.modes]
        cut = [max(min(mode.size(checked_rank(rank)), size - 1), 1) for mode, size in zip(self.modes, whole)]
        return Memories(Sizes(tuple(whole)), Sizes(tuple(cut)))

    def propagators(self, memories: Sequence[Any], steps: StepRule | None) -> list[tuple[Propagator, np.ndarray]]:
        found = []
        for part in self.liouvillians:
            plain = part.system.to_plain
            modes = [
                (each.mode.frequency, each.temperature, each.mode.coupling * plain(part.operators[each.bath]))
                for each in self.modes
            ]
            propagator = FockPropagator(plain(hamiltonians(part.system, self.end)[0]), modes, memories[0].of_modes)
            found.append((cast(Propagator, propagator), plain(part.system.rho)))
        return found

    def state_size(self, rank: int) -> int:
        return states(self.system, self.modes, rank) ** 2

    def step_seconds(self, rank: int) -> float:
        return 0.0

    def setup_seconds(self, rank: int) -> float:
        return 0.0

    def eigen_seconds(self, rank: int) -> float:
        return SECONDS * self.state_size(rank) ** 1.5

    def eigen_bytes(self, rank: int) -> int:
        return 16 * COPIES * self.state_size(rank)

    def suits_eigenmodes(self, rank: int, *, are_cheaper: bool) -> bool:
        return True

    def memory_cost(self, rank: int) -> Cost:
        return Cost(0.0, 0)

    def building_bytes(self, rank: int) -> int:
        return 0

    def size_refusal(self, rank: int) -> str:
        count = states(self.system, self.modes, rank)
        return f"These modes need {count:,} states, and the limit is {MOST_STATES}." if count > MOST_STATES else ""

    @property
    def has_repeatable_error(self) -> bool:
        return True

    @property
    def misfit_error(self) -> float:
        return sum(mode.damping_error(self.end) for mode in self.modes)

    def misses(self, propagators: Sequence[Any]) -> list[Misses]:
        """The cut has fewer states of every mode, so no part of a bath can be missing from both."""
        t, none = np.array([self.end]), np.zeros(1)
        return [Misses(t, none, none, t, none, none)]

    def shortfall(self) -> str:
        return "The modes gain more quanta than their Fock states hold."
