"""H at a few moments of a run, whose Bohr frequencies say what the point asks of a memory."""

from collections.abc import Sequence

import numpy as np

from sse_dask.physics.models.eigenbasis import DiagonalSystem
from sse_dask.propagation.grid import signals

MOMENTS = 7  # the number of times at which a time-dependent H is sampled


def hamiltonians(system: DiagonalSystem, end: float) -> list[np.ndarray]:
    """Return H − μS² at a few moments of the run, or once if it is constant.

    Half of the moments are spread evenly in time. The others are spread evenly over the area of the tunnelling, so
    that a short pulse is seen too. The array's mean field is taken at its extremes and at 0 in turn.
    """
    operators = np.array([system.tunnelling, *(term.operator for term in system.terms)])
    times, of_H = np.zeros(1), slice(1, 1 + len(operators))
    if not system.is_constant:
        end = end if np.isinf(system.period) else system.period
        marks = np.union1d(np.linspace(0, end, 8 * MOMENTS), system.corners(end))
        middles, lengths = (marks[:-1] + marks[1:]) / 2, np.diff(marks)
        area = lengths * (np.abs(signals(system, middles)[:, of_H]) @ np.abs(operators).max((1, 2)))
        shares = np.cumsum(lengths / end + area / (area.sum() or 1))
        times = middles[np.searchsorted(shares, shares[-1] * (np.arange(MOMENTS) + 0.5) / MOMENTS)]
    biases = system.drive.bias(times) if times.any() else np.array(system.drive.start()[:1])
    biases = biases + 2 * system.mean_field * (np.arange(len(times)) % 3 - 1)
    return [
        np.diag(system.shifted_energy + bias * system.s) + np.tensordot(factors[of_H], operators, 1)
        for bias, factors in zip(biases, signals(system, times))
    ]


def lindblad_rates(collapse: Sequence[np.ndarray], states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return for each two of these states how fast Lindblad terms empty them, and destroy their coherence."""
    decay, dephasing = np.zeros((2, *states.shape))
    for c in (states.conj().T @ c @ states for c in collapse):
        leaving = (np.abs(c) ** 2).sum(0) - np.abs(np.diag(c)) ** 2
        decay += leaving[:, None] + leaving
        dephasing += (leaving[:, None] + leaving + np.abs(np.diag(c)[:, None] - np.diag(c)) ** 2) / 2
    return decay, dephasing
