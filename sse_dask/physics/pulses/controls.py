"""Read the inputs of optimal control: the operators, their piecewise constant amplitudes, and bounds on those."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from sse_dask import limits
from sse_dask.physics.inputs.states import Matrix, hermitian
from sse_dask.physics.inputs.values import LARGEST, checked_entry, is_sequence, real
from sse_dask.physics.pulses.pulsed import is_matrix

Bounds = tuple[tuple[float, float], ...]  # the lowest and the highest amplitude, for all controls or for each


def control_operators(value: object) -> tuple[Matrix, ...]:
    """Check a list of Hermitian operators. One on its own is a list of one."""
    entries = [value] if is_matrix(value) or not is_sequence(value) else list(value)
    if not entries:
        raise ValueError("must hold at least one operator")
    return tuple(checked_entry(number, hermitian, entry) for number, entry in enumerate(entries))


def amplitude_array(value: Any) -> np.ndarray:
    """Check real amplitudes, and return them with at least the two axes (controls, slices)."""
    if isinstance(value, str | os.PathLike | Mapping):
        raise ValueError("must be an array of numbers, with a row for each control")
    try:
        array = np.array(value, complex, ndmin=2)
    except (TypeError, ValueError, OverflowError):
        raise ValueError("must be an array of numbers, with a row of equal length for each control") from None
    if array.imag.any():
        raise ValueError("must be real. Give the two quadratures of a complex pulse as two controls")
    if not array.size or not (np.abs(array.real) <= LARGEST).all():
        raise ValueError("must hold at least one number, and only finite ones")
    if array.shape[-1] > limits.SLICES:
        raise ValueError(f"must have at most {limits.SLICES:,} slices")
    return array.real + 0.0


def shape_mismatch(amplitudes: np.ndarray, controls: int) -> str:
    """Return a clause that says why these amplitudes do not suit so many controls, or "" if they do."""
    if amplitudes.shape[-2] == controls:
        return ""
    hint = " Transpose it." if amplitudes.shape[-1] == controls else ""
    return (
        f"has the shape {amplitudes.shape}, but it needs a row of slices for each of the {controls} control(s).{hint}"
    )


def _bound(value: Any, missing: float) -> float:
    is_open = value is None or (isinstance(value, float | np.floating) and value == missing)
    return missing if is_open else real(value)


def amplitude_bounds(value: Any) -> Bounds:
    """Check bounds: the largest size, a pair (low, high), or a pair for each control. None or ±inf sets no bound."""
    entries: list[Any] = list(value) if is_sequence(value) else [-_bound(value, np.inf), value]
    pairs = (
        [list(entry) if is_sequence(entry) else [] for entry in entries]
        if any(map(is_sequence, entries))
        else [entries]
    )
    if any(len(pair) != 2 for pair in pairs):
        raise ValueError("must be a number, a pair (low, high), or a list with one such pair for each control")
    bounds = tuple((_bound(low, -np.inf), _bound(high, np.inf)) for low, high in pairs)
    if any(low > high for low, high in bounds):
        raise ValueError("must not have a lower bound above the upper one")
    return bounds
