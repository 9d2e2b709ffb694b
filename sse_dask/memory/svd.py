"""The leading singular vectors of a matrix of weights, from a random sketch."""

import numpy as np

OVERSAMPLING = 16  # columns of the random sketch beyond the rank


def _orthonormal(columns: np.ndarray) -> np.ndarray:
    """Orthonormalize the columns with SciPy, since NumPy's QR keeps other threads waiting."""
    from scipy.linalg import qr

    return np.ascontiguousarray(qr(columns, mode="economic", check_finite=False)[0])


def leading_svd(matrix: np.ndarray, rank: int, random: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Return U, σ and V of the leading ``rank``, from a random sketch with one power iteration."""
    width = min(rank + OVERSAMPLING, *matrix.shape)
    rows = _orthonormal(matrix @ random.standard_normal((matrix.shape[1], width)).astype(matrix.dtype))
    columns = _orthonormal((rows.conj().T @ matrix).conj().T)
    U, sigma, Vh = np.linalg.svd(matrix @ columns, full_matrices=False)
    return U[:, :rank], sigma[:rank], columns @ Vh[:rank].conj().T
