"""What the families of maps, multitime correlations, optical spectra and periodic states share."""

from dataclasses import replace

import numpy as np

from tests.audit import draws, pulses, systems
from tests.audit.baths import Bath, random_parts
from tests.audit.case import ask
from tests.audit.draws import chance, log_uniform, pick
from tests.audit.families import heom, lindblad, modes
from tests.audit.oracles.diagonalization import Diagonalization
from tests.audit.oracles.heom import Hierarchy
from tests.exact import total

MOST_MEMBERS = 190  # of a hierarchy
MOST_STATES = 120  # of a system with its modes


def borrowed(rng, family, question):
    """The first case of another family that has this question and a cheap oracle."""
    while True:
        case = family.draw(rng)
        is_large = (
            family is modes and case.system.size * np.prod(Diagonalization(case.system).fock_sizes()) > MOST_STATES
        )
        if case.question == question and not is_large:
            return case


def is_relaxed(system):
    return any(bath.is_relaxed for bath, _ in system.baths)


def _warm_bath(rng):
    if chance(rng, 0.8):
        return heom.warm_bath(rng)
    parts = random_parts(
        rng, log_uniform(rng, 1e-6, 1e-3), log_uniform(rng, 0.5, 5), 0.3, {"drude": 3, "underdamped": 1}
    )
    return Bath(parts, log_uniform(rng, 1, 10))


def couple(rng, system, operators):
    """Warm baths, which may be very weak, are drawn until the hierarchy is small."""
    while True:
        system.baths = [(_warm_bath(rng), S) for S in operators]
        if heom.is_small(system, "spectrum") and len(Hierarchy(system, is_fine=True).members()) <= MOST_MEMBERS:
            return system


def warm_system(rng, most_levels_with_two_baths=4):
    """It has up to two baths, whose operators need not commute. A dimer may conserve its singlet."""
    system = systems.random_system(rng, {"spin": 4, "dimer": 1.5, "custom": 1})
    count = pick(rng, {0: 1, 1: 3, 2: 2 * (system.size <= most_levels_with_two_baths)})
    operators = [system.S, draws.hermitian(rng, system.size) / 2][:count]
    if count == 2 and system.kind == "dimer" and chance(rng, 0.6):
        operators = systems.SITES
    system.may_conserve = system.energies.get("delta2") == 1
    if not count or chance(rng, 0.5):
        jump = draws.matrix(rng, system.size) if chance(rng, 0.5) else np.eye(system.size, k=-1)
        jump = total(lindblad.LOWERING, 2) if system.may_conserve else jump
        system.collapse = [np.sqrt(log_uniform(rng, 1e-3, 1)) * jump]
    return couple(rng, system, operators)


def perhaps_drive(rng, system, end):
    if chance(rng, 0.45):
        setattr(system, pick(rng, {"delta_factor": 3, "epsilon": 2}), pulses.any_shape(rng, end))


def ask_in_a_frame(rng, question, system, oracle, **arguments):
    """A case in either frame or the automatic one. The polaron frame needs operators that commute."""
    do_commute = all(np.allclose(A @ B, B @ A) for _, A in system.baths for _, B in system.baths)
    frame = pick(rng, {None: 2, "polaron": do_commute, "lab": 1})
    case = ask(rng, question, system, oracle, **arguments)
    return replace(case, frame=frame, method="histories" if frame else case.method)
