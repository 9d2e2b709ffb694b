"""Linear maps on Hermitian matrices, as sparse real matrices.

A Hermitian z is stored as the d² real numbers Re z + Im z, row by row. Their symmetric part is Re z, and the rest Im z.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from sse_dask.propagation.interface import Sandwich

if TYPE_CHECKING:
    from scipy.sparse import csr_array

NEGLIGIBLE = 1e-14  # of an operator's largest entry. A change of basis leaves such entries


def packed(z: np.ndarray) -> np.ndarray:
    """Return the numbers (..., d²) of matrices (..., d, d). The map is linear, and they are real for a Hermitian z."""
    return (((1 - 1j) * z + (1 + 1j) * np.swapaxes(z, -1, -2)) / 2).reshape(*z.shape[:-2], -1)


def unpacked(numbers: np.ndarray, levels: int) -> np.ndarray:
    x = numbers.reshape(*numbers.shape[:-1], levels, levels)
    return ((1 + 1j) * x + (1 - 1j) * np.swapaxes(x, -1, -2)) / 2


def superoperator(sandwiches: Iterable[Sandwich], levels: int) -> "csr_array":
    """Return the matrix of z → Σ A z B, which must keep z Hermitian. Its rows are the targets."""
    from scipy.sparse import csr_array

    targets, sources, values = [np.zeros(0, int)], [np.zeros(0, int)], [np.zeros(0)]
    for A, B in sandwiches:
        (a, c), (d, b) = (np.nonzero(np.abs(each) > NEGLIGIBLE * np.abs(each).max()) for each in (A, B))
        products = np.outer(A[a, c], B[d, b]).ravel()  # that take z[c, d] to [a, b]
        targets += 2 * [np.add.outer(levels * a, b).ravel()]
        sources += [np.add.outer(levels * c, d).ravel(), np.add.outer(c, levels * d).ravel()]
        values += [products.real, products.imag]
    real = csr_array((np.concatenate(values), (np.concatenate(targets), np.concatenate(sources))), 2 * (levels**2,))
    real.eliminate_zeros()
    return real


def commutator(H: np.ndarray) -> "csr_array":
    """Return the matrix of z → −i [H, z]."""
    one = np.eye(len(H))
    return superoperator([(-1j * H, one), (one, 1j * H)], len(H))


def anticommutator(S: np.ndarray) -> "csr_array":
    one = np.eye(len(S))
    return superoperator([(S, one), (one, S)], len(S))


def dissipator(collapse: Iterable[np.ndarray], levels: int) -> "csr_array":
    """Return the matrix of z → Σ c z c† − {c†c, z}/2."""
    one, sandwiches = np.eye(levels), []
    for c in collapse:
        sandwiches += [(c, c.conj().T), (-c.conj().T @ c / 2, one), (one, -c.conj().T @ c / 2)]
    return superoperator(sandwiches, levels)
