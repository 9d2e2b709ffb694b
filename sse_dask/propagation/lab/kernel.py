"""The compiled steps of the lab frame: the linearly implicit Euler rule, extrapolated to a high order.

The system's own terms are explicit. A bath's are implicit, one factor of the memory at a time, so its fastest states
set no limit on the step. With J_f for the terms of the factor f, an Euler step of length k is one of

    Π_f (1 − k J_f) z_new = z + k (dz/dt − Σ_f J_f z)
    Π_f (1 − k J_f) (z_new − z) = k dz/dt

The first is cheaper, and serves if the J_f commute. The second always leaves a state at rest. A whole step is taken in
1, 2, … ``ORDER`` Euler steps, and the results are extrapolated to k = 0.
"""

from typing import NamedTuple

import numpy as np

from sse_dask.compiling import compiled, inlined
from sse_dask.propagation.lab import blocks as b
from sse_dask.propagation.lab.blocks import LANES, Layout
from sse_dask.propagation.lab.lanes import weighted_sum

ORDER = 5
GROWN = 1e100  # a state with so large a number has blown up


class Entries(NamedTuple):
    """Numbers that are each multiplied by one of the signals."""

    places: np.ndarray
    values: np.ndarray
    signal: np.ndarray


class Equation(NamedTuple):
    """The blocks act on one array, which holds an Euler step's state, then its slope, and then room to work in."""

    explicit: Layout  # writes the slope
    values: np.ndarray
    varying: Entries  # those of the values that depend on time
    feedback: np.ndarray  # the bias that each number of ρ adds through the mean field
    implicit: Layout  # multiplies a state or a slope by the inverses of 1 − k J_f
    commutes: bool  # the slope then lacks the J_f
    probes: Entries  # weights on the state's numbers
    probe_starts: np.ndarray


class Scratch(NamedTuple):
    numbers: np.ndarray  # that the blocks act on
    panel: np.ndarray  # a block's source for one vector of uses, and then its result
    first: np.ndarray  # the slope at the start of a step
    total: np.ndarray  # the extrapolation


@inlined
def _gather(places: np.ndarray, rows: int, outer: int, first: int, count: int, z: np.ndarray, out: np.ndarray) -> None:
    for row in range(rows):
        inner, source, lanes = places[places[row] + first :], z[places[rows * (outer + 1) + row] :], out[row * LANES :]
        for lane in range(count):
            lanes[lane] = source[inner[lane]]


@compiled
def apply(layout: Layout, all_values: np.ndarray, z: np.ndarray, panel: np.ndarray) -> None:
    for block in layout.blocks:
        rows, columns, adds = block[b.ROWS], block[b.COLUMNS], block[b.ADDS]
        source, target = layout.places[block[b.SOURCE] :], layout.places[block[b.TARGET] :]
        starts, offsets = layout.starts[block[b.STARTS] :], layout.offsets[block[b.OFFSETS] :]
        values, result = all_values[block[b.VALUES] :], panel[columns * LANES :]
        for first in range(0, block[b.INNER], 1 if block[b.IS_DENSE] else LANES):
            for outer in range(block[b.OUTER]):
                if block[b.IS_DENSE]:
                    for row in range(columns):
                        panel[row] = z[source[columns * (outer + 1) + row] + source[source[row] + first]]
                    for row in range(0, rows, LANES):
                        weighted_sum(result[row:], panel, offsets[:columns], values[row:])
                    for row in range(rows):
                        place = target[rows * (outer + 1) + row] + target[target[row] + first]
                        z[place] = z[place] + result[row] if adds else result[row]
                    continue
                count = min(LANES, block[b.INNER] - first)
                _gather(source, columns, outer, first, count, z, panel)
                for row in range(rows):
                    weighted_sum(result, values[starts[row] :], offsets[starts[row] : starts[row + 1]], panel)
                    inner, out = target[target[row] + first :], z[target[rows * (outer + 1) + row] :]
                    if adds:
                        for lane in range(count):
                            out[inner[lane]] += result[lane]
                    else:
                        for lane in range(count):
                            out[inner[lane]] = result[lane]


