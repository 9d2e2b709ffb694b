"""Build a ``Spectrum`` from a function J(ω), or from rows of its values.

The unit of frequency is unknown, so a sparse search over all conceivable frequencies first finds where J has its
weight. Octave k runs from 2^k to 2^(k+1), and its *weight* is its contribution to μ = (1/π) ∫ J/ω dω.
"""

import logging

import numpy as np
from numpy.polynomial import legendre

from sse_dask.physics.inputs.functions import Rows, UserFunction, Vectorized
from sse_dask.physics.quadrature import panels
from sse_dask.physics.quadrature.spectrum import RULE, Spectrum, shares

log = logging.getLogger("sse_dask")

SEARCHED_OCTAVES = np.arange(-340, 340)  # octaves, which span every number that an input may have
SEARCH_PROBES = 8  # per octave
PROBES = 512  # per octave: a feature narrower than this share of its frequency, and without tails, can go unseen
REACH = 40  # octaves that are resolved on either side of the heaviest. Beyond them J continues as a power law
FAR_WEIGHT = 1e-6  # of the heaviest octave: a hump that weighs more extends the reach
FAR_MARGIN = 12  # octaves past such a hump
LARGEST_TAIL_RATIO = 0.995  # from one octave to the next, in a tail that converges. It admits s = 0.01
ROUNDING = 1e-12  # of the largest J: a smaller negative value is a zero
ACCURACY = 1e-10  # of μ, in each panel
NARROWEST = 2e-13  # of its frequency: a panel around a jump
FREQUENCY_ROUNDING = 1e-15
NARROWEST_LINE = 1e-11  # of its frequency. A narrower one is not told from a pole
POLE = 1e-5  # of μ: a narrowest panel that still misses by this much holds a pole
MOST_PANELS = 20_000
# Measurements, splines and Fourier transforms dip below zero. These are shares of μ that setting dips to zero may add.
REPORTED_DIPS, REFUSED_DIPS = 1e-3, 5e-2
LARGEST_ONSET_RATIO = 0.9  # J at a table's first positive frequency over J at its second, if J is to vanish at ω = 0

# A tail that oscillates for ever cannot be resolved. An octave of it is replaced by its smooth trend, if its fine
# structure cannot change q by more than this, and if it holds little of μ.
NEGLIGIBLE_Q = 1e-7
LIGHT_WEIGHT = 1e-2
TREND_DEGREE = 7
TREND_PROBES = (4001, 5003, 6007)  # primes. An oscillation may alias on one of these grids, but not on two

NO_BATH = Spectrum(np.array([[1.0, 2.0]]), np.zeros((1, RULE.order)))
_PLACES = {
    "low": "at low frequency: J must vanish as ω → 0",
    "high": "at high frequency: J needs a cutoff",
    "pole": "near ω = {omega:.6g}",
}


class DivergenceError(ValueError):
    """The error that ∫ J/ω dω diverges. Its ``place`` is "low", "high", or "pole" for one near ``omega``."""

    def __init__(self, place: str, omega: float = np.nan) -> None:
        super().__init__(f"has a divergent ∫ J/ω dω {_PLACES[place].format(omega=omega)}")
        self.place, self.omega = place, omega


def _probe_points(octaves: np.ndarray, count: int) -> np.ndarray:
    return 2.0 ** octaves[:, None] * (1 + (np.arange(count) + 0.5) / count)


def _weights(octaves: np.ndarray, omega: np.ndarray, J: np.ndarray) -> np.ndarray:
    """Estimate each octave's contribution to μ from the values J at its probes ``omega``."""
    with np.errstate(over="ignore"):
        integrand = np.nan_to_num(J * (2.0 ** octaves[:, None] / omega), posinf=0, neginf=0)
        return np.abs(integrand).mean(1) / np.pi


def _octaves_to_resolve(J: Vectorized) -> np.ndarray:
    """Return the octaves in which J must be resolved: those around the heaviest, and out to any distant hump."""
    for count in (SEARCH_PROBES, PROBES):  # the second pass is for a narrow band with nothing around it
        omega = _probe_points(SEARCHED_OCTAVES, count)
        values = J(omega, errors_as_nan=True)
        weights = _weights(SEARCHED_OCTAVES, omega, np.maximum(values, 0))
        if weights.any() or not np.isfinite(values).any():
            break
    if not weights.any():
        doubtful = np.flatnonzero(((values < 0) | ~np.isfinite(values)).any(1))
        # Either there is no bath, or resolving any octaves that show the fault will name it.
        return np.arange(-REACH, REACH) + (np.median(SEARCHED_OCTAVES[doubtful]).astype(int) if len(doubtful) else 0)
    heaviest = SEARCHED_OCTAVES[np.argmax(weights)]
    matters = weights > FAR_WEIGHT * weights.max()
    rises_downwards = matters & (weights >= LARGEST_TAIL_RATIO * np.r_[weights[1:], np.inf])
    rises_upwards = matters & (weights >= LARGEST_TAIL_RATIO * np.r_[np.inf, weights[:-1]])
    lowest = (SEARCHED_OCTAVES[rises_downwards] - FAR_MARGIN).min(initial=heaviest - REACH)
    highest = (SEARCHED_OCTAVES[rises_upwards] + FAR_MARGIN).max(initial=heaviest + REACH)
    return np.arange(lowest, highest)


