"""Weak coupling over the long times that it takes to relax."""

import numpy as np

from tests.audit import draws, systems
from tests.audit.baths import Bath, random_parts
from tests.audit.case import ask
from tests.audit.draws import chance, log_uniform, pick
from tests.audit.oracles.davies import Davies

QUESTIONS = {"simulate": 5, "steady_state": 2, "correlation": 1, "spectrum": 2}


def setting(rng, alpha):
    """Settings are drawn until one has distinct Bohr frequencies and relaxes through single quanta."""
    while True:
        system = systems.random_system(rng, {"spin": 2, "custom": 1})
        parts = random_parts(rng, alpha, log_uniform(rng, 0.3, 300))
        system.baths = [(Bath(parts, draws.temperature(rng, 0.02, 30)), system.S)]
        if chance(rng, 0.15):
            system.relax(rng)
        oracle = Davies(system)
        if oracle.gap > 0.1 and oracle.relaxation_rate > 1e-3 * alpha and oracle.slip < 1e3 * alpha:
            return system, oracle


def arguments(rng, question, system, oracle):
    if question == "steady_state":
        return {}
    times = draws.times(rng, log_uniform(rng, 0.01, 10) / oracle.relaxation_rate)
    if question == "simulate":
        return {"times": times}
    a, b = draws.operator_pair(rng, system.size)
    if question == "correlation":
        return {"a": a, "b": b, "wait": "steady", "times": times}
    while abs(oracle.weights(a, b)).max() < 0.01:
        a, b = draws.operator_pair(rng, system.size)
    lifetimes = oracle.lifetimes()[0]
    line = np.argmax(abs(oracle.weights(a, b)) * lifetimes)
    found = [(oracle.rates.imag[oracle.is_off][line], 1 / lifetimes[line])]
    if oracle.bath.s >= 1 and chance(rng, 0.3):
        found.append((0.0, oracle.relaxation_rate))
    grids = [draws.frequencies(rng, at, width, np.clip(0.03 * oracle.gap / width, 1, 300)) for at, width in found]
    return {"a": a, "b": b, "frequencies": np.unique(np.concatenate(grids))}


def draw(rng):
    question = pick(rng, QUESTIONS)
    system, oracle = setting(rng, log_uniform(rng, 1e-9, 1e-4))
    return ask(rng, question, system, Davies, **arguments(rng, question, system, oracle))
