"""The frequencies of a system, which any way of stepping through time has to resolve."""

from dataclasses import replace

import numpy as np

from sse_dask.physics.models.eigenbasis import DiagonalSystem
from sse_dask.physics.models.system import System, hermitian_parts


def _splittings(values: np.ndarray, pairs: np.ndarray) -> float:
    return np.abs(values[:, None] - values)[pairs].max(initial=0)


def fastest_beat(system: DiagonalSystem, pairs: np.ndarray, marks: np.ndarray) -> np.ndarray:
    """Return, between each two marks, the largest splitting of the pairs of levels that ``pairs`` (d, d) selects."""
    bias = system.drive.peaks(marks)[0]
    beat = _splittings(system.shifted_energy, pairs) + _splittings(system.s, pairs) * (
        bias + 2 * abs(system.mean_field)
    )
    for term in system.terms:
        beat = beat + _splittings(np.diag(term.operator).real, pairs) * term.signal.peaks(marks)[0]
    return beat


def fastest_drive_frequency(system: DiagonalSystem, end: float, tunnelling: float) -> float:
    """Return the highest frequency of any oscillation in H(t) or a rate that matters for this tunnelling."""
    waves = [system.drive.fastest_frequency(end, tunnelling)]
    for term in system.terms:
        waves.append(term.signal.scaled(2 * np.abs(term.operator).max()).fastest_frequency(end, 0.0))
    for term in system.pulsed_dissipators:
        waves.append(term.signal.scaled(float(np.linalg.norm(term.operator, 2)) ** 2).fastest_frequency(end, 0.0))
    return max(waves)


def local_rates(system: DiagonalSystem, marks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return, between each two marks, the strongest tunnelling or decay, and the fastest phase that it must follow."""
    coupling = 2 * np.abs(system.tunnelling)
    strongest, linked = coupling.max() * system.drive.peaks(marks)[1], coupling > 1e-12 * coupling.max()
    for term in system.terms:
        sizes = 2 * np.abs(term.operator)
        strongest = strongest + sizes.max() * term.signal.peaks(marks)[0]
        linked |= sizes > 1e-12 * sizes.max()
    for c in system.collapse:
        strongest = strongest + np.linalg.norm(c, 2) ** 2
        linked |= np.abs(c) > 1e-12 * np.abs(c).max()
    for term in system.pulsed_dissipators:
        strongest = strongest + np.linalg.norm(term.operator, 2) ** 2 * term.signal.peaks(marks)[0]
        linked |= np.abs(term.operator) > 1e-12 * np.abs(term.operator).max()
    wave = fastest_drive_frequency(system, marks[-1], coupling.max()) if linked.any() else 0.0
    return strongest, fastest_beat(system, linked, marks) + wave


def modulated_beat(system: DiagonalSystem, marks: np.ndarray) -> np.ndarray:
    """Return, between each two marks, the fastest phase of any element of ρ that a pulse detunes or damps.

    A step that integrates such a pulse numerically has to follow that phase, even if nothing links the two levels.
    """
    pairs = np.zeros(system.rho.shape, bool)
    for term in system.terms:
        shifts = np.diag(term.operator).real
        pairs |= np.abs(shifts[:, None] - shifts) > 1e-12 * np.abs(term.operator).max()
    for term in system.pulsed_dissipators:
        is_damped = np.abs(term.operator).max(0) > 1e-12 * np.abs(term.operator).max()
        pairs |= is_damped[:, None] | is_damped
    return fastest_beat(system, pairs, marks)


def smooth_stretches(system: DiagonalSystem, end: float) -> np.ndarray:
    """Return the times, from 0 to ``end``, between which H and the Lindblad rates are smooth."""
    return np.r_[0.0, system.corners(end), end]


def rates(system: DiagonalSystem, end: float) -> tuple[float, float]:
    """Return the largest values of the two ``local_rates`` from 0 to ``end``."""
    end = 1.0 if system.is_constant else end if np.isinf(system.period) else system.period
    if end not in system.known_rates:
        tunnelling, phase = local_rates(system, smooth_stretches(system, end))
        system.known_rates[end] = float(tunnelling.max()), float(phase.max())
    return system.known_rates[end]


def mixing_rate(system: System, end: float) -> float:
    """Return the fastest rate at which H or a Lindblad term moves the system between the eigenstates of a bath's S."""
    if system.has_eigenbasis:
        return rates(system.diagonal, end)[0]
    alone = (
        replace(system, baths=(replace(bath, envelope=None, is_rotating_wave=False),), bath_operators=(S,))
        for bath, operator in system.felt_baths
        for S in hermitian_parts(bath, operator)
    )
    return max(rates(each.diagonal, end)[0] for each in alone)