@inlined
def write_slope(equation: Equation, signals: np.ndarray, work: Scratch) -> None:
    """The last of the ``signals`` is the bias, without the mean field."""
    bias, varying = signals[-1], equation.varying
    for i in range(len(equation.feedback)):
        signals[-1] += equation.feedback[i] * work.numbers[i]
    for n in range(len(varying.places)):
        equation.values[varying.places[n]] = 0.0
    for n in range(len(varying.places)):
        equation.values[varying.places[n]] += varying.values[n] * signals[varying.signal[n]]
    signals[-1] = bias
    apply(equation.explicit, equation.values, work.numbers, work.panel)


@inlined
def _probe(equation: Equation, number: int, z: np.ndarray) -> float:
    probes, total = equation.probes, 0.0
    for n in range(equation.probe_starts[number], equation.probe_starts[number + 1]):
        total += probes.values[n] * z[probes.places[n]]
    return total


@inlined
def add(out: np.ndarray, factor: float, x: np.ndarray) -> None:
    for i in range(len(out)):
        out[i] += factor * x[i]


@inlined
def copy(out: np.ndarray, x: np.ndarray) -> None:
    for i in range(len(out)):
        out[i] = x[i]


@inlined
def euler_weight(parts: int) -> float:
    """Return the weight in the extrapolation of the result of so many Euler steps."""
    weight = 1.0
    for other in range(1, ORDER + 1):
        weight *= parts / (parts - other) if other != parts else 1.0
    return weight


@compiled
def march(
    equation: Equation,
    inverses: np.ndarray,
    z: np.ndarray,
    integrals: np.ndarray,
    step: float,
    signals: np.ndarray,
    output: np.ndarray,
    saved: np.ndarray,
    stages: np.ndarray,
    work: Scratch,
) -> bool:
    """Take steps of one length, and return whether the state has stayed finite.

    ``inverses`` holds the values of the implicit blocks for each length of an Euler step. ``signals`` (steps, moments,
    maps) holds a step's start, and then the later starts of its Euler steps in turn. After step j, the row
    output[j] ≥ 0 of ``saved`` gets the numbers of ρ, the probes and their integrals. Unless ``stages`` is empty, it
    gets the state at each moment.
    """
    y, slope, probes = work.numbers[: len(z)], work.numbers[len(z) : 2 * len(z)], len(integrals)
    for j in range(len(output)):
        copy(work.total, z)
        moment = 0
        for parts in range(1, ORDER + 1):
            weight, k = euler_weight(parts), step / parts
            copy(y, z)
            for part in range(parts):
                moment += part > 0
                now = signals[j, moment if part else 0]
                if part or parts == 1:
                    write_slope(equation, now, work)
                    if len(stages):
                        copy(stages[j, moment], y)
                if parts == 1:
                    copy(work.first, slope)
                elif part == 0:
                    copy(slope, work.first)
                for n in range(probes):
                    integrals[n] += weight * k * now[equation.probes.signal[n]] * _probe(equation, n, y)
                if equation.commutes:
                    add(y, k, slope)
                apply(equation.implicit, inverses[parts - 1], y if equation.commutes else slope, work.panel)
                if not equation.commutes:
                    add(y, k, slope)
            for i in range(len(z)):
                work.total[i] += weight * (y[i] - z[i])
        copy(z, work.total)
        size = len(equation.feedback)
        for i in range(size):
            if not abs(z[i]) < GROWN:
                return False
        if output[j] >= 0:
            row = saved[output[j]]
            copy(row[:size], z)
            for n in range(probes):
                row[size + n], row[size + probes + n] = _probe(equation, n, z), integrals[n]
    return True
