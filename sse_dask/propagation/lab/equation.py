"""Sorting the terms of a propagator into the blocks that a step takes explicitly, and those that it solves for."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sse_dask.memory.lab.factor import Factor
from sse_dask.propagation.lab.blocks import Block, Places
from sse_dask.propagation.lab.linked import Linked
from sse_dask.propagation.lab.propagator import LabPropagator


class Term(NamedTuple):
    """An explicit block."""

    block: Block
    values: np.ndarray
    signal: np.ndarray  # that multiplies each value. The first signal is always 1


class Solved(NamedTuple):
    """An implicit block, which holds the inverses of 1 − k J for a stack of matrices J."""

    block: Block
    J: np.ndarray
    entries: np.ndarray  # where each of the block's entries lies in the flattened stack


def _term(matrices: Sequence[tuple[np.ndarray | sparse.sparray, int]], *sides: Places, adds: bool) -> Term:
    """Return the sum of matrices that are each given with their signal."""
    parts = [sparse.coo_array(matrix) for matrix, _ in matrices]
    signal = np.repeat([number for _, number in matrices], [part.nnz for part in parts])
    rows, columns, values = map(np.concatenate, zip(*((part.row, part.col, part.data) for part in parts)))
    order = np.argsort(rows, kind="stable")
    source, target = sides
    return Term(Block(rows[order], columns[order], source, target, adds), values[order].astype(float), signal[order])


def _dense_term(G: np.ndarray, source: Places, target: Places) -> Term:
    rows, columns = np.nonzero(G)
    return Term(Block(rows, columns, source, target, adds=True), G[rows, columns], 0 * rows)


def _solved(J: np.ndarray, members: np.ndarray, elements: np.ndarray) -> Solved:
    """Return the block of a dense J, which is given as a stack of one."""
    places, entries = Places(members, elements), np.arange(J.size)
    rows, columns = np.divmod(entries, J.shape[1])
    return Solved(Block(rows, columns, places, places, adds=False), J, entries)


def _solved_in_pairs(J: np.ndarray, members: np.ndarray, elements: np.ndarray) -> Solved:
    """Return the block of a line's G0, which links each state with at most one other."""
    own, places = np.arange(len(J)), Places(members, elements)
    beside = np.abs(J - np.diag(np.diag(J)))
    pairs = np.c_[own, np.where(beside.any(1), beside.argmax(1), own)]
    is_entry = np.c_[own >= 0, beside.any(1)]
    stack = J[pairs[:, :, None], pairs[:, None]] * np.where(is_entry[:, 1, None, None], 1, np.eye(2))
    rows, side = np.nonzero(is_entry)
    return Solved(Block(rows, pairs[rows, side], places, places, adds=False), stack, 4 * rows + side)


def _transposed(block: Block, *, adds: bool) -> tuple[Block, np.ndarray]:
    """Return a block's transpose, and the order in which that has the entries."""
    order = np.argsort(block.columns, kind="stable")
    return Block(block.columns[order], block.rows[order], block.target, block.source, adds), order


def transposed_terms(terms: Sequence[Term]) -> Iterator[Term]:
    """Yield the blocks that carry weights back through these. Where a block replaces its target, it leaves none."""
    for block, values, signal in reversed(terms):
        transposed, order = _transposed(block, adds=True)
        yield Term(transposed, values[order], signal[order])
        if not block.adds:
            one_row = Places(block.target.tuples[:1], block.target.elements[:1])
            yield Term(Block(order[:0], order[:0], one_row, block.target, adds=False), values[:0], signal[:0])


def transposed_solved(blocks: Sequence[Solved]) -> Iterator[Solved]:
    for block, J, entries in reversed(blocks):
        transposed, order = _transposed(block, adds=False)
        yield Solved(transposed, J, entries[order])


