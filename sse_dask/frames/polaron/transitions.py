"""The transitions that H makes between sectors, with their Bohr frequencies. They say what a point asks of a memory."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from sse_dask.frames.moments import lindblad_rates
from sse_dask.memory.polaron.sectors import Sector
from sse_dask.propagation.polaron.liouvillian import Liouvillian

MOST_TRANSITIONS = 24  # kept for each of those times, the strongest first
SAME_FREQUENCY = 1e-9  # frequencies that differ by less than this share of the largest count as one


@dataclass(frozen=True)
class Transition:
    """A transition that H makes through a sector (a, b), from one of its eigenstates to another.

    To second order its rate is 2 · strength · Re ∫ W(τ) exp(−i · frequency · τ) dτ, which is the golden rule. W is the
    weight of a stay of length τ in that sector.
    """

    moment: int  # which of the Hamiltonians that were looked at
    sector: Sector
    frequency: float
    strength: float  # the squared matrix element
    dephasing: float  # the rate at which Lindblad terms destroy the coherence between the two states
    decay: float  # the rate at which they move population out of the two


def transitions(liouvillian: Liouvillian, H: np.ndarray, moment: int) -> list[Transition]:
    """Return the strongest transitions of one H.

    A weak bath leaves the Bohr frequencies of H as they are. A strong one suppresses the tunnelling, which leaves those
    of its blocks between equal eigenvalues of S. Both kinds are listed. Damping hides a memory's errors, so only
    the constant Lindblad terms count: a pulsed one may be off for most of the run.
    """
    level, collapse = liouvillian.level, liouvillian.system.collapse
    found = []
    for kept in (H, H * (level[:, None] == level)):
        energies, states = np.linalg.eigh(kept)
        frequencies = energies[:, None] - energies
        unit = SAME_FREQUENCY * (np.ptp(energies) or 1.0)
        _, first, line = np.unique(np.round(frequencies.ravel() / unit), return_index=True, return_inverse=True)
        decay, dephasing = lindblad_rates(collapse, states)
        for b, a in combinations(range(len(liouvillian.sectors.s)), 2):
            rows, columns = level == a, level == b
            block = H[np.ix_(rows, columns)]
            if not block.any():
                continue
            squares = np.abs(states[rows].conj().T @ block @ states[columns]).ravel() ** 2
            strengths = np.bincount(line, squares)
            strongest = np.argsort(-strengths, kind="stable")[:MOST_TRANSITIONS]
            for i in strongest[strengths[strongest] > SAME_FREQUENCY * strengths.max()]:
                members = (line == i) & (squares > SAME_FREQUENCY * strengths[i])
                rates = (float(rate.ravel()[members].min()) for rate in (dephasing, decay))
                found.append(Transition(moment, (a, b), frequencies.ravel()[first[i]], strengths[i], *rates))
    return sorted(found, key=lambda transition: -transition.strength)[:MOST_TRANSITIONS]
