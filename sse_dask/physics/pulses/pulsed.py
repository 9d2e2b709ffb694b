"""Read a time-dependent Hamiltonian, H(t) = H0 + Σ f(t) V, from a list or from QuTiP's ``QobjEvo``."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeGuard

import numpy as np

from sse_dask.errors import InputError
from sse_dask.physics.from_qutip import coefficients
from sse_dask.physics.inputs.functions import Rows, UserFunction, Vectorized
from sse_dask.physics.inputs.states import ROUNDING, Matrix, asymmetry, hermitian
from sse_dask.physics.pulses import waveforms
from sse_dask.physics.pulses.descriptions import pulse
from sse_dask.physics.pulses.waveforms import Curve, Waveform

CHECKED_TIMES = 1000  # the number of times at which H(t) is checked to be Hermitian
MATRIX_PROBES = 2**13  # fewer than for a pulse, since a function that returns the whole matrix is far slower

MatrixFunction = Callable[[float], object]


@dataclass(frozen=True)
class Pulsed:
    """A Hamiltonian H(t) = H0 + Σ f(t) V, where H0 is ``static`` and ``terms`` holds the pairs (V, f).

    As the user gives it, each f may be a complex callable and each V need not be Hermitian.
    """

    static: Matrix
    terms: tuple[tuple[Matrix, Waveform | UserFunction], ...]
    functions: tuple[MatrixFunction, ...] = ()  # further terms that give a whole matrix
    is_sampled: bool = field(default=False, compare=False)

    @property
    def array(self) -> np.ndarray:
        return self.static.array

    @property
    def waveforms(self) -> tuple[tuple[Matrix, Waveform], ...]:
        return tuple((operator, f) for operator, f in self.terms if isinstance(f, Rows | Curve))

    def plain(self) -> list[object]:
        return [self.static.plain(), *([operator.plain(), f.plain()] for operator, f in self.waveforms)]

    def sampled(self, start: float, end: float) -> "Pulsed":
        """Return the same H(t) from ``start`` to ``end``, with Hermitian operators and real waveforms only."""
        try:
            return self._sampled(start, end)
        except ValueError as error:
            raise InputError(f"model.hamiltonian {error}.") from error.__cause__

    def _sampled(self, start: float, end: float) -> "Pulsed":
        t = np.linspace(start, end, CHECKED_TIMES)
        terms: list[tuple[np.ndarray, Waveform]] = []
        for operator, f in self.terms:
            if isinstance(f, Rows | Curve):
                terms.append((operator.array, f))
                continue
            for part, factor in ((np.real, 1), (np.imag, 1j)):
                real_function = _part_of(f, part)
                if part is np.real or Vectorized(real_function)(t).any():
                    terms.append((factor * operator.array, waveforms.sample(real_function, end, start)))
        for function in self.functions:
            terms += _decompose(function, t)

        H = self.array + sum(waveforms.value_at(f, t)[:, None, None] * operator for operator, f in terms)
        H = np.broadcast_to(H, (len(t), *self.array.shape))
        mismatch = np.abs(H - H.conj().transpose(0, 2, 1)).max((1, 2))
        if mismatch.max() > ROUNDING * np.abs(H).max():
            worst = mismatch.argmax()
            raise ValueError(
                f"must be Hermitian, and at t = {t[worst]:.6g} {asymmetry(H[worst])}. For losses, use collapse"
            )
        return Pulsed(
            _hermitian_part(self.array), tuple((_hermitian_part(operator), f) for operator, f in terms), (), True
        )


def _hermitian_part(array: np.ndarray) -> Matrix:
    return Matrix((array + array.conj().T) / 2)


def _part_of(function: UserFunction, part: Callable[..., object]) -> UserFunction:
    return lambda t: part(function(t))


def _decompose(function: MatrixFunction, t: np.ndarray) -> list[tuple[np.ndarray, Waveform]]:
    """Write a matrix-valued function as Σ f(t) V, where the V are a basis of the space that its values span."""
    known: dict[float, np.ndarray] = {}

    def numbers(time: float) -> np.ndarray:
        if time not in known:
            known[time] = _value_at(function, float(time)).array.ravel().view(float)
        return known[time]

    probes = np.linspace(t[0], t[-1], MATRIX_PROBES + 1)
    _, sigma, directions = np.linalg.svd([numbers(time) for time in probes], full_matrices=False)
    terms: list[tuple[np.ndarray, Waveform]] = []
    for direction in directions[sigma > waveforms.ACCURACY * sigma[0]]:
        direction = direction * np.sign(direction[np.argmax(np.abs(direction) > 0.5 * np.abs(direction).max())])

        def coefficient(times: np.ndarray, direction: np.ndarray = direction) -> np.ndarray:
            return np.array([numbers(time) for time in np.ravel(times)]).dot(direction).reshape(np.shape(times))

        operator = direction.view(complex).reshape(round(np.sqrt(len(direction) / 2)), -1)
        terms.append((operator, waveforms.sample(coefficient, t[-1], t[0], MATRIX_PROBES)))
    return terms


def is_matrix(value: object) -> bool:
    if hasattr(value, "full") or isinstance(value, Mapping | Matrix | str | os.PathLike):
        return True
    try:
        return np.array(value, complex).ndim == 2
    except (TypeError, ValueError):
        return False


def _square(value: object) -> Matrix:
    matrix = Matrix(value)
    if matrix.array.ndim != 2:
        raise ValueError("must be made of square matrices")
    return matrix


def is_function(value: object) -> TypeGuard[UserFunction]:
    return callable(value) and not hasattr(value, "shape")  # a Qobj and a QobjEvo are callable too


def is_qobjevo(value: object) -> bool:
    return callable(value) and hasattr(value, "to_list")


def _is_single_term(value: Sequence[object]) -> bool:
    """Return whether this is [V, f] on its own, as QuTiP allows, and not a list of two terms."""
    if len(value) != 2 or not is_matrix(value[0]):
        return False
    return is_function(value[1]) or (isinstance(value[1], str) and coefficients.from_text(value[1]) is not None)


def _entries(value: Sequence[object]) -> Iterator[object]:
    """Yield each term as a matrix or a pair. Any QobjEvo among them is taken apart."""
    for entry in [value] if _is_single_term(value) else value:
        if is_qobjevo(entry):
            yield from coefficients.terms_of(entry)
        else:
            yield [coefficients.of_time_alone(entry), {}] if is_function(entry) else entry


def _value_at(function: MatrixFunction, t: float) -> Matrix:
    try:
        value = function(t)
    except Exception as error:
        raise ValueError(f"raised {error!r} at t = {t:.6g}") from error
    return _square(value)


def hamiltonian(value: object) -> Matrix | Pulsed:
    """Check a Hamiltonian in any form that ``CustomModel`` takes. A constant one is returned as a ``Matrix``."""
    if isinstance(value, Pulsed):
        return value
    if is_qobjevo(value) or is_function(value):
        value = [value]
    if is_matrix(value) or not isinstance(value, list | tuple) or not value:
        return hermitian(value)
    constants, terms, functions = [], [], []
    for entry in _entries(value):
        match entry:
            case _ if is_matrix(entry):
                constants.append(_square(entry).array)
            case [operator, complex() as factor] if is_matrix(operator):
                constants.append(factor * _square(operator).array)
            case [operator, f] if is_matrix(operator):
                try:
                    terms.append((_square(operator), pulse(f)))
                except ValueError as error:
                    raise ValueError(f"has a term [V, f] that {error}") from error.__cause__
            case [function, Mapping() as arguments] if is_function(function) or hasattr(function, "qobj"):
                functions.append(coefficients.with_arguments(function, arguments))
            case _:
                raise ValueError("must be a Hermitian matrix, or a list [H0, [V, f], ...] of matrices and their pulses")
    matrices = [*constants, *(operator.array for operator, _ in terms), *(_value_at(f, 0.0).array for f in functions)]
    if len({matrix.shape for matrix in matrices}) > 1:
        raise ValueError("must be made of matrices of one size")
    static = sum(constants, np.zeros_like(matrices[0]))
    return Pulsed(Matrix(static), tuple(terms), tuple(functions)) if terms or functions else hermitian(static)
