"""The split of an ohmic bath into a fast part, which levels off, and one real rate for each slower octave.

    q(t) = q_fast(t) + Σ_k c_k (1 − exp(−γ_k t)) + D t

The split does not depend on the length of a run, so all runs in one bath share it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from sse_dask.memory import exponentials
from sse_dask.memory.exponentials import Exponentials
from sse_dask.memory.scales import fastest_scale
from sse_dask.physics.baths.densities import Density, SingleBath

HIGHEST_TOP = 1 / 10  # the first slow rate, over the bath's fastest scale
LOWERINGS = 8  # the most times that it is halved, to get below the bath's peaks and edges
SLOWEST, LONGEST_LAG = 1e-17, 1e13  # the last slow rate and the last lag of the fit, in units of the fastest scale
DEPHASED = 1e-6  # times D: the last slow rate at T > 0. No coherence lasts long enough to feel a slower one
ASYMPTOTIC = 1e7  # over the fastest scale: the lag from which a purely ohmic q is more accurate than quadrature
GAP = 1.2  # the factor between the first slow rate and the slowest fast one
RATES_PER_DECADE = 12
LAGS_PER_DECADE = 40
RIDGE = 3e-6  # the weight that pulls each c_k to its value in a purely ohmic bath. Neighbours would cancel without it
MODERATE = 0.15  # |q| at the bath's fastest time. A weaker bath is fitted as a scaled copy of one that has this
GOOD_ENOUGH = 5e-6  # a misfit at which the first slow rate is not lowered further
TAME = 0.3  # the most by which a c_k may differ from that value, as a share of 2α ln 2
WARM = 30  # times T over the bandwidth: what heat adds to that unit, if J is not an odd function of ω
# Multiples of 2πT. They lead from the first Matsubara frequencies to a ladder on which each rate is twice the last.
MATSUBARA = (1.0, 2.0, 3.03, 4.4, 6.9, 12.0, 22.5)


@dataclass(frozen=True, eq=False)
class Octaves:
    fast: Exponentials  # q_fast. Its ``misfit`` is that of the whole split
    rates: np.ndarray  # the falling γ_k
    weights: np.ndarray  # the complex c_k
    white: float  # D, which is 2παT
    excess: float  # the largest difference of a c_k from that of a purely ohmic bath, as a share of 2α ln 2

    @property
    def top(self) -> float:
        return float(self.rates[0])

    def q(self, t: np.ndarray) -> np.ndarray:
        return self.fast.q(t) - np.expm1(-np.outer(t, self.rates)) @ self.weights + self.white * t


@dataclass(frozen=True)
class FastPart(Density):
    """The part of a split bath that a first memory holds. Only its q is defined."""

    octaves: Octaves

    def q(self, t: np.ndarray, temperature: float) -> np.ndarray:
        return self.octaves.fast.q(t.ravel()).reshape(t.shape) + self.octaves.white * t


def ohmic_alpha(bath: SingleBath) -> float:
    """Return the limit of J/2πω as ω → 0."""
    omega = np.array([1e-7 * bath.bandwidth])
    return float(bath.strength * bath.density.power_spectrum(omega, 0.0)[0] / (4 * np.pi * omega[0]))


def _ladder(top: float, slowest: float, temperature: float) -> tuple[np.ndarray, np.ndarray]:
    """Return falling rates from about ``top``, and the c_k/2α that they have in a purely ohmic bath."""
    first = 2 * np.pi * temperature
    if not slowest < first < top:
        rates = top / 2.0 ** np.arange(math.ceil(math.log2(top / slowest)))
        return rates, np.full(len(rates), math.log(2) * (first < top))
    doublings = 2.0 ** np.arange(1, math.ceil(math.log2(top / slowest)))
    above = np.r_[MATSUBARA, MATSUBARA[-1] * doublings]
    spacing = np.r_[1, 1 / 2, np.gradient(np.log(above))[2:]]
    rates, spacing = first * np.r_[above[::-1], 1 / doublings], np.r_[spacing[::-1], 0 * doublings]
    is_kept = (rates <= top) & (rates >= slowest)
    return rates[is_kept], spacing[is_kept]


def _fast_rates(bath: SingleBath, fast: float, top: float) -> np.ndarray:
    """Return rates above ``top`` on a ray, and those of the peaks and edges that a plain fit finds."""
    plain = exponentials.fit(bath, fast, 2.0 ** math.ceil(math.log2(8 * fast / top)) / fast).rates
    is_on_ray = np.isclose(np.angle(plain), exponentials.RAY_ANGLE)
    fastest = 1.5 * np.abs(plain[is_on_ray]).max()
    ray = np.geomspace(GAP * top, fastest, int(RATES_PER_DECADE * math.log10(fastest / top)))
    return np.r_[ray * np.exp(1j * exponentials.RAY_ANGLE), plain[~is_on_ray & (plain.real > top / 2)]]


def _lags(fast: float, top: float, offset: float) -> np.ndarray:
    """Return geometric lags over all octaves, and dense ones while the fast part may ring."""
    exponents = np.arange(-4, math.log10(LONGEST_LAG), 1 / LAGS_PER_DECADE) + offset / LAGS_PER_DECADE
    dense = exponentials.irregular_lags(16 / top, int(np.clip(16 * fast / top, 200, 2000)), offset)
    return np.r_[10**exponents / fast, dense]


def _q(bath: SingleBath, t: np.ndarray, fast: float) -> np.ndarray:
    """Return the bath's q, which goes on as 2α ln sinh(πTt) at late times."""

    def growth(t: np.ndarray) -> np.ndarray:
        x = 2 * np.pi * bath.temperature * t
        return x / 2 + np.log(-np.expm1(-x)) if bath.temperature else np.log(t)

    early = np.minimum(t, ASYMPTOTIC / fast)
    distinct, which = np.unique(early, return_inverse=True)
    return bath.q(distinct)[which] + 2 * ohmic_alpha(bath) * (growth(t) - growth(early))


