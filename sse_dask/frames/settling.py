"""A check of the heat against what is known exactly: how a bath settles while its operator S is held still.

After S has jumped to the value s, the bath's field is ⟨B⟩ = −2s [μ − q1'(t)]. A memory and its cut can both miss the
earliest or the latest part of that, and then agree. The interaction energy and the current would still be off.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from sse_dask.physics.baths.densities import SingleBath
from sse_dask.physics.baths.slopes import q1_slopes


@lru_cache(maxsize=64)
def _true_slopes(bath: SingleBath, times: bytes, fast: float) -> np.ndarray:
    return np.array(q1_slopes(bath.q, np.frombuffer(times), fast))


def slope_errors(
    baths: Sequence[SingleBath], of_memory: Callable[[int], np.ndarray], t: np.ndarray, fast: float
) -> np.ndarray:
    """Return |δq1'| and |δq1''| as (2, times, baths). ``of_memory(i)`` gives both slopes (2, times) of bath i."""
    return np.stack([np.abs(of_memory(i) - _true_slopes(bath, t.tobytes(), fast)) for i, bath in enumerate(baths)], -1)
