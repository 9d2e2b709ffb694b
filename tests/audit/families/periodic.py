"""Periodic states under a cosine or a train of square pulses, with periods from 10⁻³ to 10³."""

import numpy as np

from tests.audit import pulses
from tests.audit.draws import chance, log_uniform, pick
from tests.audit.families import settings
from tests.audit.oracles.heom import Heom, Hierarchy

MOST_UNKNOWNS = 850  # of the hierarchy, which leaves out a dimer with a bath


def _system(rng):
    while True:
        system = settings.warm_system(rng, 2)
        if len(Hierarchy(system, is_fine=True).members()) * system.size**2 <= MOST_UNKNOWNS:
            return system


def draw(rng):
    system = _system(rng)
    period = log_uniform(rng, 0.5, 20) if chance(rng, 0.65) else log_uniform(rng, 1e-3, 1e3)
    name = pick(rng, {"delta_factor": 1, "epsilon": 2})
    if chance(rng, 0.5):
        on, off = period * np.sort(rng.uniform(0, 1, 2))
        base, height = float(name == "delta_factor"), log_uniform(rng, 0.1, 3) * max(1, 1 / period)
        pulse = pulses.Rows(np.array([(on, base), (on, base + height), (off, base + height), (off, base)]))
    else:
        frequency = 2 * np.pi / period * pick(rng, {1: 4, 2: 1})
        pulse = pulses.Cosine(frequency * log_uniform(rng, 0.05, 3), frequency)
        name = name if period < 20 else "epsilon"  # since so weak a Δ would all but freeze the system
    setattr(system, name, pulse)
    points = pick(rng, {None: 1, 2: 1, int(rng.integers(3, 20)): 3})
    return settings.ask_in_a_frame(rng, "steady_state", system, Heom, period=period, points=points)
