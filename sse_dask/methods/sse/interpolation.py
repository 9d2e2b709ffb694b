"""Outputs that lie between two steps, and the error that a change of H or of a Lindblad rate adds to them."""

from collections.abc import Callable

import numpy as np

from sse_dask.physics.problems.problem import DynamicsProblem

MARGIN = 1.5  # for the higher orders in ∫f
ROUNDING = 1e-7  # radians, which single precision loses anyway


def interpolation(positions: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the cubic interpolation at fractional grid positions as (grid point, output, weight), by grid point."""
    nearest = np.round(positions)
    positions = np.where(np.abs(positions - nearest) < 1e-7, nearest, positions)
    width = min(4, n + 1)
    points = np.clip(positions.astype(int) - 1, 0, n + 1 - width)[:, None] + np.arange(width)
    weights = np.ones(points.shape)  # Lagrange's
    for i in range(width):
        for j in range(width):
            if i != j:
                weights[:, i] *= (positions - points[:, j]) / (i - j)
    output, column = np.nonzero(weights)
    order = np.argsort(points[output, column], kind="stable")
    return points[output, column][order], output[order], weights[output, column][order]


def interpolation_error(problem: DynamicsProblem, n: int) -> np.ndarray:
    """Return a bound (outputs, channels) on what the interpolation misses of the drive, on a grid of n steps.

    A term f(t) V of H moves ⟨O⟩ by at most ‖[O, V]‖ ∫f dt. If f jumps or bends among the four points of a cubic, that
    misses ∫f, and so ⟨O⟩. Two grids can miss it alike, so their difference does not measure this. Likewise, a
    dissipator with the rate γ(t) moves ⟨O⟩ by at most ‖c†Oc − {c†c, O}/2‖ ∫γ dt.
    """
    system, dt, operators = problem.diagonal, problem.end / n, problem.diagonal_readout.operators
    error = np.zeros((len(problem.times), len(operators)))
    point, output, weight = interpolation(problem.times / dt, n)
    if system.is_constant or len(point) == len(problem.times):
        return error
    t, place = np.unique(np.r_[point * dt, problem.times], return_inverse=True)

    def missed(integral: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        on_grid, exact = np.split(integral(t)[place], [len(point)])
        return np.abs(np.bincount(output, weight * on_grid) - exact) * (np.bincount(output) > 1)

    terms = [(system.tunnelling, system.drive.delta_integral), (np.diag(system.s), system.drive.bias_integral)]
    for V, integral in terms + [(term.operator, term.signal.bias_integral) for term in system.terms]:
        miss = missed(integral)
        if miss.max() * np.abs(V).max() > ROUNDING:
            error += MARGIN * np.outer(miss, np.linalg.norm(operators @ V - V @ operators, 2, axis=(1, 2)))
    for term in system.pulsed_dissipators:
        c, miss = term.operator, missed(term.signal.bias_integral)
        loss = c.conj().T @ c / 2
        change = c.conj().T @ operators @ c - loss @ operators - operators @ loss
        error += MARGIN * np.outer(miss, np.linalg.norm(change, 2, axis=(1, 2)))
    return error
