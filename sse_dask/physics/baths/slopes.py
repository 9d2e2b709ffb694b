"""Derivatives of a bath's q1(t), which give its heat in closed form while its operator S is conserved.

From an unshifted start, ⟨S B⟩ = −2 ⟨S²⟩ [μ − q1'(t)], and the current into the bath is −2 ⟨S²⟩ q1''(t).
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from sse_dask.physics.baths.densities import SingleBath

SPACING = 0.02  # of the differences, over the bath's fastest scale. They are then accurate to about 1e-6
EARLIEST = 1e-3  # over that scale: the time from which the limit at t = 0 is extrapolated
FIRST, SECOND = np.array([1, -8, 0, 8, -1]) / 12, np.array([-1, 16, -30, 16, -1]) / 12


def q1_slopes(q: Callable[[np.ndarray], np.ndarray], t: np.ndarray, fast: float) -> tuple[np.ndarray, np.ndarray]:
    """Return q1' and q1'' at times t > 0. ``fast`` is the highest frequency at which the bath responds."""
    h = np.minimum(np.maximum(SPACING / fast, 1e-9 * t), t / 8)
    q1 = q(t[:, None] + h[:, None] * np.arange(-2, 3)).imag
    return q1 @ FIRST / h, q1 @ SECOND / h**2


@lru_cache(maxsize=64)
def first_current(bath: SingleBath, fast: float) -> tuple[float, float]:
    """Return the limit of −2 q1''(t) as t falls to 0, and its error.

    It equals that of ω J(ω) at high ω. So it is 0 for most baths, finite for a Drude bath, and infinite for a J that
    falls more slowly. The error is then as large as the value.
    """
    currents = -2 * q1_slopes(bath.q, EARLIEST / fast * np.array([1, 2, 4]), fast)[1]
    best, check = 2 * currents[:2] - currents[1:]
    error = abs(best - check)
    return float(best * (abs(best) > error)), float(error)
