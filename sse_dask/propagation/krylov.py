"""The matrix of a linear map on the states that it reaches from some starts, which form a block Krylov space.

Over a long period most of a memory's modes die out, so the map over it has to be followed for only a few states.
"""

from collections.abc import Callable

import numpy as np

UNREACHED = 1e-12  # a part of a normalized state's image that is no larger is rounding


def _new_directions(rows: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Return orthonormal rows for what these have beyond an orthonormal basis."""
    _, sigma, directions = np.linalg.svd(rows - rows @ basis.T @ basis, full_matrices=False)
    new = directions[sigma > UNREACHED * max(np.abs(rows).max(), 1)][: basis.shape[1] - len(basis)]
    return np.linalg.qr((new - new @ basis.T @ basis).T)[0].T  # a second time, since the first has cancelled digits


def on_reachable_states(advance: Callable[[np.ndarray], np.ndarray], starts: np.ndarray) -> np.ndarray:
    """Return the matrix M with x M = advance(x) for all that becomes of the starts, and with 0 for the rest."""
    basis, images = starts[:0], starts[:0]
    new = _new_directions(starts, basis)
    while len(new):
        basis, images = np.vstack([basis, new]), np.vstack([images, last := advance(new)])
        new = _new_directions(last, basis) if np.isfinite(last).all() else new[:0]
    return basis.T @ images
