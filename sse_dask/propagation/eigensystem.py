"""The eigenvectors of a real generator, also where it is defective and has too few of them.

A cascade of equal decay rates makes it so. A small random change then separates the eigenvalues, at the price of an
error of its own size. The change spares the conserved quantities and the slow modes, and differs between a memory and
its cut, so the check of the rank measures it.
"""

from dataclasses import dataclass

import numpy as np

ILL_CONDITIONED = 1e9  # the size of the amplitudes of a random state, from which they lose too many digits
PERTURBATION = 1e-8  # relative to the defective modes' rate. The errors from it and from rounding are then alike
NOISE = 1e-15  # of the generator's largest entry: enough to separate eigenvalues that are equal to the last bit


@dataclass(frozen=True, eq=False)
class Eigensystem:
    """The eigenvalues and eigenvectors of a generator, with the means to expand a state in them."""

    values: np.ndarray
    vectors: np.ndarray  # in columns
    factors: tuple[np.ndarray, np.ndarray]  # the LU decomposition of the vectors
    conditions: np.ndarray  # of each mode: the size of its amplitude in a random state

    @classmethod
    def _plain(cls, matrix: np.ndarray, probe: np.ndarray) -> "Eigensystem":
        from scipy.linalg.lapack import zgetrf, zgetrs

        values, vectors = np.linalg.eig(matrix)
        factors = zgetrf(vectors)[:2]
        conditions = np.nan_to_num(np.abs(zgetrs(*factors, probe)[0]), nan=np.inf)
        return cls(values.astype(complex), vectors.astype(complex), factors, conditions)

    @classmethod
    def of(cls, matrix: np.ndarray) -> "Eigensystem":
        size = len(matrix)
        random = np.random.default_rng(size)
        probe = random.standard_normal(size)
        plain = cls._plain(matrix, probe)
        is_ill = plain.conditions > ILL_CONDITIONED
        if not is_ill.any():
            return plain
        noise = NOISE * np.abs(matrix).max()
        rate = max(np.median(np.abs(plain.values[is_ill].real)), noise)
        fast_part = np.linalg.solve(rate * np.eye(size) - matrix, matrix)  # about −1 on faster modes, 0 on slower ones
        first, second = random.standard_normal((2, size, size)) / np.sqrt(size)
        changed = cls._plain(matrix + PERTURBATION * rate * fast_part @ first @ fast_part + noise * second, probe)
        return min(plain, changed, key=lambda found: found.conditions.max())

    def amplitudes(self, states: np.ndarray) -> np.ndarray:
        from scipy.linalg.lapack import zgetrs

        return zgetrs(*self.factors, states)[0]

    def weights(self, of_modes: np.ndarray) -> np.ndarray:
        """Return the columns whose product with each eigenvector is its row of ``of_modes``."""
        from scipy.linalg.lapack import zgetrs

        return zgetrs(*self.factors, of_modes, trans=1)[0]
