"""The heat's meters in the polaron frame.

They are built from each bath's *field* X = tr_B(B ρ), which a sector's modes give as they give ρ. Then ⟨S B⟩ is
tr(S X), and a map L on the system changes it at the rate tr(S L X). The other baths do not, since they commute with S.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from sse_dask.physics.models.eigenbasis import DiagonalSystem
from sse_dask.propagation.meters import HeatMeters, merged_terms

if TYPE_CHECKING:
    from sse_dask.propagation.polaron.propagator import PolaronPropagator


def _changes(system: DiagonalSystem, S: np.ndarray) -> np.ndarray:
    """Return dS/dt in the Heisenberg picture, for each part of the generator. The bias commutes with S."""

    def losses(collapse: Iterable[np.ndarray]) -> np.ndarray:
        return sum((c.conj().T @ S @ c - (c.conj().T @ c @ S + S @ c.conj().T @ c) / 2 for c in collapse), 0j * S)

    turns = (1j * (H @ S - S @ H) for H in (system.tunnelling, *(term.operator for term in system.terms)))
    pulsed = (losses([term.operator]) for term in system.pulsed_dissipators)
    return np.array([losses(system.collapse), *turns, *pulsed, 0 * S])


def _rates(propagator: "PolaronPropagator", interaction: np.ndarray, merging: np.ndarray) -> np.ndarray:
    """Return the weights (baths, terms, size) that read how fast each term of the generator changes ⟨S B⟩."""
    liouvillian, jumps = propagator.liouvillian, propagator.jumps(propagator.liouvillian.transfers)
    of_modes = [pack @ interaction[:, numbers].T for pack, numbers in zip(propagator.pack, propagator.numbers)]
    rates = np.zeros((len(interaction), len(merging), propagator.size))
    for i, block in enumerate(propagator.blocks):
        own = propagator.unpack[i] * (block.rates + liouvillian.own_rate[i])
        rates[:, 0, propagator.numbers[i]] = (own @ of_modes[i]).real.T
    for transfer in liouvillian.transfers:
        if transfer.target[0] == transfer.target[1]:  # S reads only the populations
            numbers, unpack = propagator.source(transfer)
            moved = unpack @ (jumps[liouvillian.link(transfer)] @ of_modes[liouvillian.places[transfer.target][0]])
            rates[..., numbers] += (moved.T[:, None] * (merging[:, :-1] @ transfer.factors)[:, None]).real
    return rates


def heat_meters(propagator: "PolaronPropagator") -> HeatMeters:
    liouvillian, system = propagator.liouvillian, propagator.liouvillian.system
    merging, signals = merged_terms(system)
    if propagator.memory is None:
        nothing = np.zeros((0, len(signals), propagator.size))
        return HeatMeters(nothing[:, 0], nothing, nothing, signals)
    mu, s = np.array([bath.mu for bath, _ in system.felt_baths]), np.array([s for _, s in system.felt_baths])
    operators = np.array([[S, *np.tensordot(merging, _changes(system, S), 1)] for S in map(np.diag, s)])
    weights, fields = np.empty((*operators.shape[:2], propagator.size)), propagator.memory.fields
    for (a, b), block, numbers, unpack in zip(
        liouvillian.upper, propagator.blocks, propagator.numbers, propagator.unpack
    ):
        X = unpack @ (fields[liouvillian.sector((a, b))] - np.outer(block.readout, mu * (s[:, a] + s[:, b])))
        weights[..., numbers] = (2 - (a == b)) * (operators[:, :, b, a, None] * X.T[:, None]).real
    interaction, supply = weights[:, 0], weights[:, 1:]
    return HeatMeters(interaction, supply, supply - _rates(propagator, interaction, merging), signals)
