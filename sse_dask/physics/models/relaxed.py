"""The parts of a start in which the operator of every relaxed bath has a definite value."""

import numpy as np

from sse_dask.errors import InputError
from sse_dask.physics.inputs.states import ROUNDING
from sse_dask.physics.models.system import System

NO_DEFINITE_VALUE = (
    'bath.start is "relaxed", which needs a definite value of its operator S to relax to, but the '
    "initial state has coherence between different values."
)
UNOCCUPIED = 1e-13


def relaxed_parts(system: System) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return each part of ρ with the values around which the ``felt_baths`` start. An unshifted bath has 0."""
    felt = system.felt_baths
    relaxed = [(number, S) for number, (bath, S) in enumerate(felt) if bath.is_relaxed]
    parts = [(np.zeros(len(felt)), system.rho)]
    for number, S in relaxed:
        values, vectors = np.linalg.eigh(S)
        gaps = np.flatnonzero(np.diff(values) > ROUNDING * np.abs(values).max()) + 1
        spaces = [(values[first], V @ V.conj().T) for first, V in zip([0, *gaps], np.split(vectors, gaps, axis=1))]
        parts = [
            (np.where(np.arange(len(felt)) == number, value, before), P @ rho @ P)
            for before, rho in parts
            for value, P in spaces
            if np.trace(P @ rho).real > UNOCCUPIED
        ]
    is_sharp = all(
        np.abs(S @ rho - values[number] * rho).max() <= ROUNDING * np.abs(S).max()
        for values, rho in parts
        for number, S in relaxed
    )
    if not is_sharp or np.abs(sum(rho for _, rho in parts) - system.rho).max() > ROUNDING:
        raise InputError(NO_DEFINITE_VALUE)
    return parts
