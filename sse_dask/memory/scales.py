"""The scales that a memory is built for. They depend on the bath and the length of the run, and on nothing else."""

import math
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from sse_dask.physics.baths.densities import Delayed, PowerLaw, SingleBath

FIRST_RANK = 22  # the lowest for any question and length of run. Only where the error is predictable may one be lower
SHORTEST_HORIZON = 4  # over the fastest scale
DOUBLINGS_AT_ONCE = 40
RINGING_SAMPLES = 200  # of q1, over 16 periods of the band's edge
LEAST_SWING = 0.01  # of μ, in the slope of q1
SWINGS_OF_ANY_BATH = 3


@lru_cache(maxsize=256)
def _fastest_scale(bath: SingleBath) -> float:
    """Return ω_c or the band's edge, or the rate of dephasing if the bath is so strong or hot that this is higher."""
    density = bath.density.base if isinstance(bath.density, Delayed) else bath.density
    band = bath.cutoff if isinstance(density, PowerLaw) and density.cutoff == "exponential" else bath.bandwidth
    rates = band * 2.0 ** np.arange(DOUBLINGS_AT_ONCE)
    while (is_dephased := bath.q(1 / rates).real >= 1).all():
        rates *= 2.0**DOUBLINGS_AT_ONCE
    return float(rates[np.argmin(is_dephased)])


def fastest_scale(baths: Iterable[SingleBath], otherwise: float) -> float:
    """Return the highest frequency at which any of these baths responds, or ``otherwise`` if there is none."""
    return max(map(_fastest_scale, baths), default=otherwise)


def checked_rank(rank: int) -> int:
    """Return the lower rank whose difference from this one measures the truncation."""
    return round(2 * rank / 3)


def horizon(fast: float, end: float) -> float:
    """Return the run's length, rounded up to a ladder so that runs of different lengths can share a memory."""
    return 2.0 ** math.ceil(math.log2(max(fast * end, SHORTEST_HORIZON)) - 1e-9) / fast


@lru_cache(maxsize=256)
def ringing(bath: SingleBath, horizon: float) -> float:
    """Return the frequency at which the bath goes on oscillating, as a damped mode or a sharp edge does, or 0."""
    band = bath.bandwidth
    t = np.arange(RINGING_SAMPLES) / (2 * band)
    slope = np.diff(bath.q(t[t <= max(horizon, t[2])]))
    noise_rings = bath.noise_variance > 0 and _swings(slope.real, np.abs(slope.real).max())  # it has no q1
    return band if noise_rings or _swings(slope.imag, slope.imag[0]) else 0.0


def _swings(slope: np.ndarray, size: float) -> bool:
    """Return whether a slope turns round often, and by a noticeable share of this size."""
    swings = np.abs(np.diff(slope[np.r_[True, np.diff(np.sign(np.diff(slope))) != 0, True]]))
    return bool((swings > LEAST_SWING * size).sum() > SWINGS_OF_ANY_BATH)
