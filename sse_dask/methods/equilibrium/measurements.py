"""What a chain returns, and the *row* of numbers that each sweep writes for it."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sse_dask.methods.equilibrium.couplings import Couplings

BLOCKS = 16
MOST_RESOLVED_SPINS = 4  # up to here the populations are those of configurations, and beyond it of the values of S

# A row begins with these. Then come each spin's number of flips, each spin's σz, and the populations.
SZSZ, M1, M2, M4, M_OF_PATH = range(5)
SCALARS = 5


class Observables(NamedTuple):
    """The observables of a chain, where m is the mean of σz over the spins and over τ.

    The shapes given below follow any leading axis.
    """

    sx: np.ndarray  # (M,)
    sz: np.ndarray  # (M,)
    szsz: np.ndarray  # the mean over pairs of spins, and 1 for one spin
    population: np.ndarray  # (2^M,) for ++, +-, -+, -- and so on, or (M + 1,) from S = M/2 down
    m: np.ndarray
    m2: np.ndarray
    m4: np.ndarray


@dataclass(frozen=True)
class Measurements:
    sweeps: int
    mean: Observables
    blocks: Observables  # with a leading axis: the means of BLOCKS consecutive stretches of equal length
    variance: Observables  # of the value from one sweep
    m_series: np.ndarray | None  # (sweeps,): m of the paths themselves, if it was asked for

    def autocorrelation_time(self, name: str) -> np.ndarray:
        """Return the autocorrelation time τ in sweeps, for which the mean's variance is 2τ · variance / sweeps.

        It is 1/2 for independent sweeps and for a constant, and too small unless a block is much longer than τ.
        """
        variance = np.asarray(getattr(self.variance, name))
        scatter = getattr(self.blocks, name).var(0, ddof=1) * self.sweeps / BLOCKS
        return np.divide(scatter, variance, out=np.ones_like(variance), where=variance > 0) / 2


def row_length(M: int) -> int:
    populations = 2**M if M <= MOST_RESOLVED_SPINS else M + 1
    return SCALARS + 2 * M + populations


def _vector_columns(rows: np.ndarray, M: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return views of the columns for the flips or σx, for σz and for the populations."""
    rest = rows[..., SCALARS:]
    return rest[..., :M], rest[..., M : 2 * M], rest[..., 2 * M :]


def as_observables(rows: np.ndarray, M: int) -> Observables:
    """Name the columns of rows that have been through ``symmetrize``."""
    sx, sz, population = _vector_columns(rows, M)
    return Observables(sx, sz, rows[..., SZSZ], population, rows[..., M1], rows[..., M2], rows[..., M4])


def symmetrize(rows: np.ndarray, couplings: Couplings) -> None:
    """Average over equal spins and, without a bias, over σ → −σ. Turn the numbers of flips into σx."""
    deltas = couplings.deltas
    M = len(deltas)
    flips, sz, population = _vector_columns(rows, M)
    equal_spins, equal_populations = _equivalent_sets(tuple(deltas.tolist()))
    _average_within(flips, equal_spins)
    _average_within(sz, equal_spins)
    flips *= np.divide(-2, deltas, out=np.zeros(M), where=deltas != 0)

    if M == 1:
        population[:] = (1 + sz * [1, -1]) / 2
    _average_within(population, equal_populations)
    if couplings.bias == 0:
        population[:] = (population + population[:, ::-1]) / 2


@lru_cache(maxsize=64)
def _equivalent_sets(deltas: tuple[float, ...]) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Return the sets of equal spins, and the sets of configurations that exchanging those turns into one another."""
    M = len(deltas)
    _, kind = np.unique(np.abs(deltas), return_inverse=True)
    if M > MOST_RESOLVED_SPINS:
        return _repeated_indices(kind), []
    is_down = (np.arange(2**M)[:, None] >> np.arange(M)[::-1]) & 1
    downs_of_each_kind = is_down @ (M + 1) ** kind  # as the digits of one number
    return _repeated_indices(kind), _repeated_indices(downs_of_each_kind)


def _repeated_indices(labels: np.ndarray) -> list[np.ndarray]:
    """Return the indices of each label that occurs more than once."""
    sets = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    return [members for members in sets if len(members) > 1]


def _average_within(columns: np.ndarray, sets: list[np.ndarray]) -> None:
    for members in sets:
        columns[:, members] = columns[:, members].mean(1, keepdims=True)
