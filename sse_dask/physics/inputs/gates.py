"""Read a gate and the levels that it acts on, and get its fidelity, leakage and Choi matrix from a dynamical map.

A map is an array Λ[row, col, row_in, col_in], which is the element [row, col] of what |row_in⟩⟨col_in| becomes.
"""

import numpy as np

from sse_dask import limits
from sse_dask.errors import InputError
from sse_dask.physics.inputs.states import ROUNDING, Matrix, operator
from sse_dask.physics.inputs.values import is_sequence, whole

NEARLY_UNITARY = 10 * ROUNDING


def _is_unitary(U: np.ndarray) -> bool:
    return bool(np.abs(U.conj().T @ U - np.eye(len(U))).max() <= NEARLY_UNITARY)


def unitary(value: object) -> Matrix:
    gate = operator(value)
    if not _is_unitary(gate.array):
        raise ValueError("must be a unitary matrix")
    return gate


def level_numbers(value: object) -> tuple[int, ...]:
    try:
        levels = tuple(whole(entry, least=0, most=limits.LEVELS) for entry in value) if is_sequence(value) else ()
    except ValueError:
        levels = ()
    if not levels or len(set(levels)) < len(levels):
        raise ValueError("must list distinct levels by their numbers, counting from 0")
    return levels


def checked_subspace(subspace: tuple[int, ...], levels: int) -> list[int]:
    if max(subspace) >= levels:
        raise InputError(f"The subspace has the level {max(subspace)}, but the system's are 0 to {levels - 1}.")
    return list(subspace)


def on_subspace(gate: np.ndarray, subspace: tuple[int, ...] | None, levels: int) -> tuple[np.ndarray, list[int]]:
    """Return the gate on its own levels, and their numbers. By default those are the system's first."""
    if len(gate) > levels:
        raise InputError(f"The gate has {len(gate)} levels, but the system has {levels}.")
    numbers = checked_subspace(subspace or tuple(range(len(gate))), levels)
    if len(gate) == len(numbers):
        return gate, numbers
    if len(gate) < levels:
        raise InputError(
            f"The gate has {len(gate)} levels, but the subspace has {len(numbers)} and the system {levels}."
        )
    if not _is_unitary(within := gate[np.ix_(numbers, numbers)]):
        raise InputError(f"The gate leads out of the subspace of the levels {numbers}.")
    return within, numbers


def fidelity_weights(gate: np.ndarray, subspace: list[int], levels: int) -> np.ndarray:
    """Return the W for which Σ W Λ is the mean of ⟨ψ|U† Λ(|ψ⟩⟨ψ|) U|ψ⟩ over all pure states of the subspace."""
    inside, size = np.eye(levels)[:, subspace], len(subspace)
    U, P = inside @ gate @ inside.T, inside @ inside.T
    return (np.einsum("ri,cj->rcij", U.conj(), U) + np.multiply.outer(P, P)) / (size * (size + 1))


def leakage_weights(subspace: list[int], levels: int) -> np.ndarray:
    """Return the W for which Σ W Λ is the mean population that leaves the subspace."""
    P = np.diag(np.isin(np.arange(levels), subspace).astype(float))
    return np.multiply.outer(np.eye(levels) - P, P) / len(subspace)


def choi_matrix(entries: np.ndarray) -> np.ndarray:
    """Return Σ |i⟩⟨j| ⊗ Λ(|i⟩⟨j|) as (..., d², d²), for maps (..., row, col, row_in, col_in)."""
    size = entries.shape[-1] ** 2
    return np.einsum("...rcij->...irjc", entries).reshape(*entries.shape[:-4], size, size)
