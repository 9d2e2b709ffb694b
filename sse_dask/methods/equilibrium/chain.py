"""Running one Markov chain, from its random seed to its measurements. Importing this module imports Numba."""

from collections.abc import Iterator

import numpy as np

from sse_dask.methods.equilibrium import cost
from sse_dask.methods.equilibrium.couplings import Couplings
from sse_dask.methods.equilibrium.draws import Key, generator
from sse_dask.methods.equilibrium.measurements import (
    BLOCKS,
    M_OF_PATH,
    Measurements,
    as_observables,
    row_length,
    symmetrize,
)
from sse_dask.methods.equilibrium.paths import Flips
from sse_dask.methods.equilibrium.sweep import Workspace, run_sweeps

GROWTH = 1.25  # the factor on a capacity that is outgrown. It starts generous, and the number of cuts varies little


def run_chain(
    couplings: Couplings, rng_key: Key, *, ordered: bool, burn_in: int, sweeps: int, keep_m: bool = False
) -> Measurements:
    """Discard ``burn_in`` sweeps, and measure in the next ``sweeps``, which must be a multiple of ``BLOCKS``.

    The paths start constant: all equal if ``ordered``, and otherwise with alternating signs, so that S is least.
    One spin, which has no such state, starts disordered with half of its path up and half down.
    ``keep_m`` asks for the series of m.
    """
    if sweeps <= 0 or sweeps % BLOCKS:
        raise ValueError(f"sweeps must be a positive multiple of {BLOCKS}, not {sweeps}.")
    if burn_in < 0:
        raise ValueError(f"burn_in must not be negative, and is {burn_in}.")
    M = len(couplings.deltas)
    chain = _Chain(couplings, rng_key, ordered)
    for _ in chain.advance(burn_in):
        pass

    block_length = sweeps // BLOCKS
    block_sums = np.zeros((BLOCKS, row_length(M)))
    mean, squares = np.zeros((2, row_length(M)))  # the squares are those of the deviations from the mean
    m_series = np.empty(sweeps) if keep_m else None
    done = 0
    for rows in chain.advance(sweeps):
        symmetrize(rows, couplings)
        count = len(rows)
        if m_series is not None:
            m_series[done : done + count] = rows[:, M_OF_PATH]
        blocks, starts = np.unique(np.arange(done, done + count) // block_length, return_index=True)
        sums = np.add.reduceat(rows, starts)
        block_sums[blocks] += sums

        own_mean = sums.sum(0) / count
        shift = own_mean - mean
        squares += ((rows - own_mean) ** 2).sum(0) + shift**2 * done * count / (done + count)
        mean += shift * count / (done + count)
        done += count
    return Measurements(
        sweeps=sweeps,
        mean=as_observables(mean, M),
        blocks=as_observables(block_sums / block_length, M),
        variance=as_observables(squares / (sweeps - 1), M),
        m_series=m_series,
    )


class _Chain:
    def __init__(self, couplings: Couplings, rng_key: Key, ordered: bool) -> None:
        M, capacity = len(couplings.deltas), cost.first_capacity(couplings)
        self.couplings = couplings
        self.rng = generator(rng_key)
        self.flips = Flips.empty(M, capacity)
        self.work = Workspace.empty(M, capacity)
        if ordered:
            self.flips.initial[:] = -1 if couplings.bias > 0 else 1
        elif M > 1:
            self.flips.initial[1::2] = -1
        elif couplings.deltas[0] != 0:
            self.flips.used[0] = 2
            self.flips.time[:2] = 0.25, 0.75

    def advance(self, sweeps: int) -> Iterator[np.ndarray]:
        """Run these sweeps, and yield their rows of measurements in chunks. Each chunk overwrites the one before."""
        per_call = cost.sweeps_per_call(self.couplings)
        buffer = np.empty((min(per_call, sweeps), row_length(len(self.couplings.deltas))))
        for done in range(0, sweeps, per_call):
            rows = buffer[: sweeps - done]
            filled = run_sweeps(self.couplings, self.flips, self.rng, self.work, rows)
            while filled < len(rows):
                self._grow()
                filled += run_sweeps(self.couplings, self.flips, self.rng, self.work, rows[filled:])
            yield rows

    def _grow(self) -> None:
        M, capacity = len(self.couplings.deltas), int(GROWTH * len(self.flips.time)) + 1
        old, self.flips = self.flips, Flips.empty(M, capacity)
        for source, target in zip(old, self.flips):
            target[: len(source)] = source
        self.work = Workspace.empty(M, capacity)