def _without_negative(omega: np.ndarray, J: np.ndarray, largest: float) -> np.ndarray:
    negative = -ROUNDING * largest > J
    if negative.any():
        raise ValueError(f"must not be negative, as it is at ω = {omega[negative][0]:.4g}")
    return np.maximum(J, 0)


def _finite_range(omega: np.ndarray, J: np.ndarray, weights: np.ndarray) -> slice:
    """Return the range of octaves around the heaviest in which J is finite.

    Formulas overflow far from their cutoff, as in ω³/(exp(ω) − 1). That is harmless where J has died out.
    """
    broken = np.flatnonzero(~np.isfinite(J).all(1))
    heaviest = int(np.argmax(weights))
    first = int(broken[broken < heaviest].max(initial=-1)) + 1
    last = int(broken[broken >= heaviest].min(initial=len(J)))
    lost_below = weights[: first + 1].sum() if first > 0 else 0.0
    lost_above = weights[max(last - 1, 0) :].sum() if last < len(J) else 0.0
    if last - first < 2 or lost_below + lost_above > ROUNDING * weights.sum():
        bad = omega[~np.isfinite(J)]
        nearest = bad[np.argmin(np.abs(np.log(bad / omega[heaviest, 0])))]
        raise ValueError(f"must be finite, and is not at ω = {nearest:.4g}")
    return slice(first, last)


def _tail(outer: float, inner: float, total: float, place: str) -> float:
    """Return the weight of all octaves beyond the outermost, taking J to continue as a power law.

    ``outer`` and ``inner`` are the weights of the outermost octave and of its neighbour.
    """
    if outer <= 1e-15 * total:
        return 0.0
    if outer >= LARGEST_TAIL_RATIO * inner:
        raise DivergenceError(place)
    return float(outer**2 / (inner - outer))


def _trend(J: panels.ArrayFunction, octave: int) -> np.ndarray:
    """Return the smooth trend of J at an octave's nodes, which is the polynomial with the same low moments as J."""
    fits = []
    for count in TREND_PROBES:
        omega = _probe_points(np.array([octave]), count)[0]
        series = legendre.legfit(omega / 2.0 ** (octave - 1) - 3, J(omega), TREND_DEGREE)
        fits.append(legendre.legval(RULE.nodes, series))
    return np.median(fits, 0)


def sample(function: UserFunction, breaks: np.ndarray | None = None) -> Spectrum:
    """Resolve a function J(ω) on panels. It may have kinks or jumps at the frequencies ``breaks``.

    Raises ValueError if J is negative, is not finite where it matters, is too rough, or has a divergent μ.
    """
    vectorized = Vectorized(function)
    octaves = _octaves_to_resolve(vectorized)
    omega = _probe_points(octaves, PROBES)
    seen = vectorized(omega)
    largest = np.abs(seen[np.isfinite(seen)]).max(initial=0)
    seen = _without_negative(omega, seen, largest)
    weights = _weights(octaves, omega, seen)
    finite = _finite_range(omega, seen, weights)
    octaves, weights, total = octaves[finite], weights[finite], weights.sum()
    if total == 0:
        return NO_BATH
    _tails(weights, total)  # before any work is spent on a J that diverges

    def J(omega: np.ndarray) -> np.ndarray:
        return _without_negative(omega, vectorized(omega), largest)

    def allowed(spans: np.ndarray) -> np.ndarray:
        """Return the error in J that each panel may have.

        On the flank of a very narrow line, rounding ω changes J by more than the accuracy that is aimed at.
        """
        widths = np.diff(spans)[:, 0]
        rise = np.nan_to_num(np.ptp(vectorized(panels.positions(spans, RULE.nodes[[0, 5, -1]])), axis=1), posinf=0)
        rounding = FREQUENCY_ROUNDING * rise * (widths > NARROWEST_LINE * spans[:, 0])
        return np.maximum(ACCURACY * total, rounding) * spans.sum(1) / widths

    def resolved(octaves: np.ndarray) -> panels.Resolved:
        edges = np.union1d(2.0 ** np.r_[octaves, octaves + 1], [] if breaks is None else breaks)
        first = np.column_stack([edges[:-1], edges[1:]])
        first = first[np.isin(_octave_of(first), octaves)]
        return panels.resolve(
            J,
            RULE,
            first,
            panels.Probes(omega[finite].ravel(), seen[finite].ravel()),
            allowed=allowed,
            narrowest=lambda spans: NARROWEST * spans[:, 0],
            most=MOST_PANELS + len(first),
        )

    found, smoothed = resolved(octaves), octaves[:0]
    if len(found.unresolved):
        is_negligible = (weights / 2.0**octaves < NEGLIGIBLE_Q) & (weights < LIGHT_WEIGHT * total)
        is_negligible &= octaves > octaves[np.argmax(weights)]
        found, smoothed = resolved(octaves[~is_negligible]), octaves[is_negligible]
    if len(found.unresolved):
        raise ValueError("is too rough to integrate. Give noisy data as a table")
    poles = found.panels[~(found.misfit * ACCURACY < POLE)]
    if len(poles):
        raise DivergenceError("pole", poles[0, 0])

    all_panels = np.concatenate([found.panels, 2.0 ** np.column_stack([smoothed, smoothed + 1])])
    values = np.concatenate([found.values, *([_trend(J, octave)] for octave in smoothed)])
    parts = shares(all_panels, values)
    below, above = _tails(np.bincount(_octave_of(all_panels) - octaves[0], parts), total)
    kept = [i for i in np.argsort(all_panels[:, 0]) if abs(parts[i]) > 1e-19 * total]
    return Spectrum(all_panels[kept], values[kept], below, above)


