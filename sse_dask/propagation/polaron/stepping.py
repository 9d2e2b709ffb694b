"""Taking a polaron propagator's steps with the compiled kernel.

The kernel takes the blocks of a state as the rows of one complex array, padded with zeros to a common width.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import zip_longest

import numpy as np

from sse_dask.propagation.grid import Grid
from sse_dask.propagation.meters import all_signals
from sse_dask.propagation.polaron.adjoint import march_back
from sse_dask.propagation.polaron.kernel import Equation, Meters, Scratch, march
from sse_dask.propagation.polaron.propagator import PolaronPropagator
from sse_dask.propagation.polaron.tiles import TILE
from sse_dask.propagation.stepper import CHUNK, FIRST_TERM, INSIDE, Readings, Stepper, Steps

STAGES = 4


class PolaronStepper(Stepper):
    moments = np.array([INSIDE, 0.5, 1 - INSIDE])

    def __init__(self, propagator: PolaronPropagator) -> None:
        self.liouvillian, self.blocks, self.numbers = propagator.liouvillian, propagator.blocks, propagator.numbers
        self.pack, self.unpack, self.size = propagator.pack, propagator.unpack, propagator.size
        self.width = TILE * -(-max(len(block.rates) for block in self.blocks) // TILE)
        self.shape = len(self.blocks), self.width
        jumps = propagator.jumps_along(self.liouvillian.products.links)
        self._jumps = [jumps[link] for link in self.liouvillian.products.links]
        self.equation = self._equation()

    def _padded(self, blocks: Sequence[np.ndarray]) -> np.ndarray:
        rows = np.zeros((*blocks[0].shape[:-1], *self.shape), complex)
        for i, block in enumerate(blocks):
            rows[..., i, : block.shape[-1]] = block
        return rows

    def _tiled(self, matrices: Sequence[np.ndarray]) -> np.ndarray:
        padded = np.zeros((len(matrices), self.width, self.width), complex)
        for place, matrix in zip(padded, matrices):
            place[: len(matrix), : matrix.shape[1]] = matrix
        return np.ascontiguousarray(padded.reshape(len(matrices), self.width, self.width // TILE, TILE).swapaxes(1, 2))

    def _equation(self) -> Equation:
        liouvillian, products, partner = self.liouvillian, self.liouvillian.products, np.zeros(self.shape, np.uint64)
        for row, block in zip(partner, self.blocks):
            row[: len(block.partner)] = block.partner
        return Equation(
            self._padded([block.rates + rate for block, rate in zip(self.blocks, liouvillian.own_rate)]),
            self._padded([block.readout for block in self.blocks]),
            partner,
            np.array([len(block.rates) for block in self.blocks]),
            products.is_diagonal,
            liouvillian.bias_coupling,
            products.feedback,
            self._tiled(self._jumps),
            products.transfers,
            products.factors,
        )

    @cached_property
    def _transposed(self) -> Equation:
        return self.equation._replace(jumps=self._tiled([jump.T for jump in self._jumps]))

    def _signals(self, t: np.ndarray) -> np.ndarray:
        return all_signals(self.liouvillian.system, t)

    @property
    def stage_bytes(self) -> int:
        return STAGES * self.equation.rates.nbytes

    def _to_blocks(self, vectors: np.ndarray, *, is_adjoint: bool = False) -> np.ndarray:
        matrices = [pack.T for pack in self.pack] if is_adjoint else self.unpack
        return self._padded([vectors[:, numbers] @ matrix for numbers, matrix in zip(self.numbers, matrices)])

    def _from_blocks(self, z: np.ndarray, *, is_adjoint: bool = False) -> np.ndarray:
        matrices = [unpack.T for unpack in self.unpack] if is_adjoint else self.pack
        return np.hstack([(z[:, i, : len(matrix)] @ matrix).real for i, matrix in enumerate(matrices)])

    def _scratch(self) -> Scratch:
        elements, width = self.shape
        arrays = (np.zeros((*count, elements, width), complex) for count in ((), (7,), (STAGES,), ()))
        return Scratch(*arrays, np.zeros(width, complex))  # type: ignore[call-arg]

    def _meters(self, weights: np.ndarray, signals: np.ndarray, z: np.ndarray, outputs: int) -> list[Meters]:
        """Return the meters of each state. They hold the first readings, since the first time may be the start."""
        rows = self._to_blocks(weights, is_adjoint=True)
        meter, element = np.nonzero(rows.any(-1))
        shared = rows[meter, element], np.column_stack([meter, element, signals[meter]])
        first = np.tensordot(z, rows, ((1, 2), (1, 2))).real
        values = np.repeat(first[:, None], outputs, 1)
        return [Meters(*shared, np.zeros(len(weights)), each, np.zeros(each.shape)) for each in values]

    def _stages(self, count: int, steps: int) -> np.ndarray:
        return np.empty((count, steps, STAGES, *self.shape), complex)

    def _kept_chunks(self, grid: Grid) -> Iterable[Steps]:
        """Return the ``chunks``. Those of a short grid are kept, so that all memories share its sampled pulses."""
        if grid.steps > CHUNK:
            return self.chunks(grid)
        if grid not in self.liouvillian.sampled:
            self.liouvillian.sampled[grid] = list(self.chunks(grid))
        return self.liouvillian.sampled[grid]

    def read(
        self, grid: Grid, states: np.ndarray, weights: np.ndarray, signals: np.ndarray
    ) -> tuple[Readings, np.ndarray]:
        z, work, outputs, no_stages = self._to_blocks(states), self._scratch(), len(grid.times), self._stages(1, 0)[0]
        upper = np.repeat((z * self.equation.readout).sum(-1)[:, None], outputs, 1)
        meters = self._meters(weights, signals, z, outputs) if len(weights) else []
        for steps in self._kept_chunks(grid):
            for state, saved, own in zip_longest(z, upper, meters):
                march(self.equation, state, steps.lengths, steps.signals, steps.output, saved, own, no_stages, work)
        rho = np.empty((len(z), outputs, *self.liouvillian.rho.shape), complex)
        rows, columns = np.transpose(self.liouvillian.upper)
        rho[..., columns, rows], rho[..., rows, columns] = upper.conj(), upper
        values, integrals = np.empty((2, len(z), outputs, len(weights)))
        for i, own in enumerate(meters):
            values[i], integrals[i] = own.values, own.integrals
        return Readings(self.liouvillian.system.to_plain(rho), values, integrals), self._from_blocks(z)

    def advance(self, steps: Steps, states: np.ndarray, *, keeps_stages: bool = False) -> tuple[np.ndarray, np.ndarray]:
        z, work, count = self._to_blocks(states), self._scratch(), len(steps.lengths)
        stages, no_output = self._stages(len(z), count * keeps_stages), (np.full(count, -1), work.stage)
        for state, own in zip(z, stages):
            march(self.equation, state, steps.lengths, steps.signals, *no_output, None, own, work)
        return self._from_blocks(z), stages

    def retreat(
        self, steps: Steps, weights: np.ndarray, stages: np.ndarray | None = None, terms: int = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        rows, work = self._to_blocks(weights, is_adjoint=True), self._scratch()
        derivatives = np.zeros((len(steps.lengths), FIRST_TERM + terms))
        for row, own in zip(rows, self._stages(len(rows), 0) if stages is None else stages):
            march_back(self._transposed, row, steps.lengths, steps.signals, own, derivatives, work)
        return self._from_blocks(rows, is_adjoint=True), derivatives[:, FIRST_TERM:]