def _fitted(bath: SingleBath, fast: float, top: float) -> Octaves:
    alpha = ohmic_alpha(bath)
    white = 2 * np.pi * alpha * bath.temperature
    slow, spacing = _ladder(top, max(SLOWEST * fast, DEPHASED * min(white, top)), bath.temperature)
    quick = _fast_rates(bath, fast, slow[0])
    t, checked = _lags(fast, top, 0.1), _lags(fast, top, 0.6)
    q, expected, size = _q(bath, t, fast), _q(bath, checked, fast), exponentials.size_of(bath.q, fast)
    ohmic = 2 * alpha * spacing

    # The unknowns are the differences from a purely ohmic bath. At T = 0 any D would act as a temperature.
    scale = min(np.abs(bath.q(np.array([1 / fast]))).item() / MODERATE, 1.0)
    weights = 1 / (scale + np.abs(q.real))[:, None]
    of_slow, of_quick = -np.expm1(-np.outer(t, slow)), -np.expm1(-np.outer(t, quick))
    basis = np.c_[of_slow, of_quick.real, -of_quick.imag] * weights
    ridge = RIDGE * np.eye(len(slow), basis.shape[1]) / scale

    def solved(basis: np.ndarray, target: np.ndarray) -> np.ndarray:
        matrix = np.vstack([basis, np.pad(ridge, ((0, 0), (0, basis.shape[1] - ridge.shape[1])))])
        norms = np.linalg.norm(matrix, axis=0)
        padded = np.r_[target * weights[:, 0], np.zeros(len(slow))]
        return np.linalg.lstsq(matrix / norms, padded, rcond=exponentials.SMALLEST_SINGULAR_VALUE)[0] / norms

    real = solved(np.c_[basis, t[:, None] * weights] if white else basis, q.real - of_slow @ ohmic - white * t)
    if white:
        real, white = real[:-1], white + real[-1]
    (c2, a, a_imag), (c1, b, b_imag) = (
        np.split(part, [len(slow), len(slow) + len(quick)]) for part in (real, solved(basis, q.imag))
    )
    excess = np.abs(c2 + 1j * c1).max() / (2 * alpha * math.log(2) * (1 + WARM * bath.temperature / bath.bandwidth))
    of_fast_part = Exponentials(quick, a + 1j * a_imag, b + 1j * b_imag, 0.0)
    found = Octaves(of_fast_part, slow, ohmic + c2 + 1j * c1, white, excess)
    misses, q2 = np.abs(found.q(checked) - expected), np.abs(expected.real)
    misfit, demerit = (float((misses / (unit + q2)).max()) for unit in (1.0, size))
    return replace(found, fast=replace(found.fast, misfit=misfit, demerit=demerit))


def _splits(bath: SingleBath) -> Iterator[Octaves]:
    fast = fastest_scale([bath], 1.0)
    for lowering in range(LOWERINGS + 1):
        yield _fitted(bath, fast, HIGHEST_TOP * fast / 2**lowering)


@lru_cache(maxsize=64)
def split(bath: SingleBath) -> Octaves:
    """Split the bath at the highest rate under which it is ohmic, or else where the misfit is least."""
    tried = []
    for found in _splits(bath):
        if found.fast.demerit < GOOD_ENOUGH and found.excess < TAME:
            return found
        tried.append(found)
    return min(tried, key=lambda found: (found.excess >= TAME, found.fast.demerit))
