"""The symmetry that reverses the operator of a single bath, as flipping all spins does without a bias."""

import numpy as np

from sse_dask.physics.models.conservation import constant_hamiltonian, lindbladian
from sse_dask.physics.models.eigenbasis import DiagonalSystem

ROUNDING = 1e-14  # of the largest entry. A bias that is smaller still could not act within the longest run


def reversal(system: DiagonalSystem) -> np.ndarray | None:
    """Return a Hermitian unitary that takes S to −S and changes neither H nor the Lindblad terms, if one is found."""
    ((_, s),) = system.felt_baths
    H, one = constant_hamiltonian(system), np.eye(len(s))
    rows, columns = np.nonzero(np.abs(s[:, None] + s) <= 1e-9 * np.abs(s).max())
    if not len(rows):
        return None
    units = one[rows, :, None] * one[columns, None, :]
    _, sigma, Vh = np.linalg.svd((H @ units - units @ H).reshape(len(units), -1).T, full_matrices=False)
    solutions = Vh[sigma <= ROUNDING * np.abs(H).max() * len(s)].conj()
    # Any Hermitian solution that has an inverse gives one. This one is near the plain exchange of the levels.
    guess = (rows + columns == len(s) - 1).astype(float)
    random = np.random.default_rng(len(s)).standard_normal((2, len(rows))).T @ [1, 1j]
    L = lindbladian(H, system.collapse)
    for trial in (guess, random):
        found = np.tensordot(solutions.conj() @ trial @ solutions, units, 1)
        values, vectors = np.linalg.eigh(found + found.conj().T)
        if np.abs(values).min() > 1e-3:
            unitary = vectors * np.sign(values) @ vectors.conj().T * units.any(0)
            mirror = np.kron(unitary, unitary.conj())
            if np.abs(mirror @ L - L @ mirror).max() <= 100 * ROUNDING * np.abs(L).max():
                return unitary
    return None
