"""The compiled steps of the polaron frame, with Krogstad's exponential Runge-Kutta scheme of the fourth order.

Each mode's own rate, with the bias at the middle of the step, is integrated exactly. The fastest modes of the bath
therefore set no limit on the step. Arrays of states are (elements, width).
"""

import math
from typing import NamedTuple

import numpy as np

from sse_dask.compiling import fused, inlined, pasted
from sse_dask.propagation.polaron.tiles import add_product

SERIES_BELOW = 0.25  # of |z|², where the recurrence of the φ functions would cancel
_SERIES = tuple(1 / math.factorial(n) for n in range(15, 2, -1))  # of φ3, from the highest power down


class Equation(NamedTuple):
    rates: np.ndarray
    readout: np.ndarray
    partner: np.ndarray
    sizes: np.ndarray  # (elements,): the number of modes of each
    is_diagonal: np.ndarray  # (elements,)
    bias_coupling: np.ndarray  # (elements,): the frequency that a unit of bias gives each
    feedback: np.ndarray  # (elements,): the bias that each adds through the mean field
    jumps: np.ndarray  # (links, tiles, width, TILE)
    transfers: np.ndarray  # (n, 5): the rows of ``Products.transfers``
    factors: np.ndarray  # (n, signals), without the bias


class Meters(NamedTuple):
    """Linear functions of the state that are read at the outputs, and integrated over time with their signals."""

    rows: np.ndarray  # (n, width): the weights of one meter on one element, of which the real part counts
    places: np.ndarray  # (n, 3): the meter, the element and the signal
    totals: np.ndarray  # (meters,): the integrals so far
    values: np.ndarray  # (times, meters)
    integrals: np.ndarray  # (times, meters)


class Scratch(NamedTuple):
    half_decay: np.ndarray  # exp(rates · h/2), without the bias
    phi: np.ndarray  # (7, elements, width): exp, φ1 and φ2 of half a step, then exp, φ1, φ2 and φ3 of a whole one
    slopes: np.ndarray  # (4, elements, width)
    stage: np.ndarray
    source: np.ndarray  # (width,), all zeros between two uses


@inlined
def scaled(factor: float, z: complex) -> complex:
    """Return factor · z in two products. Numba would make the factor complex, and take four."""
    return complex(factor * z.real, factor * z.imag)


@inlined
def _phi(z: complex, exponential: complex) -> tuple[complex, complex, complex]:
    """Return φ1, φ2 and φ3, where φ_k(z) = Σ_n z^n / (n + k)!. It has no branch, so a loop over modes vectorizes."""
    size = z.real * z.real + z.imag * z.imag
    inverse = scaled(1 / size, z.conjugate())
    far1 = (exponential - 1) * inverse
    far2 = (far1 - 1) * inverse
    far3 = (far2 - 0.5) * inverse
    near3 = 0j
    for coefficient in _SERIES:
        near3 = near3 * z + coefficient
    near2 = 0.5 + z * near3
    return (far1, far2, far3) if size > SERIES_BELOW else (1 + z * near2, near2, near3)


@pasted
def prepare(equation: Equation, h: float, bias: float, is_new_step: bool, work: Scratch) -> None:
    phi, rates, half_decay = work.phi, equation.rates, work.half_decay
    for i in range(len(rates)):
        if not is_new_step and equation.bias_coupling[i] == 0:
            continue
        for m in range(equation.sizes[i] if is_new_step else 0):
            half_decay[i, m] = _exp(scaled(0.5 * h, rates[i, m]))
        angle = -0.5 * h * bias * equation.bias_coupling[i]
        turn = _exp(complex(0.0, angle))
        for m in range(equation.sizes[i]):
            half = phi[0, i, m] = half_decay[i, m] * turn
            phi[1, i, m], phi[2, i, m], phi[6, i, m] = _phi(scaled(0.5 * h, rates[i, m]) + complex(0.0, angle), half)
        for m in range(equation.sizes[i]):  # from half a step to a whole one
            half, phi1, phi2, phi3 = phi[0, i, m], phi[1, i, m], phi[2, i, m], phi[6, i, m]
            phi[3, i, m], phi[4, i, m] = half * half, scaled(0.5, (half + 1) * phi1)
            phi[5, i, m] = scaled(0.25, (half + 1) * phi2 + phi1)
            phi[6, i, m] = scaled(0.125, (half + 1) * phi3 + phi2 + scaled(0.5, phi1))


@inlined
def _exp(z: complex) -> complex:
    """Return exp z. Numba's own treats every kind of infinity, which takes long to compile."""
    return scaled(math.exp(z.real), complex(math.cos(z.imag), math.sin(z.imag)))


@inlined
def _element(equation: Equation, state: np.ndarray, i: int) -> complex:
    total = 0j
    for m in range(equation.sizes[i]):
        total += state[i, m] * equation.readout[i, m]
    return total


@inlined
def _reading(meters: Meters, n: int, state: np.ndarray) -> float:
    total, i = 0.0, meters.places[n, 1]
    for m in range(state.shape[1]):
        total += state[i, m].real * meters.rows[n, m].real - state[i, m].imag * meters.rows[n, m].imag
    return total


@inlined
def _integrate(meters: Meters, state: np.ndarray, length: float, signals: np.ndarray) -> None:
    for n in range(len(meters.rows)):
        meters.totals[meters.places[n, 0]] += length * signals[meters.places[n, 2]] * _reading(meters, n, state)


