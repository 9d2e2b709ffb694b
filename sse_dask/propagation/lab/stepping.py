"""Taking a lab-frame propagator's steps with the compiled kernel. After a blow-up, all numbers of a state are NaN."""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from itertools import groupby

import numpy as np

from sse_dask.propagation.grid import Grid
from sse_dask.propagation.lab.adjoint import Controls, march_back
from sse_dask.propagation.lab.blocks import COLUMNS, LANES, ROWS, Layout, layout
from sse_dask.propagation.lab.equation import Solved, Term, Terms, transposed_solved, transposed_terms
from sse_dask.propagation.lab.kernel import ORDER, Entries, Equation, Scratch, march
from sse_dask.propagation.lab.propagator import LabPropagator
from sse_dask.propagation.lab.superoperators import unpacked
from sse_dask.propagation.stepper import FIRST_TERM, INSIDE, Readings, Stepper, Steps

SAME_LENGTH = 1e-11  # steps that differ by a smaller share have the same inverses
INVERSE_BYTES = 2**24  # that are kept for the lengths which come again, as they do after each jump of a pulse


class Inverses:
    """The inverses of 1 − k J. A matrix that several blocks share is inverted once, and all of one size together."""

    def __init__(self, blocks: Sequence[Solved]) -> None:
        distinct = sorted({id(J): J for _, J, _ in blocks}.values(), key=lambda J: J.shape[1])
        self.stacks = [np.concatenate(list(alike)) for _, alike in groupby(distinct, lambda J: J.shape[1])]
        self.firsts = dict(zip(map(id, distinct), np.cumsum([1, *(J.size for J in distinct)])))

    def sources(self, blocks: Sequence[Solved], implicit: Layout) -> np.ndarray:
        """Return where each value of these blocks lies in a row of ``of``."""
        sources = np.zeros(implicit.size, int)
        sources[implicit.slots] = np.concatenate([sources[:0], *(self.firsts[id(J)] + at for _, J, at in blocks)])
        return sources

    def of(self, step: float) -> np.ndarray:
        """Return a row for each length of an Euler step, which holds a 0 and then all the inverses."""
        k = step / np.arange(1, ORDER + 1)[:, None, None, None]
        inverses = (np.linalg.inv(np.eye(J.shape[1]) - k * J).reshape(ORDER, -1) for J in self.stacks)
        return np.concatenate([np.zeros((ORDER, 1)), *inverses], 1)


