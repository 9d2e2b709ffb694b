"""How H, the Lindblad terms and any other linear map couple the elements of ρ. None of it depends on a memory.

ρ is Hermitian, so only its *upper* elements are solved for: those whose row does not come before their column.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sse_dask.memory.polaron.sectors import Link, Sector, Sectors
from sse_dask.physics.models.eigenbasis import DiagonalSystem
from sse_dask.propagation.grid import Grid, StepRule
from sse_dask.propagation.interface import Sandwich
from sse_dask.propagation.stepper import FIRST_TERM, Steps

NEGLIGIBLE = 1e-13  # of an operator's largest entry. Rotating it into the eigenbasis of S leaves such entries
UNSETTLED_PHASE = 0.03  # radians, which a bath that still settles after the run has ended would add to a coherence

Element = tuple[int, int]


@dataclass(frozen=True, eq=False)
class Transfer:
    """A term by which map number m adds factors[m] · ρ[source] to ρ[target]."""

    source: Element
    target: Element
    factors: np.ndarray


class Products(NamedTuple):
    """The transfers as time steps take them, with as few products of a block and a jump matrix as possible.

    A diagonal element gains from ρ[c, e] the conjugate of what it gains from ρ[e, c]. So only the upper one is listed,
    twice over, and the sum is then made its own conjugate. Sources with the same link and target are first added up.
    """

    links: list[Link]
    # (n, 5): the source, whether it is conjugated, the target, the link, and whether it is the last such source
    transfers: np.ndarray
    factors: np.ndarray  # (n, maps)
    is_diagonal: np.ndarray  # (upper elements,)
    feedback: np.ndarray  # (upper elements,): the bias that each adds through the mean field

    @property
    def number(self) -> int:
        return int(self.transfers[:, -1].sum())


def _entries(matrix: np.ndarray) -> list[list[int]]:
    """Return the columns that matter in each row."""
    return [np.flatnonzero(row).tolist() for row in np.abs(matrix) > NEGLIGIBLE * np.abs(matrix).max()]


def _dissipator(c: np.ndarray) -> list[Sandwich]:
    one, loss = np.eye(len(c)), -c.conj().T @ c / 2
    return [(c, c.conj().T), (loss, one), (one, loss)]


def _relaxed_classes(system: DiagonalSystem) -> np.ndarray:
    """Return a number for each level, which is equal for levels that the relaxed baths cannot tell apart."""
    return Sectors.of(np.transpose([s for bath, s in system.felt_baths if bath.is_relaxed]))[1]


def relaxed_parts(system: DiagonalSystem) -> dict[int, np.ndarray]:
    """Return the parts of the start in which the relaxed baths' operators have one value, each by one of its levels."""
    classes, occupied = _relaxed_classes(system), np.flatnonzero(np.diag(system.rho).real > NEGLIGIBLE)
    levels = occupied[np.unique(classes[occupied], return_index=True)[1]]
    return {level: system.rho * np.outer(*[classes == classes[level]] * 2) for level in levels.tolist()}


