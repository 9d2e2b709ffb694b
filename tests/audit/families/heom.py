"""Warm Drude and underdamped baths with losses and pulses, wherever the hierarchy is small."""

import numpy as np

from tests.audit import draws, pulses, systems
from tests.audit.baths import Bath, random_parts
from tests.audit.case import ask, correlation_arguments
from tests.audit.draws import chance, log_uniform, pick
from tests.audit.oracles.heom import Heom, Hierarchy

QUESTIONS = {"simulate": 4, "steady_state": 2, "correlation": 2, "spectrum": 2}
MOST_UNKNOWNS = {"steady_state": 8000, "spectrum": 3000, "simulate": 2400, "correlation": 2400}


def warm_bath(rng):
    frequency = log_uniform(rng, 0.1, 20)
    parts = random_parts(rng, log_uniform(rng, 1e-3, 2), frequency, 0.05, {"drude": 3, "underdamped": 2, "sum": 1})
    return Bath(parts, max(frequency, 2) * log_uniform(rng, 0.15, 10))


def is_small(system, question):
    hierarchy = Hierarchy(system, is_fine=True)
    is_shallow = hierarchy.depth < (30 if hierarchy.slow < 3 else 10)
    # Beside a pole of J, a pole of the Bose function has a large weight, and two of it in a member are too few.
    poles = hierarchy.terms[hierarchy.slow :]
    are_weak = sum(np.ptp(np.linalg.eigvalsh(S)) ** 2 * abs(c / nu**2) for nu, c, _, S in poles) < 0.2
    return are_weak and is_shallow and len(hierarchy.members()) * system.size**2 <= MOST_UNKNOWNS[question]


def _system(rng, question, is_steady):
    """Baths are drawn until the hierarchy is small. For a steady state, no symmetry may conserve anything."""
    system = systems.random_system(rng, {"spin": 4, "dimer": 1, "custom": 1})
    while is_steady and system.energies.get("delta2") == 1:
        system = systems.random_system(rng, {"dimer": 1})
    operators = [system.S]
    if chance(rng, 0.4 if system.kind == "dimer" else 0.1):
        operators = systems.SITES if system.kind == "dimer" else [system.S] * 2
    while not (system.baths and is_small(system, question)):
        system.baths = [(warm_bath(rng), S) for S in operators]
    if chance(rng, 0.4):
        jump = draws.matrix(rng, system.size) if chance(rng, 0.5) else np.eye(system.size, k=-1)
        system.collapse = [np.sqrt(log_uniform(rng, 1e-4, 1)) * jump]
    if chance(rng, 0.2):
        system.relax(rng)
    return system


def draw(rng, draw_system=_system):
    question = pick(rng, QUESTIONS)
    is_pulsed = question in ("simulate", "correlation") and chance(rng, 0.45)
    system = draw_system(rng, question, is_steady=question != "simulate" and not is_pulsed)
    if question == "steady_state":
        return ask(rng, question, system, Heom)
    if question == "spectrum":
        a, b = draws.operator_pair(rng, system.size)
        energies = np.linalg.eigvalsh(system.H())
        grid = np.linspace(-1, 1, 2 * rng.integers(1, 8) + 1) * np.ptp(energies) * log_uniform(rng, 0.5, 4)
        return ask(rng, question, system, Heom, a=a, b=b, frequencies=np.union1d(grid, energies[:, None] - energies))
    end = log_uniform(rng, 0.3, 40)
    if is_pulsed:
        setattr(system, pick(rng, {"delta_factor": 3, "epsilon": 2}), pulses.any_shape(rng, end))
    if question == "simulate":
        return ask(rng, question, system, Heom, times=draws.times(rng, end))
    return ask(rng, question, system, Heom, **correlation_arguments(rng, system, end, not is_pulsed))