@inlined
def _record(meters: Meters, state: np.ndarray, output: int) -> None:
    for meter in range(len(meters.totals)):
        meters.values[output, meter], meters.integrals[output, meter] = 0.0, meters.totals[meter]
    for n in range(len(meters.rows)):
        meters.values[output, meters.places[n, 0]] += _reading(meters, n, state)


@inlined
def _mean_field(equation: Equation, state: np.ndarray) -> float:
    bias = 0.0
    for i in range(len(state)):
        if equation.feedback[i]:
            bias += equation.feedback[i] * _element(equation, state, i).real
    return bias


@inlined
def make_self_conjugate(equation: Equation, blocks: np.ndarray) -> None:
    """Replace the block of each diagonal element by the mean of itself and its conjugate."""
    for i in range(len(blocks)):
        for m in range(equation.sizes[i] if equation.is_diagonal[i] else 0):
            other = equation.partner[i, m]
            if other >= m:
                mean = scaled(0.5, blocks[i, m] + blocks[i, other].conjugate())
                blocks[i, m], blocks[i, other] = mean, mean.conjugate()


@inlined
def factor_of(equation: Equation, transfer: int, signals: np.ndarray) -> complex:
    total = 0j
    for signal in range(equation.factors.shape[1]):
        total += scaled(signals[signal], equation.factors[transfer, signal])
    return total


@pasted
def _slope(
    equation: Equation, state: np.ndarray, bias: float, signals: np.ndarray, out: np.ndarray, sources: np.ndarray
) -> None:
    """Write into ``out`` all of dz/dt but the part that is integrated exactly. ``bias`` is what that part lacks."""
    sizes, transfers = equation.sizes, equation.transfers
    bias += _mean_field(equation, state)
    for i in range(len(state)):
        turn = -bias * equation.bias_coupling[i]
        for m in range(sizes[i]):
            out[i, m] = complex(-turn * state[i, m].imag, turn * state[i, m].real)
    for n in range(len(transfers)):
        source, target, factor = transfers[n, 0], transfers[n, 2], factor_of(equation, n, signals)
        if transfers[n, 1]:
            for m in range(sizes[source]):
                sources[m] += factor * state[source, equation.partner[source, m]].conjugate()
        else:
            for m in range(sizes[source]):
                sources[m] += factor * state[source, m]
        if transfers[n, 4]:
            add_product(sources, sizes[source], equation.jumps[transfers[n, 3]], out[target], sizes[target])
            for m in range(sizes[source]):
                sources[m] = 0
    make_self_conjugate(equation, out)


@pasted
def _combine(stage: int, z: np.ndarray, sizes: np.ndarray, h: float, work: Scratch) -> None:
    """Compute the state at which the next slope is taken, or after the last stage the new state."""
    phi, k, out = work.phi, work.slopes, work.stage
    for i in range(len(z)):
        if stage == 0:
            for m in range(sizes[i]):
                out[i, m] = phi[0, i, m] * z[i, m] + scaled(0.5 * h, phi[1, i, m] * k[0, i, m])
        elif stage == 1:
            for m in range(sizes[i]):
                out[i, m] += scaled(h, phi[2, i, m] * (k[1, i, m] - k[0, i, m]))
        elif stage == 2:
            for m in range(sizes[i]):
                forced = phi[4, i, m] * k[0, i, m] + phi[5, i, m] * scaled(2.0, k[2, i, m] - k[0, i, m])
                out[i, m] = phi[3, i, m] * z[i, m] + scaled(h, forced)
        else:
            for m in range(sizes[i]):  # the new state is the last stage with two corrections
                first, middle, last = k[0, i, m], k[1, i, m], k[3, i, m]
                forced = phi[5, i, m] * (middle + middle - first - last)
                forced += phi[6, i, m] * scaled(4.0, first - middle - k[2, i, m] + last)
                z[i, m] = out[i, m] + scaled(h, forced)


@fused
def march(
    equation: Equation,
    z: np.ndarray,
    steps: np.ndarray,
    signals: np.ndarray,
    output: np.ndarray,
    saved: np.ndarray,
    meters: Meters | None,
    stages: np.ndarray,
    work: Scratch,
) -> None:
    """Take the steps. ``signals`` holds their start, middle and end, with the bias last.

    Step j is saved if output[j] ≥ 0. Unless ``stages`` is empty, it gets the four states of each step's slopes. Without
    ``meters``, their code is not compiled.
    """
    h, exact_bias, bias = 0.0, 0.0, signals[:, :, -1]
    for j in range(len(steps)):
        is_new_step = abs(steps[j] - h) > 1e-12 * steps[j]
        if is_new_step:
            h = steps[j]
        wanted = bias[j, 1] + _mean_field(equation, z)
        if is_new_step or wanted != exact_bias:
            exact_bias = wanted
            prepare(equation, h, exact_bias, is_new_step, work)
        for stage in range(4):
            when = (stage + 1) // 2
            state = z if stage == 0 else work.stage
            for i in range(len(z) if len(stages) else 0):
                for m in range(z.shape[1]):
                    stages[j, stage, i, m] = state[i, m]
            _slope(equation, state, bias[j, when] - exact_bias, signals[j, when], work.slopes[stage], work.source)
            if meters is not None:  # an integral is a mode with the rate 0, for which the scheme is the classical one
                _integrate(meters, state, h / 3 if when == 1 else h / 6, signals[j, when])
            _combine(stage, z, equation.sizes, h, work)
        if output[j] >= 0:
            for i in range(len(z)):
                saved[output[j], i] = _element(equation, z, i)
            if meters is not None:
                _record(meters, z, output[j])
