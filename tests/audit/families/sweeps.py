"""Landau-Zener sweeps at T = 0, in units where the speed is 1. The tunnelling is switched on and off smoothly."""

import numpy as np

from tests.audit import draws, systems
from tests.audit.baths import Bath, random_parts
from tests.audit.case import ask
from tests.audit.draws import chance, log_uniform, signed
from tests.audit.oracles import quadrature
from tests.audit.oracles.survival import MARGIN, Survival, weight_above
from tests.audit.pulses import Window

SWITCH = 5.5  # from the middle of a switch to the end of the run, where the tunnelling has fallen to 2e-8
ENERGIES = np.linspace(0, 50, 26)  # that the bath may take up. More would make the sweep long


def _system(rng):
    """Settings are drawn until a short sweep covers all but 1e-5 of the weight of the crossings."""
    delta = np.sqrt(2 / np.pi * log_uniform(rng, 0.02, 5))
    is_spin = chance(rng, 0.8)
    while True:
        system = systems.spin(delta)
        if not is_spin:
            system = systems.dimer(delta / np.sqrt(2), delta * rng.choice([0.5**0.5, 0.4]), signed(rng, 0.03, 2))
        bath = Bath(random_parts(rng, log_uniform(rng, 1e-4, 1.5), log_uniform(rng, 0.03, 30)), is_relaxed=True)
        system.baths = [(bath, system.S)]
        enough = ENERGIES[weight_above(bath, system.size // 2, ENERGIES) < 1e-5]
        if len(enough) and quadrature.mu(bath) < 10:
            return system, enough[0]


def draw(rng):
    system, energy = _system(rng)
    system.ramp = 1.0 if chance(rng, 0.7) else -1.0
    system.rho = draws.level(system.size, 0 if system.ramp > 0 else -1)
    oracle = Survival(system)
    before = SWITCH + MARGIN + oracle.spread() + log_uniform(rng, 0.1, 10)
    off = before + oracle.spread() + energy + MARGIN
    system.bias, system.delta_factor = -system.ramp * before, Window(SWITCH, off, np.sqrt(2))
    relaxed = system.baths
    if chance(rng, 0.7):
        system.baths = [(Bath(oracle.bath.parts), system.S)]
        if Survival(system).unrest() > 3e-5:
            system.baths = relaxed
    return ask(rng, "simulate", system, Survival, times=draws.times(rng, off + SWITCH))
