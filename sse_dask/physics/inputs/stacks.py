"""Read the starts and the targets of a gradient, which are one matrix each or several."""

from typing import Any

import numpy as np

from sse_dask.physics.inputs.states import Matrix, density, state


def is_stack(value: Any) -> bool:
    """Return whether this lists several matrices, as a three-dimensional array or as QuTiP objects."""
    if isinstance(value, list | tuple) and value and all(hasattr(entry, "full") for entry in value):
        return True
    try:
        return not hasattr(value, "full") and np.ndim(value) == 3
    except ValueError:
        return False


def matrices(value: Any) -> np.ndarray:
    """Check one matrix or several, and return them as (pairs, d, d). A state vector stands for its projector."""
    found = [Matrix(entry).array for entry in (value if is_stack(value) else [value])]
    found = [density(state(entry).array) if entry.ndim == 1 else entry for entry in found]  # type: ignore[union-attr]
    if len({entry.shape for entry in found}) != 1:
        raise ValueError("must hold at least one matrix, and all of one size")
    return np.array(found)
