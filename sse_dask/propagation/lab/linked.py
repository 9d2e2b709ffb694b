"""The small sets of a matrix's numbers that a bath's operator links with one another.

A diagonal S links only the real and the imaginary part of each element, and the σx of one spin in a chain links four
numbers. A step can then solve for the bath together with its coupling, one set at a time.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MOST_ENTRIES = 300  # in the matrices of all kinds of sets together. Each is multiplied by the square of the rank
DIGITS = 12  # of the largest entry, to which sets of one kind agree


class Linked(NamedTuple):
    """Sets of one kind, on which the maps act alike."""

    elements: np.ndarray  # (numbers in a set, sets)
    maps: np.ndarray  # (maps + 1, numbers, numbers), beginning with the identity


def linked_sets(maps: Sequence["csr_array"]) -> list[Linked]:
    """Return the kinds of sets on which these maps do not vanish, or none at all if they are too large or too many."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    width = maps[0].shape[0]
    of_map = np.repeat(np.arange(len(maps)), [each.nnz for each in maps])
    rows = np.concatenate([np.repeat(np.arange(width), np.diff(each.indptr)) for each in maps])
    columns, values = (np.concatenate(each) for each in zip(*((each.indices, each.data) for each in maps)))
    labels = connected_components(coo_array((np.ones(len(rows)), (rows, columns)), (width, width)))[1]
    sizes, order = np.bincount(labels), np.argsort(labels, kind="stable")
    if sizes.max() ** 2 > MOST_ENTRIES:
        return []
    firsts, kinds = np.cumsum(sizes) - sizes, []
    within = np.argsort(order) - firsts[labels]
    on_sets = np.zeros((len(sizes), len(maps), sizes.max(), sizes.max()))
    on_sets[labels[rows], of_map, within[rows], within[columns]] = values
    scales = np.maximum(np.abs(on_sets).max((0, 2, 3)), np.finfo(float).tiny)[:, None, None]
    for size in np.unique(sizes):
        sets, found = order[firsts[sizes == size, None] + np.arange(size)], on_sets[sizes == size, :, :size, :size]
        rounded = (found / scales).round(DIGITS).reshape(len(sets), -1) + 0.0
        _, examples, kind = np.unique(rounded, axis=0, return_index=True, return_inverse=True)
        for number, example in enumerate(examples):
            if found[example].any():
                small = np.r_[np.eye(size)[None], found[example]]
                kinds.append(Linked(sets[kind.ravel() == number].T, small))
    return kinds if sum(len(each.elements) ** 2 for each in kinds) <= MOST_ENTRIES else []
