"""Fits of q2 and q1 by sums of decaying exponentials, so that a past and a future interact through two vectors.

Only lags up to the *horizon* T enter a result, so the misfit is measured there. Histories are several times as long,
and a fit that strays there gives them weights that no bath has, which spoil the whole memory. So the fit covers a few
horizons wherever it can.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Protocol

import numpy as np

from sse_dask.physics.baths.densities import PowerLaw, SingleBath
from sse_dask.physics.quadrature import panels

GOOD_ENOUGH = 1e-7  # a misfit at which no more rates are added
WEAK = 0.01  # a smaller |q| at the bath's fastest time makes the misfit count relative to that
RAY_ANGLE = 0.8  # the complex phase of the rates that serve every smooth J
RATES_PER_DECADE = 8
SLOWEST = 0.02  # the slowest rate, times the horizon
FASTEST = (8, 500)  # times the bath's fastest scale. The second is for a J that falls only as a power
SMALLEST_SINGULAR_VALUE = 1e-12  # relative. A smaller one would buy little, with coefficients that cancel
ACCEPTABLE = 1e-6  # a misfit at which oscillating rates are not sought over a longer time
SPAN = 6  # horizons
LATE_MISFIT_WEIGHT = 1e-3  # the share of a misfit between one horizon and the span that counts against a fit
LONGEST_LAG = 30  # horizons
WEIGHT_BEYOND = 1e-2  # of the lags past the horizon
SPREAD_LAGS = 400
DENSE_LAGS = (800, 3000)  # the fewest and the most, where q oscillates
SHORTEST_REACH, REACHES = 100, (2000, 30_000)  # over the fastest scale: the times in which oscillating rates are sought
NARROW_PIECE = 1.3  # a piece of the table of q is narrow if the ratio of its ends is below this
PENCIL_SIZES = (160, 480)  # times that are sampled in a search for oscillating rates
PENCIL_CUTOFF = 1e-9  # of its largest singular value
MOST_PIECES = 20_000  # of the table of q behind that search
_RULE = panels.Rule(12)


class Source(Protocol):
    """A bath, or a part of its q. It is hashable, so that its table can be kept."""

    def q(self, t: np.ndarray) -> np.ndarray: ...

    def __hash__(self) -> int: ...


@dataclass(frozen=True, eq=False)
class Exponentials:
    """A fit of a bath's functions: q2(t) = Re Σ a (1 − exp(−rates t)), and q1 is the same with b in place of a."""

    rates: np.ndarray
    a: np.ndarray
    b: np.ndarray
    misfit: float  # the largest |δq| / (1 + q2) within the horizon. Where q2 is large, paths have died out
    demerit: float = 0.0  # the same relative to a weak bath's own size, or a share of the misfit beyond if that is more

    def q(self, t: np.ndarray) -> np.ndarray:
        rise = -np.expm1(-np.outer(t, self.rates))
        return (rise @ self.a).real + 1j * (rise @ self.b).real


def irregular_lags(length: float, count: int, offset: float) -> np.ndarray:
    """Return lags up to this length that are irregular, so that no oscillation can hide between them."""
    golden = (np.arange(count) + offset) * (math.sqrt(5) - 1) / 2 % 1
    return length * np.r_[golden**2, 1 - golden[::2]]


def _lags(fast: float, horizon: float, reach: float, offset: float, spread: int = SPREAD_LAGS) -> np.ndarray:
    """Return geometric lags, some that are spread over the horizon, and many within the ``reach``, if it is not 0."""
    decades = math.log10(1e4 * fast * LONGEST_LAG * horizon)
    exponents = (np.arange(int(4 * RATES_PER_DECADE * decades)) + offset) / (4 * RATES_PER_DECADE)
    dense = irregular_lags(reach, int(np.clip(2 * fast * reach, *DENSE_LAGS)) if reach else 0, offset + 0.2)
    return np.r_[1e-4 / fast * 10**exponents, irregular_lags(horizon, spread, offset), dense]


def checked_lags(fast: float, horizon: float) -> np.ndarray:
    """Return lags within the horizon at which a misfit is measured. No fit is made at them."""
    lags = _lags(fast, horizon, 0.0, 0.6)
    return lags[lags <= horizon]


