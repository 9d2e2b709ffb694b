"""Pure dephasing, in baths of every kind and strength."""

import numpy as np

from tests.audit import draws, pulses, systems
from tests.audit.baths import Bath, random_parts
from tests.audit.case import ask, correlation_arguments
from tests.audit.draws import chance, log_uniform, pick, signed
from tests.audit.oracles import quadrature
from tests.audit.oracles.dephasing import Dephasing

QUESTIONS = {"simulate": 5, "steady_state": 1.5, "correlation": 2, "spectrum": 1.5}


def _bath(rng, narrowest):
    """Its frequencies are of order 1."""
    parts = random_parts(
        rng, log_uniform(rng, 1e-6, 3) if chance(rng, 0.4) else log_uniform(rng, 1e-2, 3), 1, narrowest
    )
    return Bath(parts, draws.temperature(rng, 1e-4, 1e2))


def _length(rng, bath):
    """Near the time that the bath takes to dephase, or sometimes far beyond it."""
    probes = np.geomspace(1e-4, 1e8, 49)
    dephased = probes[quadrature.q(bath, probes).real > 1]
    scale = dephased[0] if len(dephased) else log_uniform(rng, 1, 1e3)
    return scale * (log_uniform(rng, 0.1, 30) if chance(rng, 0.85) else log_uniform(rng, 30, 1e6))


def _system(rng, narrowest):
    """A system whose energies are on the scale of the run, and the length of that run."""
    bath = _bath(rng, narrowest)
    end = _length(rng, bath)
    energy = log_uniform(rng, 0.1, 100) / end
    kind, is_several = pick(rng, {"spin": 3, "dimer": 1, "custom": 1}), chance(rng, 0.35)
    if kind == "custom":
        basis = np.linalg.qr(draws.matrix(rng, 3))[0] if chance(rng, 0.5) else np.eye(3)
        H, S, other = (basis * rng.uniform(-1, 1, 3) @ basis.conj().T for _ in range(3))
        system = systems.custom(rng, energy * H, S)
        operators = [S, other] if is_several else [S]
    elif kind == "dimer":
        system = systems.dimer(0.0, 0.0, energy * rng.uniform(-1, 1))
        operators = [*systems.SITES, *[system.S] * chance(rng, 0.3)] if is_several else [system.S]
    else:
        system = systems.spin(0.0)
        operators = [system.S]
    system.baths = [(_bath(rng, narrowest) if i else bath, S) for i, S in enumerate(operators)]
    system.rho = draws.state(rng, system.size)
    system.bias = energy * signed(rng, 0.3, 3) if chance(rng, 0.5) else 0.0
    if chance(rng, 0.2):
        system.collapse = [np.sqrt(log_uniform(rng, 0.01, 10) / end) * system.S]
    return system, end


def _drive(rng, system, end):
    rate = log_uniform(rng, 0.3, 30) / end
    if chance(rng, 0.3):
        system.ramp = rate / end
        return
    pulse = pulses.any_shape(rng, end, rate).scaled(1, rate)
    system.epsilon = pulses.Rows(pulse) if isinstance(pulse, np.ndarray) else pulse


def _spectrum(rng):
    """Settings are drawn until one has a correlation that decays fast enough to have a spectrum."""
    while True:
        system, _ = _system(rng, narrowest=0.1)
        oracle = Dephasing(system)
        lifetimes, ends = oracle.lifetimes()
        if np.isfinite(ends).all():
            break
    a, b = draws.operator_pair(rng, system.size)
    line = np.argmax(abs(oracle.weights(a, b)) * lifetimes)
    width, centre = 1 / lifetimes[line], oracle.rates.imag[oracle.moving()][line]
    # Strong coupling moves a line from its zero-phonon frequency by up to the reorganization energy.
    shift = sum(np.ptp(s) ** 2 * quadrature.q(bath, [1 / width])[0].imag for bath, s in oracle.baths) * width
    frequencies = np.union1d(draws.frequencies(rng, centre, width, 300), [centre - shift])
    return ask(rng, "spectrum", system, Dephasing, a=a, b=b, frequencies=frequencies)


def draw(rng):
    question = pick(rng, QUESTIONS)
    if question == "spectrum":
        return _spectrum(rng)
    system, end = _system(rng, narrowest=1e-4)
    arguments = {"times": draws.times(rng, end)} if question == "simulate" else {}
    if question == "correlation":
        arguments = correlation_arguments(rng, system, end)
        if chance(rng, 0.3):
            system.relax(rng)
    if question == "steady_state" or arguments.get("wait") == "steady":
        system.rho = Dephasing(system).without_beats()
    elif chance(rng, 0.35):
        _drive(rng, system, end)
    return ask(rng, question, system, Dephasing, **arguments)
