"""A memory in the lab frame: the product of the baths' reduced copies, cut to the tuples of states that matter most."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sse_dask.memory.lab import tuples
from sse_dask.memory.lab.bath import ReducedBath
from sse_dask.memory.lab.damping import damped
from sse_dask.memory.lab.factor import Factor
from sse_dask.memory.lines import Split
from sse_dask.memory.scales import checked_rank
from sse_dask.physics.baths.densities import SingleBath
from sse_dask.streams import Streams

if TYPE_CHECKING:
    from scipy.sparse import csr_array

BASE_RANK, TUPLE_POWER = 22, 1.7  # a product has that many tuples for each factor, and they grow as this power
ENTRIES_PER_TUPLE = 8  # in a product of low rank
HIGHEST_IN_PRODUCT = 75  # a factor is learned at no higher rank, since no product would keep more of its states


def tuple_count(rank: int, factors: int, *, has_lines: bool) -> int:
    """Return the number of tuples that a rank stands for, ties apart."""
    if factors == 1 and not has_lines:
        return rank + 1
    return round(factors * BASE_RANK * (rank / BASE_RANK) ** TUPLE_POWER) + 1


class LabRealization(NamedTuple):
    """The arrays that define a memory. They are all that its file holds."""

    copies: tuple[ReducedBath, ...]  # baths that are alike share one
    copy_of: np.ndarray  # for each bath
    rank: int


class Lifted(NamedTuple):
    """A factor's matrices between all tuples. Their rows are the targets."""

    G0: "csr_array"
    Gx: "csr_array"
    Ge: "csr_array"


