"""Read initial states and operators as users give them: as labels, arrays, QuTiP objects or files."""

import os
from collections.abc import Mapping
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from sse_dask.paths import PathName
from sse_dask.physics.inputs.values import choice, is_sequence
from sse_dask.tables.matrices import read_matrix

_R = np.sqrt(0.5)
SPIN_STATES = {
    "+z": (1, 0),
    "-z": (0, 1),
    "+x": (_R, _R),
    "-x": (_R, -_R),
    "+y": (_R, 1j * _R),
    "-y": (_R, -1j * _R),
}
PAIR_STATES = {"T+": (1, 0, 0, 0), "T0": (0, _R, _R, 0), "T-": (0, 0, 0, 1), "S": (0, _R, -_R, 0)}
ROUNDING = 1e-6  # how far a typed number may be from making a state or a Hermitian matrix


class Qobj(Protocol):
    def full(self) -> np.ndarray: ...


def _refuse_superoperator(value: object) -> None:
    """Refuse what QuTiP marks as part of Liouville space, where a spin's arrays have the shape of a dimer's."""
    kind = getattr(value, "type", None) if hasattr(value, "full") else None
    if kind == "super":
        raise ValueError(
            "is a superoperator, and an operator on the system's states is needed. In place of a Liouvillian or of "
            "lindblad_dissipator(c), give H and collapse=[c]"
        )
    if kind in ("operator-ket", "operator-bra"):
        raise ValueError("is a vectorized operator. Give the operator itself, from qutip.vector_to_operator")


def _file_named_by(value: object) -> PathName | None:
    """Return the path in a path or in {file = path}, and None for anything else."""
    if isinstance(value, Mapping) and [str(key).lower() for key in value] == ["file"]:
        (value,) = value.values()
    return value if isinstance(value, str | os.PathLike) else None


class Matrix:
    """A read-only complex vector or square matrix that compares by value."""

    array: np.ndarray

    def __init__(self, value: object) -> None:
        _refuse_superoperator(value)
        if (path := _file_named_by(value)) is not None:
            value = read_matrix(path)
        try:
            if isinstance(value, Matrix):
                value = value.array
            elif isinstance(value, Mapping):
                value = np.array(value["re"], float) + 1j * np.array(value.get("im", 0), float)
            elif hasattr(value, "full"):
                value = value.full()
            array = np.array(value, complex)
        except (KeyError, TypeError, ValueError, OverflowError):
            raise ValueError("must be an array of numbers, a QuTiP object, a file, or a table with re and im") from None
        if array.ndim == 2 and array.shape[1] == 1:
            array = array[:, 0]
        if array.ndim not in (1, 2) or array.shape[0] != array.shape[-1] or not array.size:
            raise ValueError(f"must be a vector or a square matrix, not of shape {array.shape}")
        if not np.isfinite(array).all():
            raise ValueError("must be finite")
        array.flags.writeable = False
        self.array = array

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Matrix) and np.array_equal(self.array, other.array)

    def __hash__(self) -> int:
        return hash((self.array + 0).tobytes())  # adding 0 turns -0.0 into 0.0

    def __repr__(self) -> str:
        return f"Matrix({self.array.tolist()})"

    def plain(self) -> dict[str, list]:
        return {"re": (self.array.real + 0).tolist(), "im": (self.array.imag + 0).tolist()}


MatrixLike = ArrayLike | Qobj | PathName | Mapping[str, ArrayLike] | Matrix  # as given
State = str | tuple[str, ...] | Matrix  # as checked: a state's name, a label for each spin, or an array


def asymmetry(array: np.ndarray) -> str:
    """Return a clause that names the element which is furthest from that of a Hermitian matrix.

    >>> asymmetry(np.array([[0, 2], [0.5, 0]]))
    'its element [0, 1] is 2 while [1, 0] is 0.5, counting from 0'
    """

    def shown(number: complex) -> str:
        return f"{number if number.imag else number.real:.7g}"

    i, j = divmod(int(np.abs(array - array.conj().T).argmax()), len(array))
    mirrored = "and not real" if i == j else f"while [{j}, {i}] is {shown(array[j, i])}"
    return f"its element [{i}, {j}] is {shown(array[i, j])} {mirrored}, counting from 0"


def is_hermitian(array: np.ndarray) -> bool:
    """Return whether a square matrix is Hermitian as nearly as typed numbers can make it."""
    return bool(abs(array - array.conj().T).max() <= ROUNDING * abs(array).max())


def hermitian(value: object) -> Matrix:
    matrix = Matrix(value)
    array = matrix.array
    if array.ndim != 2:
        raise ValueError("must be a Hermitian matrix, and is a vector")
    if not is_hermitian(array):
        raise ValueError(f"must be a Hermitian matrix, and {asymmetry(array)}")
    return matrix


def operator(value: object) -> Matrix:
    if hasattr(value, "to_list"):
        raise ValueError("must be constant, and not a QobjEvo")
    matrix = Matrix(value)
    if matrix.array.ndim != 2:
        raise ValueError("must be a square matrix")
    return matrix


def is_state_label(value: object) -> bool:
    """Return whether this is text that names a state. The name of a file has a dot or a slash."""
    return isinstance(value, str) and not any(mark in value for mark in "./\\")


def state(value: object) -> State:
    """Check an initial state: a name, a label for each spin, a normalized vector or a density matrix."""
    if is_state_label(value):
        return choice(value, among=[*SPIN_STATES, *PAIR_STATES, "ground"])
    entries = list(value) if is_sequence(value) and not hasattr(value, "full") else []
    if len(entries) == 1 and isinstance(entries[0], str):  # ["T+"] means "T+"
        name = choice(entries[0], among=[*SPIN_STATES, *PAIR_STATES, "ground"])
        return (name,) if name in SPIN_STATES else name
    if any(isinstance(entry, str) for entry in entries):
        return tuple(choice(entry, among=SPIN_STATES) for entry in entries)
    matrix = Matrix(value)
    if matrix.array.ndim == 1:
        norm = np.linalg.norm(matrix.array)
        if abs(norm - 1) > ROUNDING:
            raise ValueError(f"must have norm 1, not {norm:.7g}")
        return matrix
    weights = np.linalg.eigvalsh(hermitian(matrix).array)
    if abs(weights.sum() - 1) > ROUNDING:
        raise ValueError(f"must have trace 1, not {weights.sum():.7g}")
    if weights[0] < -ROUNDING:
        raise ValueError(f"must be positive, and has the eigenvalue {weights[0]:.3g}")
    return matrix


def density(vector_or_matrix: ArrayLike) -> np.ndarray:
    """Return the density matrix of a state vector, or make a given one exactly Hermitian with trace 1."""
    array = np.asarray(vector_or_matrix, complex)
    rho = np.outer(array, array.conj()) if array.ndim == 1 else (array + array.conj().T) / 2
    return rho / np.trace(rho).real


def hermitian_basis(vectors: np.ndarray) -> np.ndarray:
    """Return k² Hermitian matrices that are orthonormal under the trace, and span those of k real orthonormal rows."""
    units = np.einsum("ia,jb->ijab", vectors, vectors).reshape(-1, vectors.shape[1], vectors.shape[1])
    return ((1 + 1j) * units + (1 - 1j) * units.swapaxes(1, 2)) / 2
