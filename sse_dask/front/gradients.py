"""The work behind ``BathMemory.gradient``: reading its starts and targets, and keeping what its calls have in common."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sse_dask.physics.inputs.states import Matrix, density, state
from sse_dask.propagation import control
from sse_dask.propagation.interface import Propagator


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


@dataclass(frozen=True, eq=False)
class Controlled:
    """The propagators of a system whose first terms are controls, with the part of its start that each evolves."""

    parts: Sequence[tuple[Propagator, np.ndarray]]
    duration: float
    miss: float  # the error that the checks on exactly known paths reveal

    def gradient(
        self, amplitudes: np.ndarray, starts: np.ndarray | None, targets: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """Return the value and its derivative. Without ``starts``, the system's own is taken."""
        value, derivative = 0.0, np.zeros(amplitudes.shape)
        for propagator, own in self.parts:
            pairs = control.fewest_pairs(own[None] if starts is None else starts, targets)
            of_part = control.gradient(propagator, amplitudes, self.duration, *pairs)
            value, derivative = value + of_part[0], derivative + of_part[1]
        return value, derivative