@dataclass(frozen=True)
class LabSpec:
    """All that decides realization number ``index`` of a memory. It holds nothing of any Hamiltonian."""

    baths: tuple[SingleBath, ...]
    eigenvalues: tuple[tuple[float, ...], ...]  # the distinct ones of each bath's operator
    fast: float
    horizon: float
    rank: int
    streams: Streams
    index: int
    splits: tuple[Split, ...] = field(compare=False)  # they follow from the baths and the two scales

    @property
    def distinct(self) -> list[tuple[SingleBath, tuple[float, ...]]]:
        return list(dict.fromkeys(zip(self.baths, self.eigenvalues)))

    @property
    def factors(self) -> int:
        return sum(len(split.lines) + (split.rest is not None) for split in self.splits)

    @property
    def learned_rank(self) -> int:
        if self.factors == 1:
            return self.rank
        return int(np.clip(self.rank * np.sqrt(2 / self.factors), min(self.rank, BASE_RANK), HIGHEST_IN_PRODUCT))

    @property
    def tuples(self) -> int:
        """About how many tuples the memory will have."""
        return tuple_count(self.rank, self.factors, has_lines=any(split.lines for split in self.splits))

    @property
    def longest_factor(self) -> int:
        """About how many states of a learned factor the tuples will hold."""
        return min(self.learned_rank, round(self.rank * 1.4 / self.factors))

    @property
    def entries(self) -> int:
        """About how many entries each of G0, Gx and Ge will have between all tuples."""
        return self.tuples * (self.learned_rank if self.factors == 1 else ENTRIES_PER_TUPLE + self.learned_rank // 3)

    @np.errstate(all="ignore")  # an overflow shows in the result, where the caller judges it
    def build(self) -> "LabMemory":
        rank, scales, distinct, copies = self.learned_rank, (self.fast, self.horizon), self.distinct, []
        for number, (bath, values) in enumerate(distinct):
            random = self.streams.generator("lab", self.rank, self.index, number)
            split = self.splits[self.baths.index(bath)]
            copies.append(ReducedBath.of(split, bath.mu, np.array(values), scales, rank, random))
        copy_of = np.array([distinct.index(pair) for pair in zip(self.baths, self.eigenvalues)])
        return LabMemory(LabRealization(tuple(copies), copy_of, self.rank))


def _fewer(sigma: np.ndarray, count: int) -> np.ndarray:
    """Return the σ of clearly fewer than ``count`` states, without parting states of equal σ."""
    return sigma[sigma > sigma[checked_rank(count - 1) + (count > 2)]] if count > 1 else sigma[:1]


class LabMemory:
    """The tuples that a rank keeps, and each bath's factors with just the states that occur in them.

    ``sigmas`` may hold fewer states of each factor than the realization has, with ``rank`` for their product.
    """

    def __init__(self, realization: LabRealization, sigmas: Sequence[np.ndarray] = (), rank: int = 0) -> None:
        self.realization, self.baths = realization, [realization.copies[i] for i in realization.copy_of]
        of_baths = [bath.sigmas() for bath in self.baths]
        self._sigmas = sigmas or [sigma for of_bath in of_baths for sigma in of_bath]
        self.owners = np.repeat(np.arange(len(self.baths)), list(map(len, of_baths)))  # the bath of each factor
        has_lines = any(len(bath.lines) for bath in self.baths)
        count = tuple_count(rank or realization.rank, len(self.owners), has_lines=has_lines)
        # Among many factors, most tuples excite several at once, and those matter less than their σ say.
        share = min(1, 2 / len(self.owners))
        self.tuples = tuples.largest_products([np.r_[1, share * sigma[1:]] for sigma in self._sigmas], count)
        self._is_damped = False

    @property
    def states(self) -> int:
        return len(self.tuples)

    def is_for(self, eigenvalues: Sequence[Sequence[float]]) -> bool:
        """Return whether it was drawn for these eigenvalues of each bath's operator, but for rounding."""
        pairs = zip((bath.eigenvalues for bath in self.baths), eigenvalues)
        return all(len(own) == len(other) and np.allclose(own, other, 0, 1e-9) for own, other in pairs)

    def cut(self) -> "LabMemory":
        """Return the same memory with fewer tuples, and with fewer states of every factor."""
        fewer = list(map(_fewer, self._sigmas, self.tuples.max(0) + 1))
        return LabMemory(self.realization, fewer, checked_rank(self.realization.rank))

    @cached_property
    def damped(self) -> "LabMemory":
        """The same memory for use in steps, in which no learned factor has a mode that grows."""
        if self._is_damped:
            return self
        memory = copy.copy(self)
        for name in ("_of_copies", "groups", "lifted"):
            vars(memory).pop(name, None)
        memory._is_damped = True
        return memory

    @cached_property
    def _of_copies(self) -> list[tuple[list[dict[int, Factor]], np.ndarray]]:
        """For each copy its factors, by each number of their states that a group has, and ``instantaneous``."""
        found = []
        for number, bath in enumerate(self.realization.copies):
            owned = np.flatnonzero(self.owners == np.argmax(self.realization.copy_of == number))
            sizes = [[len(members) for members in self._members[i]] for i in owned]
            whole = bath.factors([each[-1] for each in sizes])
            factors = [{n: factor.leading(n) for n in each} for factor, each in zip(whole, sizes)]
            if self._is_damped and bath.learned:
                factors[-1] = {n: damped(each, bath.eigenvalues, bath.horizon) for n, each in factors[-1].items()}
            largest, channels = [each[max(each)] for each in factors], range(bath.channels)
            found.append((factors, np.array([[bath.instantaneous(largest, i, j) for j in channels] for i in channels])))
        return found

    @cached_property
    def _members(self) -> list[list[np.ndarray]]:
        return [tuples.groups(self.tuples, i) for i in range(len(self.owners))]

    def factors(self, bath: int) -> list[Factor]:
        return [each[max(each)] for each in self._of_copies[self.realization.copy_of[bath]][0]]

    def instantaneous(self, bath: int, i: int = 0, j: int = 0) -> complex:
        """Return the bath's ``ReducedBath.instantaneous`` for the states that are kept."""
        return complex(self._of_copies[self.realization.copy_of[bath]][1][i, j])

    @cached_property
    def groups(self) -> list[list[tuple[Factor, np.ndarray]]]:
        """For each factor, its ``tuples.groups`` with the matrices that act within them."""
        factors = (each for number in self.realization.copy_of for each in self._of_copies[number][0])
        return [[(each[len(members)], members) for members in sizes] for each, sizes in zip(factors, self._members)]

    @cached_property
    def lifted(self) -> list[Lifted]:
        """The matrices of each factor, of which ``owners`` names the bath."""
        return [
            Lifted(
                *(tuples.lifted(((factor[:3][i], members) for factor, members in each), self.states) for i in range(3))
            )
            for each in self.groups
        ]

    def of_bath(self, bath: int, channel: int = 0) -> Lifted:
        """Return the sums of the matrices over one bath's factors. All of G0 goes with the first channel."""
        if channel:
            own = [pair for each, owner in zip(self.groups, self.owners) if owner == bath for pair in each]
            Gx, Ge = (tuples.lifted(((f.channels[channel][:3][i], at) for f, at in own), self.states) for i in (1, 2))
            return Lifted(0 * Gx, Gx, Ge)
        first, *others = (lifted for lifted, owner in zip(self.lifted, self.owners) if owner == bath)
        return Lifted(*(sum((other[i] for other in others), first[i]) for i in range(len(first))))
