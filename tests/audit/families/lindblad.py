"""Lindblad terms without a bath: generic, defective, with dark states, and with rates over many decades."""

import numpy as np

from tests.audit import draws, pulses, systems
from tests.audit.case import ask, correlation_arguments
from tests.audit.draws import chance, log_uniform, pick, signed
from tests.audit.oracles.master_equation import MasterEquation
from tests.exact import total

QUESTIONS = {"simulate": 4, "steady_state": 2, "correlation": 2, "spectrum": 2}
LOWERING = np.array([[0.0, 0], [1, 0]])


def _amplitudes(rng, count):
    """Square roots of rates that lie within three decades, or within fourteen."""
    return np.sqrt(log_uniform(rng, *((1e-2, 10) if chance(rng, 0.5) else (1e-12, 1e2)), count))


def _jump(size, to, source):
    return np.outer(np.eye(size)[to], np.eye(size)[source])


def _custom(rng, H, collapse):
    size = len(H)
    return systems.custom(rng, np.zeros((size, size)), np.diag(np.linspace(0.5, -0.5, size)), H, collapse=collapse)


def generic(rng):
    size = rng.integers(2, 5)
    collapse = [amplitude * draws.matrix(rng, size) for amplitude in _amplitudes(rng, rng.integers(1, 4))]
    return _custom(rng, draws.hermitian(rng, size), collapse)


def cascade(rng):
    """Each level decays into the next. With equal rates the generator is defective."""
    size = rng.integers(3, 5)
    amplitudes = np.resize(_amplitudes(rng, 1 if chance(rng, 0.5) else size), size - 1)
    collapse = [amplitude * _jump(size, i + 1, i) for i, amplitude in enumerate(amplitudes)]
    H = np.diag(rng.uniform(-1, 1, size) if chance(rng, 0.6) else np.zeros(size))
    return _custom(rng, H, [sum(collapse)] if chance(rng, 0.3) else collapse)


def exceptional(rng):
    """A driven spin that decays, at or near the point Δ = γ/4 where two eigenvalues and their vectors meet."""
    detuning = 0 if chance(rng, 0.5) else signed(rng, 1e-14, 1e-2)
    return systems.spin(1.0 + detuning, collapse=[2 * LOWERING])


def collective(rng):
    """Two spins decay together, which conserves the singlet unless one of them also decays alone."""
    together, alone = _amplitudes(rng, 2)
    collapse = [together * total(LOWERING, 2), *[alone * np.kron(LOWERING, np.eye(2))] * chance(rng, 0.3)]
    if chance(rng, 0.5):
        return systems.dimer(0.0, 0.0, 0.0, collapse=collapse)
    delta = together**2 * log_uniform(rng, 0.1, 10)
    return systems.dimer(delta, delta, delta * signed(rng, 0.1, 3), collapse=collapse)


def dark(rng):
    """Two ground levels are driven to one excited level, which decays into both. One of their sums is dark."""
    H = np.zeros((3, 3))
    H[0] = H[:, 0] = rng.uniform(-1, 1), *log_uniform(rng, 0.1, 1, 2)
    return _custom(rng, H, [amplitude * _jump(3, i + 1, 0) for i, amplitude in enumerate(_amplitudes(rng, 2))])


def leak(rng):
    """Two driven and damped levels leak into one sink, or into two whose shares depend on the rates."""
    size = rng.integers(3, 5)
    H = np.zeros((size, size), complex)
    H[:2, :2] = draws.hermitian(rng, 2)
    leaks = [np.sqrt(log_uniform(rng, 1e-12, 1)) * _jump(size, sink, sink - 2) for sink in range(2, size)]
    return _custom(rng, H, [np.sqrt(log_uniform(rng, 0.01, 3)) * _jump(size, 1, 0), *leaks])


def draw(rng):
    question = pick(rng, QUESTIONS)
    system = pick(rng, {generic: 3, cascade: 2, exceptional: 1, collective: 2, dark: 1, leak: 2})(rng)
    system.rho = draws.level(system.size, 0) if chance(rng, 0.4) else draws.state(rng, system.size)
    if question == "steady_state":
        return ask(rng, question, system, MasterEquation)
    rates = MasterEquation(system).eigenvalues()
    rate = rng.choice(np.sort(rates[rates.real < -1e-14 * abs(rates).max()]))
    if question == "spectrum":
        a, b = draws.operator_pair(rng, system.size)
        is_dark = np.linalg.norm(b @ MasterEquation(system).steady_state()[0]) < 1e-3
        a, b = (b, a) if is_dark else (a, b)
        decaying = rates[rates.real < -1e-14 * abs(rates).max()]
        frequencies = np.union1d(draws.frequencies(rng, rate.imag, -rate.real, 300), decaying.imag.round(14))
        return ask(rng, question, system, MasterEquation, a=a, b=b, frequencies=frequencies)
    end = log_uniform(rng, 0.03, 30) / -rate.real
    is_pulsed = chance(rng, 0.25) and end * abs(rates).max() < 1e4
    if is_pulsed:
        system.delta_factor = pulses.square(rng, end)
    if question == "simulate":
        return ask(rng, question, system, MasterEquation, times=draws.times(rng, end))
    return ask(rng, question, system, MasterEquation, **correlation_arguments(rng, system, end, not is_pulsed))
