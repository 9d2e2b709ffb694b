"""A linear map of the lab frame as a list of *blocks*: small matrices that each act on many sets of a state's numbers.

A map of the system acts alike in every tuple, and a factor's matrix alike on every element of the system's matrices and
in every group of tuples. So no Kronecker product over the whole state is ever assembled.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

LANES = 32  # numbers in one vector
MERGED_BELOW = 2 * LANES  # fewer groups and fewer sets of elements than this are listed pair by pair, to fill the lanes


class Places(NamedTuple):
    """Where the rows (j, i) of a block lie, for each of its uses (g, c): at ``tuples[j, g] + elements[i, c]``."""

    tuples: np.ndarray
    elements: np.ndarray


class Block(NamedTuple):
    """The pattern of a matrix, with its entries sorted by row. Its values are kept apart, since they may change."""

    rows: np.ndarray
    columns: np.ndarray
    source: Places
    target: Places
    adds: bool  # to the target, which it otherwise replaces


# The columns of ``Layout.blocks``. Those from STARTS on are positions in the other arrays.
ROWS, COLUMNS, OUTER, INNER, IS_DENSE, ADDS, STARTS, OFFSETS, VALUES, SOURCE, TARGET = range(11)


class Layout(NamedTuple):
    """Blocks as the kernel reads them.

    The uses of a block are split into outer and inner ones. The lanes of a vector hold successive inner uses, unless
    there are so few that the matrix is better kept dense, with its rows in the lanes. A side in ``places`` holds for
    each row the position of its inner offsets, then the offsets (outer, rows), and then those inner offsets.
    """

    blocks: np.ndarray
    places: np.ndarray
    starts: np.ndarray  # of a sparse matrix's rows
    offsets: np.ndarray  # of the vectors that a weighted sum runs over
    slots: np.ndarray  # the position of each entry among the values
    size: int  # of the values


def _side(places: Places) -> tuple[np.ndarray, int, int]:
    """Return a side's numbers for ``Layout.places``, and the counts of outer and inner uses."""
    (n, groups), (m, sets) = places.tuples.shape, places.elements.shape
    j, i = np.divmod(np.arange(n * m), m)
    if max(groups, sets) < MERGED_BELOW:
        inner = (places.tuples[j, :, None] + places.elements[i, None]).reshape(n * m, -1)
        outer, row = np.zeros((1, n * m), int), np.arange(n * m)
    elif groups > sets:
        inner, outer, row = places.tuples, places.elements[i].T, j
    else:
        inner, outer, row = places.elements, places.tuples[j].T, i
    count = inner.shape[1]
    return np.concatenate([n * m + outer.size + row * count, outer.ravel(), inner.ravel()]), len(outer), count


def layout(blocks: Sequence[Block]) -> Layout:
    table, used = np.zeros((len(blocks), TARGET + 1), np.int64), np.zeros(4, int)
    parts: list[Sequence[np.ndarray]] = [4 * [np.zeros(0, int)]]
    for entry, block in zip(table, blocks):
        (source, outer, inner), (target, _, _) = _side(block.source), _side(block.target)
        rows, columns = (len(side.tuples) * len(side.elements) for side in (block.target, block.source))
        padded = LANES * -(-rows // LANES)
        is_dense = inner * columns * padded < len(block.rows) * LANES * -(-inner // LANES)
        if is_dense:
            offsets, slots, size = padded * np.arange(columns), padded * block.columns + block.rows, padded * columns
        else:
            offsets, slots, size = LANES * block.columns, np.arange(len(block.rows)), len(block.rows)
        entry[:] = rows, columns, outer, inner, is_dense, block.adds, *used, used[-1] + len(source)
        starts = np.searchsorted(block.rows, np.arange(rows + 1))
        parts.append((np.concatenate([source, target]), starts, offsets, entry[VALUES] + slots))
        used += len(starts), len(offsets), size, len(source) + len(target)
    places, starts, offsets, slots = map(np.concatenate, zip(*parts))
    return Layout(table, places.astype(np.uint32), starts.astype(np.uint32), offsets.astype(np.int64), slots, used[2])
