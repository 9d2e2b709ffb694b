"""The compiled steps of the polaron frame, with Krogstad's exponential Runge-Kutta scheme of the fourth order.

Each mode's own rate, with the bias at the middle of the step, is integrated exactly. The fastest modes of the bath
therefore set no limit on the step. Arrays of states are (elements, width).
"""

from typing import NamedTuple

import numpy as np

from sse_dask.compiling import compiled, inlined

ROWS_AT_ONCE = 4  # of a jump matrix, in its product with a block. It is also a whole number of vector registers
SERIES_BELOW = 0.25  # of |z|², where the recurrence of the φ functions would cancel
SERIES_TERMS = 12


class Equation(NamedTuple):
    rates: np.ndarray
    readout: np.ndarray
    partner: np.ndarray
    bias_coupling: np.ndarray  # (elements,): the frequency that a unit of bias gives each
    feedback: np.ndarray  # (elements,): the bias that each adds through the mean field
    jumps: np.ndarray  # (links, width, 2, width): real and imaginary parts apart, so that the product vectorizes
    transfers: np.ndarray  # (n, 4): the source, whether it is conjugated, the target and the link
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
    source: np.ndarray  # (width,)
    sums: np.ndarray  # (elements, 2, width)


@inlined
def _phi(z: complex, exponential: complex) -> tuple[complex, complex, complex]:
    """Return φ1, φ2 and φ3, where φ_k(z) = Σ_n z^n / (n + k)!."""
    size = z.real**2 + z.imag**2
    if size > SERIES_BELOW:
        inverse = z.conjugate() * (1 / size)
        phi1 = (exponential - 1) * inverse
        phi2 = (phi1 - 1) * inverse
        return phi1, phi2, (phi2 - 0.5) * inverse
    phi3 = 1 + 0j
    for n in range(SERIES_TERMS + 2, 3, -1):
        phi3 = 1 + phi3 * z * (1 / n)
    phi3 = phi3 * (1 / 6)
    phi2 = 0.5 + z * phi3
    return 1 + z * phi2, phi2, phi3


@inlined
def prepare(equation: Equation, h: float, bias: float, is_new_step: bool, work: Scratch) -> None:
    phi = work.phi
    for i in range(len(equation.rates)):
        if not is_new_step and equation.bias_coupling[i] == 0:
            continue
        turn = np.exp(-0.5j * h * bias * equation.bias_coupling[i])
        for m in range(equation.rates.shape[1]):
            if is_new_step:
                work.half_decay[i, m] = np.exp(0.5 * h * equation.rates[i, m])
            z, half = h * (equation.rates[i, m] - 1j * bias * equation.bias_coupling[i]), work.half_decay[i, m] * turn
            phi1, phi2, phi3 = _phi(0.5 * z, half)
            phi[0, i, m], phi[1, i, m], phi[2, i, m] = half, phi1, phi2
            # From half a step to a whole one.
            phi[3, i, m], phi[4, i, m] = half * half, 0.5 * (half + 1) * phi1
            phi[5, i, m] = 0.25 * ((half + 1) * phi2 + phi1)
            phi[6, i, m] = 0.125 * ((half + 1) * phi3 + phi2 + 0.5 * phi1)


@inlined
def _element(equation: Equation, state: np.ndarray, i: int) -> complex:
    total = 0j
    for m in range(state.shape[1]):
        total += state[i, m] * equation.readout[i, m]
    return total


@inlined
def _reading(meters: Meters, n: int, state: np.ndarray) -> float:
    total, i = 0.0, meters.places[n, 1]
    for m in range(state.shape[1]):
        total += state[i, m].real * meters.rows[n, m].real - state[i, m].imag * meters.rows[n, m].imag
    return total


@compiled
def _integrate(meters: Meters, state: np.ndarray, length: float, signals: np.ndarray) -> None:
    for n in range(len(meters.rows)):
        meters.totals[meters.places[n, 0]] += length * signals[meters.places[n, 2]] * _reading(meters, n, state)


