"""The transpose of the lab frame's steps. Its equation holds the transposed blocks, in the reverse order."""

from typing import NamedTuple

import numpy as np

from sse_dask.compiling import compiled, inlined
from sse_dask.propagation.lab.kernel import ORDER, Equation, Scratch, add, apply, copy, euler_weight, write_slope


class Controls(NamedTuple):
    """The entries of the maps z → −i [V, z] of the terms whose derivatives are wanted."""

    term: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray


@inlined
def _differentiate(controls: Controls, weights: np.ndarray, state: np.ndarray, width: int, out: np.ndarray) -> None:
    """Add to ``out`` what the weights on a slope read from each control's map of the state."""
    for n in range(len(controls.values)):
        left, right, total = weights[controls.rows[n] :], state[controls.columns[n] :], 0.0
        for i in range(np.uint64(len(state) // width)):
            total += left[i * np.uint64(width)] * right[i * np.uint64(width)]
        out[controls.term[n]] += controls.values[n] * total


@compiled
def march_back(
    equation: Equation,
    inverses: np.ndarray,
    weights: np.ndarray,
    step: float,
    signals: np.ndarray,
    controls: Controls,
    stages: np.ndarray,
    derivatives: np.ndarray,
    work: Scratch,
) -> None:
    """Carry the weights back through steps of one length. With the ``stages``, add to the ``derivatives``.

    The transposed explicit blocks add what the weights on the slope read to those on the state, and leave 0 behind.
    """
    size, width = len(weights), len(equation.feedback)
    of_state, of_slope = work.numbers[:size], work.numbers[size : 2 * size]
    for j in range(len(signals) - 1, -1, -1):
        for i in range(size):
            work.total[i] = work.first[i] = 0.0
        moment = signals.shape[1]
        for parts in range(ORDER, 0, -1):
            weight, k = euler_weight(parts), step / parts
            for i in range(size):
                of_state[i] = weight * weights[i]
            for part in range(parts - 1, -1, -1):
                if equation.commutes:
                    apply(equation.implicit, inverses[parts - 1], of_state, work.panel)
                for i in range(size):
                    of_slope[i] = k * of_state[i]
                if not equation.commutes:
                    apply(equation.implicit, inverses[parts - 1], of_slope, work.panel)
                if part == 0:  # all numbers of parts share the first slope
                    add(work.total, 1.0, of_state)
                    add(work.first, 1.0, of_slope)
                    if parts > 1:
                        break
                    copy(of_state, work.total)
                    copy(of_slope, work.first)
                moment -= 1
                if len(stages):
                    _differentiate(controls, of_slope, stages[j, moment], width, derivatives[j])
                write_slope(equation, signals[j, moment], work)
        copy(weights, of_state)
