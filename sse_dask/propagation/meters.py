"""The linear functions of a state from which the heat of each bath follows.

A bath's interaction energy V = ⟨S B⟩ changes by dV/dt = R − J. The *current* J flows into the bath. The *supply* R is
what H, the Lindblad terms and the other baths add. J involves the bath's fastest states and their large rates, while R
does not, so the bath's gain is best taken as ∫ R dt − ΔV.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sse_dask.physics.models.eigenbasis import DiagonalSystem
from sse_dask.propagation.grid import signals


class HeatMeters(NamedTuple):
    """Weights w along the last axis, which read w · x from a real state x. Each term is multiplied by its signal."""

    interaction: np.ndarray  # (baths, size)
    supply: np.ndarray  # (baths, terms, size)
    current: np.ndarray  # (baths, terms, size)
    signals: np.ndarray  # (terms,): the number of each term's signal in ``all_signals``. The first is constant


def all_signals(system: DiagonalSystem, t: np.ndarray) -> np.ndarray:
    """Return the factors (*t.shape, parts) on the parts of the generator, with the bias last."""
    return np.concatenate([signals(system, t), system.drive.bias(t)[..., None]], -1)


def merged_terms(system: DiagonalSystem) -> tuple[np.ndarray, np.ndarray]:
    """Return the matrix (terms, parts) that adds all constant parts of the generator up, and each term's signal."""
    drive = system.drive
    is_constant = np.array(
        [
            True,
            drive.delta_factor is None,
            *(term.signal.is_constant for term in (*system.terms, *system.pulsed_dissipators)),
            replace(drive, delta_factor=None).is_constant,
        ]
    )
    varying = np.flatnonzero(~is_constant)
    constants = all_signals(system, np.array([0.0, 1.0]))[0] * is_constant
    return np.vstack([constants, np.eye(len(is_constant))[varying]]), np.r_[0, varying]