def size_of(q: Callable[[np.ndarray], np.ndarray], fast: float) -> float:
    """Return what the misses of a fit count against, beside q2 itself. It is 1 unless the bath is weak."""
    return min(np.abs(q(np.array([1 / fast]))).item() / WEAK, 1.0)


class Fitter:
    """A least-squares fitter of q: close up to the horizon or the ``reach``, whichever is later, and loose beyond."""

    def __init__(
        self,
        q: Callable[[np.ndarray], np.ndarray],
        fast: float,
        horizon: float,
        reach: float = 0.0,
        spread: int = SPREAD_LAGS,
    ) -> None:
        self.lags, checked = (_lags(fast, horizon, reach, offset, spread) for offset in (0.1, 0.6))
        self.checked = checked[checked <= SPAN * horizon]
        self.is_within = self.checked <= horizon
        self.values, self.expected = q(self.lags), q(self.checked)
        self.size = size_of(q, fast)
        is_close = self.lags <= max(horizon, reach)
        self.weights = np.where(is_close, 1.0, WEIGHT_BEYOND) / (self.size + np.abs(self.values.real))

    def fit(self, rates: np.ndarray) -> Exponentials:
        rise = -np.expm1(-np.outer(self.lags, rates)) * self.weights[:, None]
        basis = np.c_[rise.real, -rise.imag]
        sizes = np.linalg.norm(rise, axis=0)
        sizes = np.r_[sizes, sizes]
        targets = np.c_[self.values.real, self.values.imag] * self.weights[:, None]
        solution = np.linalg.lstsq(basis / sizes, targets, rcond=SMALLEST_SINGULAR_VALUE)[0] / sizes[:, None]
        a, b = (solution[: len(rates)] + 1j * solution[len(rates) :]).T
        misses, q2 = np.abs(Exponentials(rates, a, b, 0.0).q(self.checked) - self.expected), np.abs(self.expected.real)
        demerits = misses / (self.size + q2) * np.where(self.is_within, 1, LATE_MISFIT_WEIGHT)
        return Exponentials(rates, a, b, float((misses / (1 + q2))[self.is_within].max()), float(demerits.max()))


def rates_on_ray(slowest: float, fastest: float) -> np.ndarray:
    count = int(RATES_PER_DECADE * math.log10(fastest / slowest))
    return np.geomspace(slowest, fastest, count) * np.exp(1j * RAY_ANGLE)


class _Interpolant:
    """A piecewise polynomial interpolation of q up to some time, which is far quicker than q's quadrature."""

    def __init__(self, bath: Source, found: panels.Resolved) -> None:
        self.bath, self.panels, self.series = bath, found.panels, _RULE.series(found.values)

    @staticmethod
    @lru_cache(maxsize=8)
    def of(bath: Source, fast: float, end: float, size: float) -> "_Interpolant | None":
        """Tabulate the bath's q up to ``end``, or return None if that needs too many pieces."""
        edges = np.r_[0.0, np.geomspace(1e-3 / fast, end, int(math.log2(1e3 * fast * end)) + 1)]
        found = panels.resolve(
            bath.q,
            _RULE,
            np.column_stack([edges[:-1], edges[1:]]),
            panels.Probes(np.empty(0), np.empty(0)),
            allowed=lambda spans: GOOD_ENOUGH / 100 * (size + np.abs(bath.q(spans[:, 1]))),
            narrowest=lambda spans: np.full(len(spans), 1e-3 / fast),
            most=MOST_PIECES,
        )
        return None if len(found.unresolved) else _Interpolant(bath, found)

    @property
    def ringing_ends(self) -> float:
        """The time after which q is smooth, so that a piece may span much of an octave."""
        low, high = self.panels.T
        return float(high[high < NARROW_PIECE * low].max(initial=0))

    def __call__(self, t: np.ndarray) -> np.ndarray:
        values, is_near = np.empty(t.shape, complex), t < self.panels[-1, 1]
        piece = np.searchsorted(self.panels[:, 0], t[is_near], side="right") - 1
        values[is_near] = panels.evaluate(self.panels[piece], self.series[piece], t[is_near])
        values[~is_near] = self.bath.q(t[~is_near])
        return values


