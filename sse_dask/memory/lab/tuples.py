"""The states of a product of factors. Each is a *tuple* with one state of every factor."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from scipy.sparse import csr_array

TIE = 1e-9  # products that differ by a smaller share are equal


def largest_products(sigmas: Sequence[np.ndarray], count: int) -> np.ndarray:
    """Return the tuples (N, factors) with the ``count`` largest products of their σ, and all that tie with the last.

    Ties are kept together, so that baths which are alike are treated alike. With a tuple come all that have lower
    states, and those come first.
    """
    tuples, costs = np.zeros((1, 0), int), np.zeros(1)
    for sigma in sigmas:
        longer = np.add.outer(costs, -np.log(sigma))
        last = min(count, longer.size) - 1
        old, new = np.nonzero(longer <= np.partition(longer, last, axis=None)[last] + TIE)
        tuples, costs = np.c_[tuples[old], new], longer[old, new]
    return tuples[np.argsort(tuples.sum(1), kind="stable")]


def groups(tuples: np.ndarray, factor: int) -> list[np.ndarray]:
    """Return the numbers of the tuples that differ only in this factor, as an array (n, groups) for each size n."""
    order = np.lexsort((tuples[:, factor], *np.delete(tuples, factor, 1).T))
    firsts = np.flatnonzero(tuples[order, factor] == 0)
    sizes = np.diff(np.r_[firsts, len(order)])
    return [order[firsts[sizes == n] + np.arange(n)[:, None]] for n in np.unique(sizes)]


def lifted(matrices: Iterable[tuple[np.ndarray, np.ndarray]], count: int) -> "csr_array":
    """Return one matrix between all ``count`` tuples, from a G for each of the ``groups``. Its rows are the targets."""
    from scipy.sparse import csr_array

    values, targets, sources = [], [], []
    for G, members in matrices:
        j, k = np.nonzero(G)
        values.append(np.repeat(G[j, k], members.shape[1]))
        targets.append(members[k].ravel())
        sources.append(members[j].ravel())
    return csr_array((np.concatenate(values), (np.concatenate(targets), np.concatenate(sources))), (count, count))
