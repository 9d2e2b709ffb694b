"""One or two very narrow lines, whose memory lasts for the whole run."""

import numpy as np

from tests.audit import draws, pulses, systems
from tests.audit.baths import Bath, Underdamped
from tests.audit.case import ask, correlation_arguments
from tests.audit.draws import chance, log_uniform
from tests.audit.oracles.diagonalization import Diagonalization

MOST_STATES = 700


def _line(rng):
    """Its g/ω0 is between 0.02 and 4."""
    omega_0 = log_uniform(rng, 0.1, 10) if chance(rng, 0.8) else 1.0
    lam = log_uniform(rng, 0.02, 4) * np.sqrt(2 * omega_0**3)
    return Underdamped(lam, omega_0 * log_uniform(rng, 1e-7, 1e-4), omega_0)


def _system(rng):
    """Settings are drawn until the Fock space of one is small enough."""
    count = 1 if chance(rng, 0.7) else 2
    while True:
        system = systems.random_system(rng, {"spin": 4, "dimer": 1, "custom": 1})
        parts = tuple(_line(rng) for _ in range(count))
        temperature = parts[0].omega_0 * draws.temperature(rng, 0.05, 15)
        system.baths = [(Bath(parts, temperature), system.S)]
        if count == 2 and system.kind == "dimer" and chance(rng, 0.7):
            system.baths = [(Bath((part,), temperature), S) for part, S in zip(parts, systems.SITES)]
        if chance(rng, 0.2):
            system.relax(rng)
        if system.size * np.prod(Diagonalization(system).fock_sizes()) <= MOST_STATES:
            return system, parts[0].omega_0


def draw(rng):
    system, omega_0 = _system(rng)
    end = log_uniform(rng, 1, 60) / np.sqrt(omega_0)
    if chance(rng, 0.2):
        system.delta_factor = pulses.square(rng, end)
    if chance(rng, 0.7):
        return ask(rng, "simulate", system, Diagonalization, times=draws.times(rng, end))
    return ask(rng, "correlation", system, Diagonalization, **correlation_arguments(rng, system, end, False))