@lru_cache(maxsize=16)  # runs of different lengths seek them within the same time
def _oscillating_rates(q: _Interpolant, fast: float, horizon: float, size: int) -> np.ndarray:
    """Return the oscillating rates of peaks, edges and delays in q, which a matrix pencil finds.

    If g is a sum of exponentials, then g(t_i + t_j) and g(t_i + t_j + shift) are matrices of low rank whose generalized
    eigenvalues are exp(−rate · shift). Irregular times reach far without aliasing.
    """
    shift = 0.2 / fast
    spread = np.arange(size) * (math.sqrt(5) - 1) / 2 % 1
    times = shift + 0.7 * horizon * spread**3
    lags = times[:, None] + times
    at_lag, once_later, twice_later = (q(lags + n * shift) for n in range(3))
    weights = np.sqrt(times)[:, None] * np.sqrt(times)  # late samples are sparse, and their signal is weak
    now, later = (once_later - at_lag) * weights, (twice_later - once_later) * weights
    U, sigma, Vh = np.linalg.svd(now)
    rank = min(int((sigma > PENCIL_CUTOFF * sigma[0]).sum()), size // 2)
    factors = np.linalg.eigvals(U[:, :rank].conj().T @ later @ Vh[:rank].conj().T / sigma[:rank])
    found = -np.log(factors) / shift
    rates = np.maximum(np.abs(found.real), SLOWEST / horizon / 100) + 1j * np.abs(found.imag)
    return rates[np.angle(rates) > RAY_ANGLE / 2]


def _fits(bath: Source, fast: float, horizon: float) -> Iterator[Exponentials]:
    """Yield ever costlier fits, for as long as they promise to be better."""
    is_monotonic = isinstance(bath, SingleBath) and bath.is_ohmic  # so nothing can hide between geometric lags
    smooth, on_rays = Fitter(bath.q, fast, horizon, spread=0 if is_monotonic else SPREAD_LAGS), []
    for fastest in FASTEST:
        on_rays.append(smooth.fit(rates_on_ray(SLOWEST / horizon, fastest * fast)))
        yield on_rays[-1]
    ray, best = on_rays[1].rates, min(found.demerit for found in on_rays)
    for reach in _reaches(fast, horizon):
        q = _Interpolant.of(bath, fast, 1.5 * reach, smooth.size)
        if q is None:
            continue
        is_over = q.ringing_ends < reach / 2
        reach = min(reach, max(2 * q.ringing_ends, SHORTEST_REACH / fast))
        dense = Fitter(q, fast, horizon, reach)
        for size in PENCIL_SIZES:
            poles = _oscillating_rates(q, fast, reach, size)
            found = dense.fit(np.r_[ray, poles])
            yield found
            best = min(best, found.demerit)
            if len(poles) < size / 8:  # this pencil has found all that there are
                break
        if is_over or best < ACCEPTABLE:
            return


def _reaches(fast: float, horizon: float) -> list[float]:
    """Return the times within which oscillating rates are sought, in the order in which they are tried."""
    first, longest = (min(SPAN * horizon, reach / fast) for reach in REACHES)
    return list(dict.fromkeys([first, longest, min(horizon, longest)]))


def first_good_fit(bath: Source, fast: float, horizon: float, enough: float) -> Exponentials:
    """Return the first fit whose demerit is below ``enough``, or else the best."""
    tried = []
    for found in _fits(bath, fast, horizon):
        if found.demerit < enough:
            return found
        tried.append(found)
    return min(tried, key=lambda found: found.demerit)


@lru_cache(maxsize=128)
def fit(bath: SingleBath, fast: float, horizon: float) -> Exponentials:
    """Fit the bath's q by exponentials, and return the first fit that is good enough, or else the best.

    q is proportional to α. So a power law is fitted at the next power of two, and the baths of a scan over α share a
    few fits. Scaled down, a fit misses by no more than before.
    """
    density = bath.density
    if isinstance(density, PowerLaw) and (share := math.frexp(density.alpha)[0]) > 0.5:
        stronger = fit(replace(bath, density=replace(density, alpha=density.alpha / share)), fast, horizon)
        return replace(stronger, a=share * stronger.a, b=share * stronger.b)
    return first_good_fit(bath, fast, horizon, GOOD_ENOUGH)
