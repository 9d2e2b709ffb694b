"""Absorption and two-dimensional spectra, of thermal or pumped systems and of pigments in their ground state."""

import numpy as np

from tests.audit import draws, systems
from tests.audit.draws import chance, log_uniform, pick, signed
from tests.audit.families import dephasing, lindblad, settings, weak
from tests.audit.oracles.heom import Heom
from tests.exact import on_spin


def _pigments(rng):
    """One or two, each with its own bath, perhaps in a rotating frame. Only losses change their excitations."""
    count = pick(rng, {1: 1, 2: 1})
    raising = [on_spin(lindblad.LOWERING.T, p, count) for p in range(count)]
    numbers, centre = [up @ up.T for up in raising], pick(rng, {0.0: 1, log_uniform(rng, 3, 300): 2})
    H = sum((centre + rng.uniform(-1, 1)) * number for number in numbers)
    if count == 2:
        H = H + signed(rng, 0.05, 1) * (raising[0] @ raising[1].T + raising[1] @ raising[0].T)
    system = systems.custom(rng, H, numbers[0], rho=draws.level(len(H), -1), may_conserve=True)
    has_baths = chance(rng, 0.85)
    if not has_baths or chance(rng, 0.4):
        system.collapse = [np.sqrt(log_uniform(rng, 1e-2, 1)) * up.T for up in raising]
    dipole = sum(rng.uniform(0.3, 1) * up for up in raising)
    dipole = dipole + dipole.T if centre and chance(rng, 0.4) else dipole
    return settings.couple(rng, system, numbers * has_baths), dipole, centre + np.array([-1.5, 1.5])


def _warm(rng):
    system = settings.warm_system(rng, 3)
    dipole = draws.operator_pair(rng, system.size)[1]
    return system, dipole, np.ptp(np.linalg.eigvalsh(system.H())) * np.array([-1.0 if chance(rng, 0.3) else 0.1, 1.5])


def _frequencies(rng, system, span, most):
    """Some are random, and the others lie on the transitions of H."""
    energies = np.linalg.eigvalsh(system.H())
    lines = [w for w in (energies[:, None] - energies).ravel() if w and span[0] < w < span[1]]
    return np.unique(np.round([*rng.permutation(lines)[:2], *rng.uniform(*span, rng.integers(1, most))], 10))


def draw(rng):
    if chance(rng, 0.25):
        case = settings.borrowed(rng, pick(rng, {dephasing: 1, weak: 1, lindblad: 1}), "spectrum")
        arguments = {"dipole": case.arguments["b"], "frequencies": -case.arguments["frequencies"][::-1]}
        return settings.ask_in_a_frame(rng, "absorption", case.system, case.oracle, **arguments)
    system, dipole, span = pick(rng, {_pigments: 1, _warm: 1})(rng)
    if chance(rng, 0.35):
        frequencies = _frequencies(rng, system, span, 12)
        return settings.ask_in_a_frame(rng, "absorption", system, Heom, dipole=dipole, frequencies=frequencies)
    longest = log_uniform(rng, 0.01, 10)
    waiting = [0.0, longest, np.array([0, longest / 3, longest])][rng.integers(3)]
    omega_1, omega_3 = _frequencies(rng, system, span, 3), _frequencies(rng, system, span, 5)
    arguments = {"omega_1": omega_1, "omega_3": omega_3 if chance(rng, 0.7) else None, "waiting": waiting}
    return settings.ask_in_a_frame(rng, "spectrum_2d", system, Heom, dipole=dipole, **arguments)
