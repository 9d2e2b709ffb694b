"""Whether a system is weakly damped, and the golden rule's estimate of the time in which it then relaxes."""

import numpy as np

from sse_dask.frames.moments import hamiltonians
from sse_dask.physics.inputs.states import ROUNDING
from sse_dask.physics.models.rates import mixing_rate
from sse_dask.physics.models.system import System
from sse_dask.propagation.lab.terminator import MANY_RADIANS, WEAK


def is_weak_at(system: System, t: np.ndarray) -> bool:
    return all(np.ptp(np.linalg.eigvalsh(S)) ** 2 * np.abs(bath.q(t)).max() < WEAK for bath, S in system.felt_baths)


def is_weak(system: System, end: float) -> bool:
    """Return whether the system turns many times, while its baths hardly act within one turn.

    The polaron frame's rates have an error that does not fall with the coupling, and that adds up over the turns.
    """
    rate = mixing_rate(system, end if np.isfinite(end) else 1.0)
    return rate > 0 and rate * end >= MANY_RADIANS and is_weak_at(system, 2 * np.pi / rate * np.array([0.03, 0.3, 1]))


def slowest_rate(system: System) -> float:
    """Return the gap of Pauli's master equation for a constant H, or 0 if that does not hold or has no gap."""
    bare, felt = system.bare, system.felt_baths
    energies, states = np.linalg.eigh(hamiltonians(bare, 1.0)[0])
    if np.diff(energies).min() <= ROUNDING * np.ptp(energies) or not all(bath.is_diagonal for bath, _ in felt):
        return 0.0
    is_jump = ~np.eye(len(energies), dtype=bool)
    released, rates = (energies - energies[:, None])[is_jump], np.zeros(is_jump.shape)
    for bath, S in felt:
        rates[is_jump] += (
            bath.power_spectrum(released) * np.abs(states.conj().T @ bare.from_plain(S) @ states)[is_jump] ** 2
        )
    for c in bare.collapse:
        rates[is_jump] += np.abs(states.conj().T @ c @ states)[is_jump] ** 2
    decays = np.sort(np.abs(np.linalg.eigvals(rates - np.diag(rates.sum(0))).real))
    return float(decays[1]) if decays[1] > ROUNDING * decays[-1] else 0.0