class Terms:
    """The blocks of one propagator. They act on an array that holds a state, its slope, and ``room`` more numbers."""

    def __init__(self, propagator: LabPropagator) -> None:
        self.liouvillian, self.memory = propagator.liouvillian, propagator.memory
        self.width = propagator.levels**2
        self.size = self.width * self.memory.states
        self.commutes, self.room = self.liouvillian.commutes, 0
        self.explicit: list[Term] = []
        self.implicit: list[Solved] = []
        self._matrices: dict[tuple[int, bytes], np.ndarray] = {}  # baths that are alike share them

        maps = list(zip(self.liouvillian.maps, range(len(self.liouvillian.maps))))
        for bath, linked in enumerate(self.liouvillian.linked):
            numbers = np.flatnonzero(self.memory.owners == bath).tolist()
            learned = numbers[-1] if self.memory.baths[bath].learned else None
            whole = learned if linked else None  # the factor whose coupling is solved for too
            for number in numbers:
                self.implicit += self._solving(number, linked if number == whole else (), is_line=number != learned)
                self.explicit += () if self.commutes else self._decays(number)
            for channel in range(len(self.liouvillian.channels[bath])):
                self.explicit += self._couplings(bath, channel, [n for n in numbers if n != whole or not self.commutes])
            if whole is None or not self.commutes:
                maps += propagator.instantaneous_maps(bath)
        own = Places(self.width * np.arange(self.memory.states)[None], np.arange(self.width)[:, None])
        self.explicit.insert(0, _term(maps, own, own._replace(tuples=self.size + own.tuples), adds=False))

    def _decays(self, number: int) -> Iterator[Term]:
        for factor, members in self.memory.groups[number]:
            if len(members) > 1:
                source = Places(self.width * members[1:], np.arange(self.width)[None])
                yield _dense_term(factor.G0[1:, 1:].T, source, source._replace(tuples=self.size + source.tuples))

    def _couplings(self, bath: int, channel: int, numbers: Sequence[int]) -> Iterator[Term]:
        """First write i[S, z] and {S, z} for every tuple into the room, and then add them up as the factors say."""
        coupling, every = self.liouvillian.channels[bath][channel], np.arange(self.memory.states)[None]
        if not numbers or not coupling.anticommutator.nnz:
            return
        # The projector on one site of d reaches only 2d − 1 of the d² numbers.
        reached = np.flatnonzero(np.diff(coupling.commutator.indptr) + np.diff(coupling.anticommutator.indptr))
        maps = sparse.vstack([each[reached][:, reached] for each in (coupling.commutator, coupling.anticommutator)])
        count, room = len(reached), 2 * self.size
        self.room = max(self.room, 2 * count * self.memory.states)
        written = Places(room + 2 * count * every, np.arange(2 * count)[:, None])
        yield _term([(maps, coupling.signal)], Places(self.width * every, reached[:, None]), written, adds=False)
        for factor, members in (each for number in numbers for each in self.memory.groups[number]):
            if len(members) > 1:
                source = Places(room + count * np.r_[2 * members, 2 * members + 1], np.arange(count)[None])
                target = Places(self.size + self.width * members, reached[None])
                yield _dense_term(np.vstack(factor.channels[channel][1:3]).T, source, target)

    def _matrix(self, factor: Factor, linked: Linked, c: complex) -> np.ndarray:
        key = id(factor), linked.maps.tobytes()
        if key not in self._matrices:
            one = np.eye(len(factor.G0))
            bath = np.array([factor.G0, factor.Gx, factor.Ge, c.real * one, c.imag * one])
            size = len(one) * len(linked.elements)
            self._matrices[key] = np.einsum("njk,nab->kajb", bath, linked.maps).reshape(1, size, size)
        return self._matrices[key]

    def _solving(self, number: int, kinds: Sequence[Linked], *, is_line: bool) -> Iterator[Solved]:
        """Yield a factor's blocks: with its coupling on the elements of these ``kinds``, and only G0 on the rest."""
        c = self.memory.instantaneous(self.memory.owners[number])
        is_plain = np.ones(self.width, bool)
        for linked in kinds:
            is_plain[linked.elements] = False
        for factor, members in self.memory.groups[number]:
            for linked in kinds:
                if (J := self._matrix(factor, linked, c)).any():
                    yield _solved(J, self.width * members, linked.elements)
            if len(members) > 1 and is_plain.any():
                sides = self.width * members[1:], np.flatnonzero(is_plain)[None]
                J = self._matrices.setdefault((id(factor), b""), factor.G0[None, 1:, 1:].swapaxes(1, 2))
                yield _solved_in_pairs(J[0], *sides) if is_line else _solved(J, *sides)
