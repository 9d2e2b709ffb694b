"""What a frame's compiled time steps offer, and the passes forwards and backwards that are built from that.

*Weights* w read the number w · x from a state x. The adjoint of a step carries them back in time, so that they read
the same number from the state before the step. It is the exact transpose of the step as it is computed.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import ClassVar, NamedTuple

import numpy as np

from sse_dask.propagation.grid import Grid

CHUNK = 2**12  # steps whose signals are in memory at once
INSIDE = 1e-7  # of a step: how far from its ends the drive is read, since it may jump there
FIRST_TERM = 2  # the number of the signal of H's first term f(t) V


class Steps(NamedTuple):
    """Consecutive steps of a grid."""

    middles: np.ndarray
    lengths: np.ndarray
    signals: np.ndarray  # (steps, moments, signals), with the bias last
    output: np.ndarray  # which of the grid's times each ends at, or −1


class Readings(NamedTuple):
    rho: np.ndarray  # (..., times, d, d)
    values: np.ndarray  # (..., times, meters)
    integrals: np.ndarray  # of the values times their signals, since the start


class Stepper(ABC):
    """The steps of one propagator. States and weights are real arrays (batch, size), and are never changed in place."""

    moments: ClassVar[np.ndarray]  # the shares of a step at which it reads the signals

    @abstractmethod
    def _signals(self, t: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def read(
        self, grid: Grid, states: np.ndarray, weights: np.ndarray, signals: np.ndarray
    ) -> tuple[Readings, np.ndarray]:
        """Return ρ and what the ``weights`` read at the grid's times, and the last states.

        In its integral, each reading is multiplied by the signal whose number is in ``signals``.
        """

    @property
    @abstractmethod
    def stage_bytes(self) -> int:
        """The size of the stages of one state in one step."""

    @abstractmethod
    def advance(self, steps: Steps, states: np.ndarray, *, keeps_stages: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Return the states after these steps, and if they are kept, the stages at which their slopes were taken."""

    @abstractmethod
    def retreat(
        self, steps: Steps, weights: np.ndarray, stages: np.ndarray | None = None, terms: int = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the weights before these steps, and a derivative (steps, terms).

        It is that of Σ w · x over the batch, with respect to the signal of each of H's first ``terms`` within each
        step. It needs the ``stages`` that ``advance`` has kept.
        """

    def steps(self, grid: Grid, first: int, last: int) -> Steps:
        starts, lengths, output = grid.part(first, last)
        return Steps(
            starts + lengths / 2, lengths, self._signals(starts[:, None] + lengths[:, None] * self.moments), output
        )

    def chunks(self, grid: Grid, first: int = 0, last: int | None = None) -> Iterator[Steps]:
        last = grid.steps if last is None else last
        return (self.steps(grid, i, min(i + CHUNK, last)) for i in range(first, last, CHUNK))

    def at_times(self, grid: Grid, vectors: np.ndarray, *, is_adjoint: bool = False) -> np.ndarray:
        """Return states or weights (batch, times, size) after each of the grid's times.

        Weights take the steps in the grid's own order, so H must be constant for them.
        """
        found, ends = [], np.r_[0, grid.steps_to_times]
        for first, last in zip(ends, ends[1:]):
            for steps in self.chunks(grid, first, last):
                vectors, _ = self.retreat(steps, vectors) if is_adjoint else self.advance(steps, vectors)
            found.append(vectors)
        return np.stack(found, 1)