def _octave_of(intervals: np.ndarray) -> np.ndarray:
    return np.frexp(intervals[:, 0])[1] - 1


def _tails(weights: np.ndarray, total: float) -> tuple[float, float]:
    below = _tail(weights[0], weights[1], total, "low")
    above = _tail(weights[-1], weights[-2], total, "high")
    return below, above


def check_dips(share: float, omega: float, source: str) -> None:
    """Refuse or report dips of J below zero, if setting them to zero adds this ``share`` to μ.

    ``omega`` is where the deepest lies, and ``source`` begins the warning by saying whose J it is.
    """
    if share > REFUSED_DIPS:
        raise ValueError(f"has a J that is negative, as at ω = {omega:.4g}, by more than noise. Give J itself")
    if share > REPORTED_DIPS:
        log.warning("%s J dips below zero. Setting that to zero adds %.2g%% to μ.", source, 100 * share)


def _positive_half(rows: Rows) -> Rows:
    """Return the rows at ω ≥ 0 of a table that has both signs of ω.

    Conventions continue J to negative ω as an odd function, as zero, or as an even function that vanishes at 0.
    Anything else that is positive there is a noise spectrum, which holds the temperature too.
    """
    x, y = rows.array[rows.x > 0].T
    if len(x) < 2:
        raise ValueError("must have two or more rows at positive frequencies")
    below, mirrored = rows.y[rows.x < 0], np.interp(-rows.x[rows.x < 0], x, y, right=np.nan)
    noise = REFUSED_DIPS * np.abs(y).max()
    is_even = not (np.abs(below - mirrored) > noise).any() and y[0] <= LARGEST_ONSET_RATIO * y[1]
    if below.max() > noise and not is_even:
        raise ValueError(
            f"is positive at ω = {rows.x[below.argmax()]:g}, as a power spectrum S(ω) is and J is not. Give "
            "J = [S(ω) − S(−ω)]/2, or if these rows are J, only those with ω ≥ 0"
        )
    at_zero = rows.y[rows.x == 0].sum()
    return Rows(np.column_stack([np.r_[0.0, x], np.r_[at_zero, y]]))


def check_distinct(rows: Rows) -> None:
    repeats = np.flatnonzero(np.diff(rows.x) == 0)
    if len(repeats):
        raise ValueError(f"must not repeat a frequency, as it does {rows.x[repeats[0]]:g}")


def checked_rows(rows: Rows) -> Rows:
    """Check rows of (ω, J), and return those at ω ≥ 0 with J(0) and any small negative values set to zero."""
    check_distinct(rows)
    if rows.x[0] < 0:
        rows = _positive_half(rows)
    noise = ROUNDING * np.abs(rows.y).max()
    if rows.x[0] == 0 and rows.y[0] > max(noise, REPORTED_DIPS * rows.y[1]):
        raise ValueError("has a divergent ∫ J/ω dω at low frequency: J(0) must be 0")
    J = np.where(rows.x == 0, 0, rows.y)
    peaks, dips = (Rows(np.column_stack([rows.x, np.maximum(part, 0)])) for part in (J, -J))
    if dips.y.max() > noise:
        mu = interpolate(peaks).mu
        check_dips(interpolate(dips).mu / mu if mu else np.inf, rows.x[dips.y.argmax()], "This table's")
    return peaks


def interpolate(rows: Rows) -> Spectrum:
    """Return the spectrum that is linear between these rows and zero outside them."""
    knots = rows.x[rows.x > 0]
    lowest = knots[0] if rows.x[0] > 0 else knots[0] / 2.0**REACH
    powers = 2.0 ** np.arange(np.ceil(np.log2(lowest)), np.log2(knots[-1]))
    edges = np.union1d(knots, powers)
    intervals = np.column_stack([edges[:-1], edges[1:]])
    return Spectrum(intervals, np.interp(panels.positions(intervals, RULE.nodes), rows.x, rows.y))
