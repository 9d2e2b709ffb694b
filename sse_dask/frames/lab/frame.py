"""The lab frame: which memories a system needs, what they cost, and how they are checked."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from sse_dask.costs import Cost, Shared
from sse_dask.errors import InputError
from sse_dask.frames.interface import MISFIT_GAIN, BathFit, Frame, with_cuts
from sse_dask.frames.lab.exact_paths import ExactPaths
from sse_dask.frames.lab.settling import settling_errors
from sse_dask.frames.lab.weak import is_weak, slowest_rate
from sse_dask.frames.misses import Misses
from sse_dask.memory import scales
from sse_dask.memory.lab.memory import LabMemory, LabRealization, LabSpec
from sse_dask.physics.models.rates import mixing_rate
from sse_dask.physics.models.system import System
from sse_dask.propagation.grid import STEP_DIVISOR, Grid, StepRule
from sse_dask.propagation.interface import Pass, Propagator, Sandwich
from sse_dask.propagation.lab.liouvillian import liouvillians
from sse_dask.propagation.lab.propagator import LabPropagator
from sse_dask.streams import Streams

MOST_RADIANS = 2.6  # beyond which the explicit steps are unstable
ERRATIC_DIVISOR = 2  # for the step's error, if a bath's fastest states are driven explicitly. It then falls slowly
STRONG, MANY_FACTORS = 0.5, 8  # ξ² |q| of a line or within a tunnelling time, and baths or lines, that the advice names

# Fitted to timings on one core.
LEARNING_SECONDS = (8e-3, 3e-5, 1e-7)  # a + b r² + c r³ for each bath
SECONDS_PER_ENTRY, SECONDS_PER_PRODUCT, SECONDS_PER_NUMBER = 5e-8, 4e-9, 1e-7  # in one step
SETUP_SECONDS, INVERSE_SECONDS = 8e-3, 2e-8  # for each bath, and times the cube of an implicit block's size
STATE_COPIES = 12  # that the steps hold at once, with what the maps make of them


@dataclass(frozen=True)
class Memories(Shared):
    """Builds one realization for each part of a start. Points with any H share it."""

    specs: tuple[LabSpec, ...]

    @property
    def cost(self) -> Cost:
        costs = [_memory_cost(spec) for spec in self.specs]
        return Cost(sum(cost.seconds for cost in costs), sum(cost.task_bytes for cost in costs))

    def build(self) -> list[tuple[LabMemory, LabMemory]]:
        return with_cuts(spec.build() for spec in self.specs)


def _memory_cost(spec: LabSpec) -> Cost:
    seconds = len(spec.distinct) * np.dot(LEARNING_SECONDS, [1, spec.learned_rank**2, spec.learned_rank**3])
    return Cost(float(seconds), 72 * spec.entries)


class LabFrame(Frame):
    """Each bath is a reduced copy of itself, which couples to any operator. Several are combined as a product."""

    name: ClassVar[str] = "lab"

    def __init__(self, system: System, maps: Sequence[Sandwich], end: float) -> None:
        super().__init__(system, maps, end)
        self.liouvillians = liouvillians(system)  # they differ only in a shift of S
        if system.mean_field and len(self.liouvillians) > 1:
            raise InputError("The lab frame needs one value of σz for the array's relaxed bath to start around.")
        self.first = self.liouvillians[0]
        self.fit = BathFit(self.first.baths, end)

    @staticmethod
    def expected_relaxation(system: System) -> float:
        return slowest_rate(system) if is_weak(system, np.inf) else 0.0

    def memories(self, rank: int, streams: Streams, index: int) -> Memories:
        fit = self.fit
        return Memories(
            tuple(
                LabSpec(part.baths, part.eigenvalues, fit.fast, fit.horizon, rank, streams, index, fit.splits)
                for part in self.liouvillians
            )
        )

    def _spec(self, rank: int) -> LabSpec:
        return self.memories(rank, Streams(0), 0).specs[0]

    @classmethod
    def restored(cls, realization: LabRealization) -> LabMemory:
        return LabMemory(realization)

    def propagators(self, memories: Sequence[LabMemory], steps: StepRule | None) -> list[tuple[Propagator, np.ndarray]]:
        """Give each part the memory of its own eigenvalues. There may be others, for parts that this start lacks."""
        found: list[tuple[Propagator, np.ndarray]] = []
        for part in self.liouvillians:
            (memory,) = (memory for memory in memories if memory.is_for(part.eigenvalues))
            found.append((LabPropagator(part, memory, steps), part.system.to_plain(part.system.rho)))
        return found

    @cached_property
    def _bath_rate(self) -> float:
        """What the baths add to the frequencies that steps must resolve."""
        rates, first = [], self.first
        for bath, values, split, linked in zip(first.baths, first.eigenvalues, self.fit.splits, first.linked):
            lines = max((abs(line.rate) for line in split.lines), default=0.0)
            shift = bath.mu * np.ptp(np.square(values))
            if split.rest is None:
                rest = np.ptp(values) ** 2 * sum(abs((line.rate * line.a).real) for line in split.lines)
            elif linked:
                rest = 0.0 if split.lines else scales.ringing(bath, self.fit.horizon)
            else:  # an explicit coupling to states that the step does not resolve has an erratic error
                rest = scales.fastest_scale([bath], 0.0)
            rates.append(max(lines, rest) + shift)
        if not first.commutes:  # the fastest states of one bath then drive those of another, which is explicit
            t = np.array([1 / self.fit.fast])
            strengths = sorted(np.ptp(s) ** 2 * abs(bath.q(t)[0]) for bath, s in zip(first.baths, first.eigenvalues))
            rates.append(self.fit.fast * min(1, (strengths[-1] * strengths[-2]) ** 0.25))
        return float(max(rates))

    @property
    def has_repeatable_error(self) -> bool:
        """That of a product comes from the tuples that it drops, and hardly from the draws."""
        return self._spec(scales.FIRST_RANK).factors > 1

    @property
    def step_divisor(self) -> float:
        is_solved = all(linked or split.rest is None for linked, split in zip(self.first.linked, self.fit.splits))
        return STEP_DIVISOR if is_solved and self.first.commutes else ERRATIC_DIVISOR

    def step_rule(self, radians: float, longest: float) -> StepRule:
        """Of many levels, few pairs are as far apart as the outer ones, which the rule resolves."""
        radians = min(radians * (min(len(self.system.rho), 7) / 1.5) ** 0.75, MOST_RADIANS)
        return StepRule(float(radians), longest, self.fit.fast, self._bath_rate)

    def grids(self, passes: Sequence[Pass], steps: StepRule) -> list[Grid]:
        return [self.first.grid(steps, *each) for each in passes]

    @property
    def parts(self) -> int:
        return len(self.liouvillians)

    def state_size(self, rank: int) -> int:
        return self.system.rho.size * self._spec(rank).tuples

    def step_seconds(self, rank: int) -> float:
        entries, numbers = self._spec(rank).entries, self.state_size(rank)
        products = entries * self.system.rho.size + numbers * self.first.entries_per_row
        return entries * SECONDS_PER_ENTRY + products * SECONDS_PER_PRODUCT + numbers * SECONDS_PER_NUMBER

    def setup_seconds(self, rank: int) -> float:
        spec = self._spec(rank)
        kinds = {
            pair: sum(len(kind.elements) ** 3 for kind in linked)
            for pair, linked in zip(zip(spec.baths, spec.eigenvalues), self.first.linked)
        }
        return SETUP_SECONDS * len(spec.baths) + INVERSE_SECONDS * sum(kinds.values()) * spec.longest_factor**3

    def memory_cost(self, rank: int) -> Cost:
        return _memory_cost(self._spec(rank))

    def building_bytes(self, rank: int) -> int:
        learning = 15_000 * self._spec(rank).learned_rank ** 2
        return max(learning, 8 * self.state_size(rank) * (STATE_COPIES + 2 * len(self.first.baths)))

    @cached_property
    def tunnelling_area(self) -> float:
        return mixing_rate(self.system, self.end) * self.end

    @property
    def misfit_error(self) -> float:
        misfits = (split.misfit * np.ptp(values) ** 2 for split, values in zip(self.fit.splits, self.first.eigenvalues))
        return float(sum(misfits) * min(1 + self.tunnelling_area, MISFIT_GAIN))

    @cached_property
    def _exact_paths(self) -> list[ExactPaths]:
        mixing = self.tunnelling_area / self.end
        return [ExactPaths(part, self.fit, self.end, mixing, has_maps=bool(self.maps)) for part in self.liouvillians]

    def misses(self, propagators: Sequence[LabPropagator]) -> list[Misses]:
        return [paths.misses(each.memory, each.terminator) for paths, each in zip(self._exact_paths, propagators)]

    def dephasing_error(self, memories: Sequence[LabMemory]) -> float:
        return float(np.max([paths.dephasing_error(memory) for paths, memory in zip(self._exact_paths, memories)]))

    def settling_errors(self, propagators: Sequence[LabPropagator], t: np.ndarray) -> list[np.ndarray]:
        return [settling_errors(propagator, t, self.fit.fast) for propagator in propagators]

    def reads_coherence(self, operators: np.ndarray) -> np.ndarray:
        probe = np.exp(1j * np.arange(len(self.system.rho)) ** 2)  # no commutator maps it to 0 by chance
        acted, plain = operators @ probe, map(self.first.system.to_plain, self.first.operators)
        return np.any([np.abs(operators @ (S @ probe) - acted @ S.T).max(1) > 1e-9 for S in plain], 0)

    def shortfall(self) -> str:
        spec, sizes = self._spec(scales.FIRST_RANK), [np.ptp(values) ** 2 for values in self.first.eigenvalues]
        if any(size * abs(line.a) > STRONG for size, split in zip(sizes, spec.splits) for line in split.lines):
            return (
                "A narrow line of the bath is so strong or hot that it holds very many quanta. Put that mode into the "
                "model, with a Lindblad term (collapse) for its damping."
            )
        if spec.factors >= MANY_FACTORS:
            return "The states of so many baths or narrow lines multiply. Leave out those that hardly matter."
        t = np.array([min(self.end, self.end / (self.tunnelling_area or 1))])
        if any(size * abs(bath.q(t)[0]) > STRONG for size, bath in zip(sizes, self.first.baths)):
            return "A bath is strong, which suits the polaron frame better wherever that can be used."
        return ""
