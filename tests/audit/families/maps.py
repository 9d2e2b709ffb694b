"""Dynamical maps, and short searches for a pulse that reaches a state or makes a gate."""

import numpy as np

from tests.audit import draws
from tests.audit.draws import chance, log_uniform, pick
from tests.audit.families import dephasing, lindblad, modes, settings, weak
from tests.audit.oracles.heom import Heom


def _setting(rng, sources):
    """A system without a relaxed bath, its oracle, and output times."""
    source = pick(rng, sources)
    if source is None:
        system, end = settings.warm_system(rng, 3), log_uniform(rng, 0.1, 10)
        settings.perhaps_drive(rng, system, end)
        return system, Heom, draws.times(rng, end)
    while settings.is_relaxed((case := settings.borrowed(rng, source, "simulate")).system):
        pass
    return case.system, case.oracle, case.arguments["times"]


def _goal(rng, size):
    if chance(rng, 0.45):
        return {"target": np.linalg.qr(draws.matrix(rng, size))[0][:, 0]}
    levels = int(rng.integers(2, size + 1))
    subspace = rng.permutation(size)[:levels].tolist() if chance(rng, 0.6) else None
    return {"gate": np.linalg.qr(draws.matrix(rng, levels))[0], "subspace": subspace}


def _search(rng):
    system, oracle, times = _setting(rng, {None: 5, lindblad: 1, modes: 1})
    duration = min(times[-1], log_uniform(rng, 3, 10))
    controls = [draws.hermitian(rng, system.size) / 2 for _ in range(rng.integers(1, 3))]
    bound = log_uniform(rng, 1, 10) / duration
    amplitudes = bound * rng.uniform(-1, 1, (*[2] * chance(rng, 0.2), len(controls), rng.integers(1, 5)))
    search = {"bounds": bound if chance(rng, 0.7) else None, "evaluations": pick(rng, {0: 1, 3: 2, 8: 2})}
    pulse = {"controls": controls, "amplitudes": amplitudes, "duration": duration}
    return settings.ask_in_a_frame(rng, "optimize", system, oracle, **pulse, **_goal(rng, system.size), **search)


def draw(rng):
    if chance(rng, 0.5):
        return _search(rng)
    system, oracle, times = _setting(rng, {None: 4, dephasing: 1.5, weak: 1, lindblad: 1, modes: 1})
    return settings.ask_in_a_frame(rng, "dynamical_map", system, oracle, times=times)
