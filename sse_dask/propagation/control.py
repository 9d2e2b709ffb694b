"""The gradient of a final expectation value with respect to piecewise constant amplitudes, by the adjoint equation.

The steps are cut into segments. A first pass keeps only the states between them, the *checkpoints*. The pass backwards
repeats each segment to get its stages. With segments of about √n steps, that needs the memory of about √n states.
"""

import math
from dataclasses import replace

import numpy as np

from sse_dask.physics.models.controlled import slice_edges
from sse_dask.propagation.grid import StepRule
from sse_dask.propagation.interface import Parts, Propagator
from sse_dask.propagation.lab.superoperators import packed, unpacked
from sse_dask.propagation.stepper import FIRST_TERM, Steps

SEGMENT_BYTES = 2**21  # that the stages of a segment may always take, by default
NEGLIGIBLE = 1e-13  # of the largest singular value of an objective


def with_slices(rule: StepRule, duration: float, slices: int) -> StepRule:
    return replace(rule, jumps=tuple(slice_edges(duration, slices)[1:-1].tolist()))


def fewest_pairs(starts: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the fewest Hermitian pairs with the same sum of Re tr(target Λ(start)), for any evolution Λ."""
    x, w, levels = packed(starts), packed(targets), starts.shape[-1]
    (Q, R), (P, T) = np.linalg.qr(np.vstack([x.real, x.imag]).T), np.linalg.qr(np.vstack([w.real, -w.imag]).T)
    U, sigma, Vh = np.linalg.svd(R @ T.T)
    count = max(np.count_nonzero(sigma > NEGLIGIBLE * sigma[0]), 1)
    return unpacked((Q @ U).T[:count], levels), unpacked((sigma[:, None] * Vh @ P.T)[:count], levels)


def gradient(
    propagator: Propagator, amplitudes: np.ndarray, duration: float, pairs: tuple[np.ndarray, np.ndarray], room: int
) -> tuple[float, np.ndarray]:
    """Return Σ tr(target ρ(duration)) over Hermitian ``pairs`` (starts, targets), and its derivative.

    The amplitudes (controls, slices) replace the signals of the first terms of the propagator's H. Its rule for the
    steps must come from ``with_slices``. Segments are longer than need be if their stages fit into ``room`` bytes.
    """
    stepper, grid = propagator.stepper, propagator.grid(np.array([duration]))
    controls, slices = amplitudes.shape
    states, weights = propagator.embed(pairs[0]).real, propagator.weights_of(pairs[1]).real
    stage_bytes = len(states) * stepper.stage_bytes
    length = max(math.isqrt(grid.steps * states.nbytes // stage_bytes), room // stage_bytes, 1)

    def segment(first: int) -> tuple[Steps, np.ndarray]:
        steps = stepper.steps(grid, max(first, 0), first + length)
        numbers = np.minimum(steps.middles * (slices / duration), slices - 1).astype(int)
        steps.signals[..., FIRST_TERM : FIRST_TERM + controls] = amplitudes.T[numbers, None]
        return steps, numbers

    firsts = range(grid.steps - length, -length, -length)  # from the last segment, which is a whole one
    checkpoints, value, derivative = [states], None, np.zeros((slices, controls))
    for first in firsts[:0:-1]:
        checkpoints.append(stepper.advance(segment(first)[0], checkpoints[-1])[0])
    for steps, numbers in map(segment, firsts):
        states, stages = stepper.advance(steps, checkpoints.pop(), keeps_stages=True)
        value = float(np.vdot(weights, states)) if value is None else value
        weights, of_steps = stepper.retreat(steps, weights, stages, controls)
        np.add.at(derivative, numbers, of_steps)
    return value or 0.0, derivative.T


def summed(
    parts: Parts,
    amplitudes: np.ndarray,
    duration: float,
    starts: np.ndarray | None,
    targets: np.ndarray,
    room: int = SEGMENT_BYTES,
) -> tuple[float, np.ndarray]:
    """Return the ``gradient`` of Σ Re tr(target ρ) for any pairs, over a frame's parts. By default each has its own."""
    pairs = (fewest_pairs(own[None] if starts is None else starts, targets) for _, own in parts)
    values, derivatives = zip(
        *(gradient(part[0], amplitudes, duration, pair, room) for part, pair in zip(parts, pairs))
    )
    return sum(values), np.sum(derivatives, 0)