class _Direction:
    """The blocks of the steps, or those of their transposes."""

    def __init__(self, terms: Terms, explicit: Sequence[Term], implicit: Sequence[Solved], inverses: Inverses) -> None:
        system, blocks = terms.liouvillian.system, layout([term.block for term in explicit])
        values, signal = map(np.concatenate, zip(*((term.values, term.signal) for term in explicit)))
        varies = np.isin(blocks.slots, blocks.slots[signal > 0])  # in a dense block, several entries may share a slot
        self.equation = Equation(
            blocks,
            np.bincount(blocks.slots, values, blocks.size).astype(float),
            Entries(blocks.slots[varies], values[varies], signal[varies]),
            -4.0 * system.mean_field * np.diag(system.s).ravel(),
            layout([solved.block for solved in implicit]),
            terms.commutes,
            *_probes(np.zeros((0, 1)), np.zeros(0, int)),
        )
        self.size, self.room, sources = terms.size, terms.room, inverses.sources(implicit, self.equation.implicit)
        kept = max(INVERSE_BYTES // (ORDER * sources.nbytes + 1), 1)
        self._inverses = lru_cache(kept)(lambda step: inverses.of(step).take(sources, 1))

    def inverses(self, step: float) -> np.ndarray:
        """Return the values of the implicit blocks for each length of an Euler step."""
        return self._inverses(float(f"{step:.12g}"))

    def fresh(self) -> tuple[Equation, Scratch]:
        """Return the equation and the room for one pass, which writes into both."""
        blocks = np.r_[self.equation.explicit.blocks, self.equation.implicit.blocks]
        panel = np.zeros(((blocks[:, COLUMNS] + 1) * LANES + blocks[:, ROWS]).max())
        work = Scratch(np.zeros(2 * self.size + self.room), panel, np.empty(self.size), np.empty(self.size))
        return self.equation._replace(values=self.equation.values.copy()), work


def _probes(weights: np.ndarray, signals: np.ndarray) -> tuple[Entries, np.ndarray]:
    rows, columns = np.nonzero(weights)
    entries = Entries(columns.copy(), weights[rows, columns].astype(float), signals.astype(np.int64))
    return entries, np.searchsorted(rows, np.arange(len(signals) + 1))


def _runs(lengths: np.ndarray) -> list[slice]:
    """Return the stretches of steps that have one length."""
    changes = (np.flatnonzero(np.abs(np.diff(lengths)) > SAME_LENGTH * lengths[1:]) + 1).tolist()
    return list(map(slice, [0, *changes], [*changes, len(lengths)]))


class LabStepper(Stepper):
    moments = np.array([INSIDE, *(part / parts for parts in range(2, ORDER + 1) for part in range(1, parts))])

    def __init__(self, propagator: LabPropagator) -> None:
        self.liouvillian, self.terms = propagator.liouvillian, Terms(propagator)
        self._inverses = Inverses(self.terms.implicit)
        self._forwards = _Direction(self.terms, self.terms.explicit, self.terms.implicit, self._inverses)

    @cached_property
    def _backwards(self) -> _Direction:
        blocks = list(transposed_terms(self.terms.explicit)), list(transposed_solved(self.terms.implicit))
        return _Direction(self.terms, *blocks, self._inverses)

    @cached_property
    def _controls(self) -> Controls:
        """Those of all terms of H, in their order."""
        maps = [each.tocoo() for each in self.liouvillian.maps[FIRST_TERM:][: len(self.liouvillian.system.terms)]]
        term = np.repeat(np.arange(len(maps)), [each.nnz for each in maps])
        rows, columns = (np.concatenate([term[:0], *(getattr(each, at) for each in maps)]) for at in ("row", "col"))
        return Controls(term, rows, columns, np.concatenate([np.zeros(0), *(each.data for each in maps)]))

    def _signals(self, t: np.ndarray) -> np.ndarray:
        return self.liouvillian.signals(t)

    @property
    def stage_bytes(self) -> int:
        return 8 * len(self.moments) * self.terms.size

    def _march(
        self, equation: Equation, steps: Steps, work: Scratch, *, z: np.ndarray, records: Sequence[np.ndarray]
    ) -> None:
        """Advance the states ``z`` in place. ``records`` holds the integrals, the outputs and the stages of each."""
        for alike in _runs(steps.lengths):
            step, given = steps.lengths[alike.start], (steps.signals[alike], steps.output[alike])
            inverses = self._forwards.inverses(step)
            for state, integrals, saved, stages in zip(z, *records):
                if not march(equation, inverses, state, integrals, step, *given, saved, stages[alike], work):
                    state[:] = np.nan

    def _stages(self, count: int, steps: int) -> np.ndarray:
        return np.empty((count, steps, len(self.moments), self.terms.size))

    def read(
        self, grid: Grid, states: np.ndarray, weights: np.ndarray, signals: np.ndarray
    ) -> tuple[Readings, np.ndarray]:
        (equation, work), z, width = self._forwards.fresh(), np.array(states, float, order="C"), self.terms.width
        probes, probe_starts = _probes(weights, signals)
        equation, integrals = (
            equation._replace(probes=probes, probe_starts=probe_starts),
            np.zeros((len(z), len(signals))),
        )
        first = np.hstack([z[:, :width], z @ weights.T, integrals])
        saved = np.where(grid.times[:, None] > grid.marks[0], np.nan, first[:, None])
        for steps in self.chunks(grid):
            self._march(equation, steps, work, z=z, records=(integrals, saved, self._stages(len(z), 0)))
        numbers, *readings = np.split(saved, [width, width + len(signals)], -1)
        system = self.liouvillian.system
        return Readings(system.to_plain(unpacked(numbers, len(system.s))), *readings), z

    def advance(self, steps: Steps, states: np.ndarray, *, keeps_stages: bool = False) -> tuple[np.ndarray, np.ndarray]:
        (equation, work), z, count = self._forwards.fresh(), np.array(states, float, order="C"), len(steps.lengths)
        stages = self._stages(len(z), count * keeps_stages)
        records = np.zeros((len(z), 0)), np.zeros((len(z), 0, 0)), stages
        self._march(equation, steps._replace(output=np.full(count, -1)), work, z=z, records=records)
        return z, stages

    def retreat(
        self, steps: Steps, weights: np.ndarray, stages: np.ndarray | None = None, terms: int = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        (equation, work), rows = self._backwards.fresh(), np.array(weights, float, order="C")
        controls = Controls(*(each[self._controls.term < terms] for each in self._controls))
        derivatives = np.zeros((len(steps.lengths), terms))
        for alike in reversed(_runs(steps.lengths)):
            step = steps.lengths[alike.start]
            inverses, signals = self._backwards.inverses(step), steps.signals[alike]
            for row, own in zip(rows, self._stages(len(rows), 0) if stages is None else stages):
                march_back(equation, inverses, row, step, signals, controls, own[alike], derivatives[alike], work)
        return rows, derivatives
