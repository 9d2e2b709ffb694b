"""Two warm baths whose operators do not commute, wherever the hierarchy is small."""

from dataclasses import replace

from tests.audit import draws, systems
from tests.audit.families import heom


def _system(rng, question, is_steady):
    while True:
        system = systems.random_system(rng, {"spin": 3, "custom": 1})
        operators = system.S, draws.hermitian(rng, system.size) / 2
        system.baths = [(heom.warm_bath(rng), S) for S in operators]
        if heom.is_small(system, question):
            return system


def draw(rng):
    case = heom.draw(rng, _system)
    return replace(case, method="histories") if case.method == "fields" else case  # the SSE refuses these
