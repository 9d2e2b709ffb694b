"""The sizes of what the kernel works on. Planning needs them, and should not have to import Numba."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sse_dask.methods.solver import Plan
from sse_dask.physics.models.eigenbasis import DiagonalSystem
from sse_dask.physics.problems.problem import DynamicsProblem

LANES = 16  # realizations that share each vector instruction: as float32 they fill one AVX-512 register
PER_CIRCLE = 4 * LANES  # realizations that one draw serves: both halves of the circle, each with both signs
ODD_FACTORS = (1, 3, 5)  # of a circle's size. With these, a long circle is at most a third longer than it must be


def circle_size(least: int) -> int:
    """Return the smallest of 1, 3 or 5 times a power of two that is at least ``least`` and divisible by 4.

    >>> circle_size(9), circle_size(33)
    (12, 40)
    """
    sizes = []
    for odd in ODD_FACTORS:
        size = 4 * odd
        while size < least:
            size *= 2
        sizes.append(size)
    return min(sizes)


@dataclass(frozen=True)
class Grids(Plan):
    """The SSE's plan: the grid that gives the result, and a *partner* grid that measures the step's error."""

    steps: int
    partner_steps: int  # half or twice as many
    batch: int  # realizations; for the array, the size of an ensemble

    def circle(self, n: int) -> int:
        """Return the circle's size L for n steps. Both grids' circles span the same time, so they share their modes."""
        coarsest = min(self.steps, self.partner_steps)
        return circle_size(2 * coarsest + 2) * (n // coarsest)


def sectors(system: DiagonalSystem) -> list[tuple[np.ndarray, np.ndarray]]:
    """Split ρ(0) into parts with one η for each bath, and return the pairs (η, part)."""
    eta = np.round(system.charges.T[:, None] + system.charges.T, 12)
    present = np.unique(eta[np.abs(system.rho) > 1e-14], axis=0)
    return [(value, system.rho * (eta == value).all(-1)) for value in present]


class StepIntegrals(NamedTuple):
    """The integrals of 1, of delta_factor, of each term's f(t) and of each pulsed rate, with one row for each step.

    Equal rows are stored once. They share one *kind* of matrix, whose index is kept for each grid point.
    """

    whole: np.ndarray  # over the step around t_j
    whole_kind: np.ndarray  # (n + 1,)
    before: np.ndarray  # over the half step before it
    before_kind: np.ndarray
    first: np.ndarray  # over the half step after 0


def _unique_rows(areas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    distinct, kind = np.unique(areas, axis=0, return_inverse=True)
    return distinct, kind.ravel()


def step_integrals(problem: DynamicsProblem, n: int) -> StepIntegrals:
    dt, terms = problem.end / n, (*problem.diagonal.terms, *problem.diagonal.pulsed_dissipators)
    if problem.diagonal.drive.delta_factor is None and not terms:
        same, half = np.zeros(n + 1, int), np.full((1, 2), dt / 2)
        return StepIntegrals(2 * half, same, half, same, half)
    t = np.arange(2 * n + 2) * dt / 2
    integrals = np.column_stack(
        [t, problem.diagonal.drive.delta_integral(t), *(term.signal.bias_integral(t) for term in terms)]
    )
    halves = np.diff(integrals, axis=0, prepend=0)
    # Rounded, so that areas which differ by rounding alone share a matrix.
    unit = np.r_[dt, dt, 2 * np.abs(halves[:, 2:]).max(0) + np.finfo(float).tiny]
    whole, before = (np.round(areas / unit, 9) * unit for areas in (halves[::2] + halves[1::2], halves[::2]))
    whole[0], before[0] = whole[1], before[1]  # no step uses those
    return StepIntegrals(*_unique_rows(whole), *_unique_rows(before), halves[1:2])


def seconds_per_realization(problem: DynamicsProblem, steps: int) -> float:
    """Estimate the time that one realization takes, from a fit to timings on one core.

    This fixes the size of a batch, so changing it changes the bits of the results.
    """
    elements = len(problem.diagonal.s) ** 2
    step_nanoseconds = 2 * len(problem.baths) + len(sectors(problem.diagonal)) * (3 + 0.08 * elements**2)
    output_nanoseconds = problem.channels.count * (0.5 + 0.02 * elements)
    return 1e-9 * (steps * step_nanoseconds + len(problem.times) * output_nanoseconds)


def task_bytes(problem: DynamicsProblem, plan: Grids, circles: int) -> int:
    """Estimate the peak memory of one task that holds so many circles at once, however many batches it runs."""
    grids = plan.steps, plan.partner_steps
    elements, channels = len(problem.diagonal.s) ** 2, problem.channels.count
    noise = sum(map(plan.circle, grids)) * (circles * 16 * LANES + 40) * len(problem.baths)
    step_tables = sum(grids) * (32 + 12 * len(sectors(problem.diagonal)) * (1 + len(problem.operators)))
    matrices = sum(len(step_integrals(problem, n).whole) for n in grids) * elements * (elements + channels) * 24
    moments = len(problem.times) * channels * 1500
    return noise + step_tables + matrices + moments
