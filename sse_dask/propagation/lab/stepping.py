"""Taking a propagator's steps with the compiled kernel."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from sse_dask.propagation.grid import Grid
from sse_dask.propagation.lab.blocks import COLUMNS, LANES, ROWS, Layout, layout
from sse_dask.propagation.lab.equation import Solved, Terms
from sse_dask.propagation.lab.kernel import ORDER, Entries, Equation, Scratch, march
from sse_dask.propagation.lab.propagator import LabPropagator

CHUNK = 2**12  # steps whose signals are in memory at once
INSIDE = 1e-7  # of a step: how far from its start the drive is read, since it may jump there
SAME_LENGTH = 1e-11  # steps that differ by a smaller share have the same inverses
MOMENTS = np.array([INSIDE, *(part / parts for parts in range(2, ORDER + 1) for part in range(1, parts))])


class Probes(NamedTuple):
    """Linear functions of the state, which are read at the output times and integrated over time."""

    weights: np.ndarray  # (probes, tuples · d²)
    signal: np.ndarray  # the index of the Liouvillian's signal that multiplies each in its integral


def _equation(terms: Terms, probes: Probes) -> Equation:
    system, explicit = terms.liouvillian.system, layout([term.block for term in terms.explicit])
    values, signal = map(np.concatenate, zip(*((term.values, term.signal) for term in terms.explicit)))
    varies = np.isin(explicit.slots, explicit.slots[signal > 0])  # in a dense block, several entries may share a slot
    rows, columns = np.nonzero(probes.weights)
    return Equation(
        explicit,
        np.bincount(explicit.slots, values, explicit.size).astype(float),
        Entries(explicit.slots[varies], values[varies], signal[varies]),
        -4.0 * system.mean_field * np.diag(system.s).ravel(),
        layout([solved.block for solved in terms.implicit]),
        terms.commutes,
        Entries(columns.copy(), probes.weights[rows, columns].astype(float), probes.signal.astype(np.int64)),
        np.searchsorted(rows, np.arange(len(probes.signal) + 1)),
    )


class Inverses:
    """Gives the values of the implicit blocks. A shared matrix is inverted once, and all of one size together."""

    def __init__(self, blocks: Sequence[Solved], implicit: Layout) -> None:
        distinct = sorted({id(J): J for _, J, _ in blocks}.values(), key=lambda J: J.shape[1])
        self.stacks = [np.concatenate(list(alike)) for _, alike in groupby(distinct, lambda J: J.shape[1])]
        firsts = dict(zip(map(id, distinct), np.cumsum([1, *(J.size for J in distinct)])))
        self.sources = np.zeros(implicit.size, int)  # of each value: in a 0, which is followed by all the inverses
        places = (firsts[id(J)] + entries for _, J, entries in blocks)
        self.sources[implicit.slots] = np.concatenate([self.sources[:0], *places])

    def of(self, step: float) -> np.ndarray:
        """Return the values for each length of an Euler step."""
        k = step / np.arange(1, ORDER + 1)[:, None, None, None]
        inverses = (np.linalg.inv(np.eye(J.shape[1]) - k * J).reshape(ORDER, -1) for J in self.stacks)
        return np.concatenate([np.zeros((ORDER, 1)), *inverses], 1).take(self.sources, 1)


def step_through(
    propagator: LabPropagator, grid: Grid, start: np.ndarray, probes: Probes | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the numbers of ρ at the grid's times, the last state (tuples, d²), and the probes and their integrals.

    After a blow-up, all are NaN.
    """
    probes = probes or Probes(np.zeros((0, start.size)), np.zeros(0, int))
    terms, z, integrals = Terms(propagator), start.astype(float).ravel(), np.zeros(len(probes.signal))
    equation = _equation(terms, probes)
    blocks = np.r_[equation.explicit.blocks, equation.implicit.blocks]
    panel = np.zeros(((blocks[:, COLUMNS] + 1) * LANES + blocks[:, ROWS]).max())
    work = Scratch(np.zeros(2 * len(z) + terms.room), panel, np.empty_like(z), np.empty_like(z))
    saved = np.where(grid.times[:, None] > grid.marks[0], np.nan, np.r_[start[0], probes.weights @ z, integrals])
    inverses, step, is_finite = Inverses(terms.implicit, equation.implicit), 0.0, True
    for first in range(0, grid.steps, CHUNK):
        starts, steps, output = grid.part(first, min(first + CHUNK, grid.steps))
        signals = propagator.liouvillian.signals(starts[:, None] + steps[:, None] * MOMENTS)
        changes = np.flatnonzero(np.abs(np.diff(steps)) > SAME_LENGTH * steps[1:]) + 1
        for alike in map(slice, np.r_[0, changes], np.r_[changes, len(steps)]):
            if abs(steps[alike.start] - step) > SAME_LENGTH * step:
                step = steps[alike.start]
                values = inverses.of(step)
            is_finite = is_finite and march(
                equation, values, z, integrals, step, signals[alike], output[alike], saved, work
            )
        if not is_finite:
            z[:] = np.nan
            break
    rho, read, integrated = np.split(saved, [terms.width, terms.width + len(integrals)], 1)
    return rho, z.reshape(start.shape), read, integrated
