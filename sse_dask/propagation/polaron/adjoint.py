"""The transpose of the polaron frame's steps. Weights λ read Re Σ λ z from the blocks z, with no conjugation.

The equation holds the transposes of the jump matrices. Its mean field is left out, since that is not linear.
"""

import numpy as np

from sse_dask.compiling import fused, inlined
from sse_dask.propagation.polaron.kernel import Equation, Scratch, factor_of, make_self_conjugate, prepare
from sse_dask.propagation.polaron.tiles import add_product


@inlined
def _pull_back(
    equation: Equation,
    bias: float,
    signals: np.ndarray,
    state: np.ndarray,
    derivative: np.ndarray,
    out: np.ndarray,
    work: Scratch,
) -> None:
    """Write the weights on a stage into ``out``, from those on its slope in ``work.stage``.

    The slope was taken at ``state``. What it gains for a unit of each signal is added to ``derivative``.
    """
    weights, moved, sizes, transfers = work.stage, work.source, equation.sizes, equation.transfers
    make_self_conjugate(equation, weights)
    for i in range(len(weights)):
        turn = -1j * bias * equation.bias_coupling[i]
        for m in range(sizes[i]):
            out[i, m] = turn * weights[i, m]
    for n in range(len(transfers) - 1, -1, -1):
        source, target, factor, overlap = transfers[n, 0], transfers[n, 2], factor_of(equation, n, signals), 0j
        if transfers[n, 4]:
            for m in range(len(moved)):
                moved[m] = 0
            add_product(weights[target], sizes[target], equation.jumps[transfers[n, 3]], moved, sizes[source])
        for m in range(sizes[source]):
            if transfers[n, 1]:
                place = equation.partner[source, m]
                out[source, place] += (factor * moved[m]).conjugate()
                overlap += moved[m] * state[source, place].conjugate()
            else:
                out[source, m] += factor * moved[m]
                overlap += moved[m] * state[source, m]
        for signal in range(len(derivative)):
            derivative[signal] += (equation.factors[n, signal] * overlap).real


@inlined
def _weigh_slope(stage: int, weights: np.ndarray, h: float, work: Scratch) -> None:
    """Write the weights on a stage's slope into ``work.stage``, from those on the new state and the later stages."""
    phi, later = work.phi, work.slopes
    for i in range(weights.shape[0]):
        for m in range(weights.shape[1]):
            p2, p4, p5, p6, new = phi[2, i, m], phi[4, i, m], phi[5, i, m], 4 * phi[6, i, m], weights[i, m]
            if stage == 3:
                total = (p6 - p5) * new
            elif stage == 2:
                total = (2 * p5 - p6) * new + 2 * p5 * later[3, i, m]
            elif stage == 1:
                total = (2 * p5 - p6) * new + p2 * later[2, i, m]
            else:
                later[1, i, m] += later[2, i, m]  # the third stage is built on the second
                total = (p4 - 3 * p5 + p6) * new + (p4 - 2 * p5) * later[3, i, m] - p2 * later[2, i, m]
                total += 0.5 * phi[1, i, m] * later[1, i, m]
            work.stage[i, m] = h * total


@fused
def march_back(
    equation: Equation,
    weights: np.ndarray,
    steps: np.ndarray,
    signals: np.ndarray,
    stages: np.ndarray,
    derivatives: np.ndarray,
    work: Scratch,
) -> None:
    """Carry the weights back through the steps. With the ``stages``, add to the ``derivatives`` (steps, signals)."""
    h, exact_bias, bias = 0.0, 0.0, signals[:, :, -1]
    phi, of_stages = work.phi, work.slopes
    for j in range(len(steps) - 1, -1, -1):
        is_new_step = abs(steps[j] - h) > 1e-12 * steps[j]
        if is_new_step:
            h = steps[j]
        if is_new_step or bias[j, 1] != exact_bias:
            exact_bias = bias[j, 1]
            prepare(equation, h, exact_bias, is_new_step, work)
        for stage in range(3, -1, -1):
            when, state = (stage + 1) // 2, stages[j, stage] if len(stages) else weights
            _weigh_slope(stage, weights, h, work)
            rest = bias[j, when] - exact_bias
            _pull_back(equation, rest, signals[j, when], state, derivatives[j], of_stages[stage], work)
        for i in range(weights.shape[0]):
            for m in range(weights.shape[1]):
                whole = phi[3, i, m] * (weights[i, m] + of_stages[3, i, m])
                weights[i, m] = whole + phi[0, i, m] * of_stages[1, i, m] + of_stages[0, i, m]