@compiled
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
def add_product(z: np.ndarray, matrix: np.ndarray, real: np.ndarray, imag: np.ndarray) -> None:
    for m in range(0, len(z), ROWS_AT_ONCE):
        a, b, c, d = z[m], z[m + 1], z[m + 2], z[m + 3]
        for n in range(len(real)):
            ar, ai, br, bi = matrix[m, 0, n], matrix[m, 1, n], matrix[m + 1, 0, n], matrix[m + 1, 1, n]
            cr, ci, dr, di = matrix[m + 2, 0, n], matrix[m + 2, 1, n], matrix[m + 3, 0, n], matrix[m + 3, 1, n]
            real[n] += (a.real * ar - a.imag * ai + (b.real * br - b.imag * bi)) + (
                c.real * cr - c.imag * ci + (d.real * dr - d.imag * di)
            )
            imag[n] += (a.real * ai + a.imag * ar + (b.real * bi + b.imag * br)) + (
                c.real * ci + c.imag * cr + (d.real * di + d.imag * dr)
            )


@compiled
def _slope(
    equation: Equation, state: np.ndarray, bias: float, signals: np.ndarray, out: np.ndarray, work: Scratch
) -> None:
    """Write into ``out`` all of dz/dt but the part that is integrated exactly. ``bias`` is what that part lacks."""
    elements, width = state.shape
    sums = work.sums
    for i in range(elements):
        for m in range(width):
            sums[i, 0, m] = sums[i, 1, m] = 0.0
    for n in range(len(equation.factors)):
        source, is_conjugate, target, link = equation.transfers[n]
        scale = 0j
        for signal in range(equation.factors.shape[1]):
            scale += signals[signal] * equation.factors[n, signal]
        for m in range(width):
            value = state[source, equation.partner[source, m]].conjugate() if is_conjugate else state[source, m]
            work.source[m] = scale * value
        add_product(work.source, equation.jumps[link], sums[target, 0], sums[target, 1])
    bias += _mean_field(equation, state)
    for i in range(elements):
        turn = -1j * bias * equation.bias_coupling[i]
        for m in range(width):
            out[i, m] = complex(sums[i, 0, m], sums[i, 1, m]) + turn * state[i, m]


@inlined
def _combine(stage: int, z: np.ndarray, h: float, work: Scratch) -> None:
    """Compute the state at which the next slope is taken, or after the last stage the new state."""
    phi, k = work.phi, work.slopes
    for i in range(z.shape[0]):
        for m in range(z.shape[1]):
            first = k[0, i, m]
            if stage == 0:
                work.stage[i, m] = phi[0, i, m] * z[i, m] + 0.5 * h * phi[1, i, m] * first
            elif stage == 1:
                work.stage[i, m] += h * phi[2, i, m] * (k[1, i, m] - first)
            elif stage == 2:
                forced = phi[4, i, m] * first + 2 * phi[5, i, m] * (k[2, i, m] - first)
                work.stage[i, m] = phi[3, i, m] * z[i, m] + h * forced
            else:
                middle, last = k[1, i, m] + k[2, i, m], k[3, i, m]
                forced = phi[4, i, m] * first + phi[5, i, m] * (2 * middle - 3 * first - last)
                z[i, m] = phi[3, i, m] * z[i, m] + h * (forced + 4 * phi[6, i, m] * (first - middle + last))


@compiled
def march(
    equation: Equation,
    z: np.ndarray,
    steps: np.ndarray,
    signals: np.ndarray,
    output: np.ndarray,
    saved: np.ndarray,
    meters: Meters,
    stages: np.ndarray,
    work: Scratch,
) -> None:
    """Take the steps. ``signals`` holds their start, middle and end, with the bias last.

    Step j is saved if output[j] ≥ 0. Unless ``stages`` is empty, it gets the four states of each step's slopes.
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
            _slope(equation, state, bias[j, when] - exact_bias, signals[j, when], work.slopes[stage], work)
            if len(meters.rows):  # an integral is a mode with the rate 0, for which the scheme is the classical one
                _integrate(meters, state, h / 3 if when == 1 else h / 6, signals[j, when])
            _combine(stage, z, h, work)
        if output[j] >= 0:
            for i in range(len(z)):
                saved[output[j], i] = _element(equation, z, i)
            if len(meters.rows):
                _record(meters, z, output[j])
