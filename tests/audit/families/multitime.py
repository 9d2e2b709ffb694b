"""Correlations of up to three steps from any side, and g²."""

import numpy as np

from tests.audit import draws
from tests.audit.draws import chance, log_uniform, pick
from tests.audit.families import dephasing, lindblad, modes, settings
from tests.audit.oracles.heom import Heom

SIDES = {"left": 1, "right": 1, "commutator": 1, "both": 1}
FAINTEST = 1e-5  # the least ⟨a†a⟩ for which g² is asked


def _setting(rng):
    """A system, its oracle, the wait, and the time that the delays take together."""
    source = pick(rng, {None: 5, dephasing: 2, lindblad: 1.5, modes: 1})
    if source is not None:
        case = settings.borrowed(rng, source, "correlation")
        return case.system, case.oracle, case.arguments["wait"], case.arguments["times"][-1]
    system, end = settings.warm_system(rng), log_uniform(rng, 0.3, 15)
    wait = pick(rng, {0.0: 1, end * log_uniform(rng, 0.02, 1): 3, "steady": 3})
    if wait != "steady":
        settings.perhaps_drive(rng, system, end + wait)
    if len(system.baths) == 1 and chance(rng, 0.2):
        system.relax(rng)
    return system, Heom, wait, end


def _delay(rng, longest, most):
    """Zero, a number, or a list of up to ``most`` that may begin with zero."""
    kind = pick(rng, {"zero": 1, "number": 2, "list": 4})
    if kind != "list":
        return 0.0 if kind == "zero" else longest * log_uniform(rng, 0.1, 1)
    least = pick(rng, {0.05: 3, 1e-7: 1})
    inner = [*[0.0] * rng.integers(2), *longest * log_uniform(rng, least, 1, rng.integers(most - 1))]
    return np.unique([*inner, longest])


def _g2(rng):
    """Settings are drawn until one emits at all times."""
    while True:
        system, oracle, wait, end = _setting(rng)
        a, times = draws.operator_pair(rng, system.size)[1], draws.times(rng, end)
        emitted, _ = oracle(system).multitime([(np.eye(len(a)), "left")], a.conj().T @ a, [np.union1d(0, times)], wait)
        if emitted.real.min() > FAINTEST:
            return settings.ask_in_a_frame(rng, "g2", system, oracle, a=a, times=times, wait=wait)


def draw(rng):
    if chance(rng, 0.3):
        return _g2(rng)
    system, oracle, wait, end = _setting(rng)
    count = pick(rng, {1: 1, 2: 3, 3: 2})
    steps = [(draws.operator_pair(rng, system.size)[1], pick(rng, SIDES)) for _ in range(count)]
    delays = [_delay(rng, end / count, 3 if later else 6) for later in reversed(range(count))]
    arguments = {"steps": steps, "measured": draws.matrix(rng, system.size), "delays": delays, "wait": wait}
    return settings.ask_in_a_frame(rng, "multitime", system, oracle, **arguments)