class Liouvillian:
    """dρ/dt as a sum of maps, each times one of the ``grid.signals``.

    ``maps`` are those that a question will apply, in the basis of the plain system. They count among the ``links``.

    A bath that has relaxed around the value s0 of its operator S is exactly an unshifted one that couples to S − s0.
    With ``around``, the number of a level, the relaxed baths are taken so, and ``rho`` is the part of the start that
    has this level's s0. H − μS² is the same either way.
    """

    def __init__(self, system: DiagonalSystem, maps: Sequence[Sandwich] = (), around: int | None = None) -> None:
        self.system, self.maps, self.around, size = system, maps, around, len(system.s)
        self.baths, self.rho = tuple(bath for bath, _ in system.felt_baths), system.rho
        eigenvalues = np.reshape([s for _, s in system.felt_baths], (-1, size)).T
        if around is not None:
            eigenvalues = eigenvalues - eigenvalues[around] * [bath.is_relaxed for bath in self.baths]
            self.baths = tuple(replace(bath, is_relaxed=False) for bath in self.baths)
            self.rho = relaxed_parts(system)[around]
        self.sectors, self.level = Sectors.of(eigenvalues)
        order = np.lexsort((np.arange(size), self.level)).tolist()
        self.upper: list[Element] = [(a, b) for i, a in enumerate(order) for b in order[: i + 1]]
        self.bias_coupling = np.array([system.s[a] - system.s[b] for a, b in self.upper])
        self._grids: dict[tuple[StepRule, bytes, float], Grid] = {}
        self.sampled: dict[Grid, list[Steps]] = {}  # the steps of the short grids, with their signals

        one = np.eye(size)
        losses = [sandwich for c in system.collapse for sandwich in _dissipator(c)]
        hamiltonians = [system.tunnelling, *(term.operator for term in system.terms)]
        commutators = [[(-1j * H, one), (one, 1j * H)] for H in hamiltonians]
        pulsed_losses = [_dissipator(term.operator) for term in system.pulsed_dissipators]
        self.transfers = self._transfers([losses, *commutators, *pulsed_losses])

        # What acts on an element alone and never changes is part of its own rate.
        self.own_rate = np.array([-1j * (system.shifted_energy[a] - system.shifted_energy[b]) for a, b in self.upper])
        for transfer in self.transfers:
            if transfer.source == transfer.target:
                self.own_rate[self.places[transfer.target][0]] += transfer.factors[0]
                transfer.factors[0] = 0
        self.transfers = [transfer for transfer in self.transfers if transfer.factors.any()]

    def _transfers(self, maps: list[list[Sandwich]]) -> list[Transfer]:
        factors: dict[tuple[Element, Element], np.ndarray] = {}
        for number, sandwiches in enumerate(maps):
            for source, target, factor in self._terms(sandwiches):
                factors.setdefault((source, target), np.zeros(len(maps), complex))[number] += factor
        return [Transfer(source, target, values) for (source, target), values in factors.items()]

    def _terms(self, sandwiches: Iterable[Sandwich]) -> Iterator[tuple[Element, Element, complex]]:
        for A, B in sandwiches:
            of_rows, of_columns = _entries(A), _entries(B.T)
            for a, b in self.upper:
                for c in of_rows[a]:
                    for e in of_columns[b]:
                        yield (c, e), (a, b), A[a, c] * B[e, b]

    def transfers_of(self, sandwich: Sandwich) -> list[Transfer]:
        """Return the two maps whose results X and Y are Hermitian and give AρB = X + iY."""
        A, B = map(self.system.from_plain, sandwich)
        left, right = B.conj().T, A.conj().T
        return self._transfers([[(A / 2, B), (left, right / 2)], [(A / 2j, B), (left, -right / 2j)]])

    def sector(self, element: Element) -> Sector:
        return int(self.level[element[0]]), int(self.level[element[1]])

    def link(self, transfer: Transfer) -> Link:
        return self.sector(transfer.source), self.sector(transfer.target)

    @cached_property
    def links(self) -> frozenset[Link]:
        """The jumps between two sectors that the equation or one of the ``maps`` makes."""
        transfers = sum(map(self.transfers_of, self.maps), self.transfers)
        return frozenset(link for link in map(self.link, transfers) if link[0] != link[1])

    @cached_property
    def places(self) -> dict[Element, tuple[int, bool]]:
        """For any element, the number of the upper one that holds it, and whether it does so as its conjugate."""
        lower = {(b, a): (i, True) for i, (a, b) in enumerate(self.upper)}
        return lower | {element: (i, False) for i, element in enumerate(self.upper)}

    @cached_property
    def products(self) -> Products:
        system, is_diagonal = self.system, np.array([a == b for a, b in self.upper])
        groups: dict[tuple[int, Link], list[Transfer]] = {}
        for transfer in self.transfers:
            target = self.places[transfer.target][0]
            if not (is_diagonal[target] and self.places[transfer.source][1]):
                groups.setdefault((target, self.link(transfer)), []).append(transfer)
        links, rows, factors = list(dict.fromkeys(link for _, link in groups)), [], []
        for (target, link), group in groups.items():
            for transfer in group:
                source, is_conjugate = self.places[transfer.source]
                rows.append((source, is_conjugate, target, links.index(link), transfer is group[-1]))
                factors.append(transfer.factors * (2 if is_diagonal[target] and not is_diagonal[source] else 1))
        maps = FIRST_TERM + len(system.terms) + len(system.pulsed_dissipators)
        feedback = -4.0 * system.mean_field * system.s[[a for a, _ in self.upper]] * is_diagonal
        table = np.array(rows, np.uint64).reshape(-1, 5)
        return Products(links, table, np.array(factors, complex).reshape(-1, maps), is_diagonal, feedback)

    def reads_coherence(self, operators: np.ndarray) -> np.ndarray:
        """Return for each operator of the plain system whether it reads a sector with ξ ≠ 0."""
        return (np.abs(self.system.from_plain(operators)[:, self.level[:, None] != self.level]) > 1e-9).any(1)

    def grid(self, rule: StepRule, times: np.ndarray, begin: float) -> Grid:
        """Return the steps from ``begin`` to ``begin + times``. They are laid out once for all realizations."""
        key = rule, times.tobytes(), begin
        if key not in self._grids and rule.parts == 1:
            self._grids[key] = Grid.of(self.system, rule, begin + times, begin)
        elif key not in self._grids:
            whole = self.grid(replace(rule, parts=1), times, begin)
            self._grids[key] = replace(whole, counts=rule.parts * whole.counts)
        return self._grids[key]


def liouvillians(system: DiagonalSystem, maps: Sequence[Sandwich], end: float) -> list[Liouvillian]:
    """Return the Liouvillian of a run up to ``end``, or one for each part of the start, whose results add up.

    A relaxed start is a past whose only jump lies long ago. If a bath settles more slowly than the run lasts, as a
    sub-ohmic one always does, a memory has seen no such past, and S is shifted instead. That takes one memory for each
    value of S in the start, and gives up the mirror symmetry of S, so it is done only then.
    """
    unsettled = sum(
        np.ptp(bath.q(end * np.array([1, 3, 10])).imag) * 2 * np.ptp(s) * np.abs(s).max()
        for bath, s in system.felt_baths
        if bath.is_relaxed
    )
    if unsettled > UNSETTLED_PHASE:
        levels = relaxed_parts(system)
        if len(levels) == 1 or not system.mean_field:  # the array's equation is not linear
            return [Liouvillian(system, maps, level) for level in levels]
    return [Liouvillian(system, maps)]
