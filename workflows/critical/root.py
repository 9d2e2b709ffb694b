"""Finding the *root* at one pair of temperatures: the α at which a criterion's excess changes sign.

A *window* is three evenly spaced α. It moves until its ends have opposite signs, and narrows until ln ⟨m²⟩ can be
interpolated in it. Its values are multiples of a power of two, so that most are shared with the window before.
"""

import math
from dataclasses import dataclass

import numpy as np

from .criteria import Criterion
from .measurements import FIRST_SWEEPS, Measurements

CERTAIN = 3.0  # standard errors, from which a sign counts as known
REPLICAS = 128  # redraws of the measurements within their errors, which give the errors of all that is derived
GRID = (np.arange(512) + 0.5) / 256 - 1  # across a window, in half widths from its centre
# The largest ratio of a final window's half width to its centre, so that a small α_c has a small error too.
WIDEST = 1 / 6
LARGEST_STEP = 0.3  # of ⟨S²⟩ between neighbours in a final window. A larger one may hide a jump
MOST_GROWTH = 4  # the largest factor on the sweeps in one step, since the measured noise is itself uncertain
SPARE = 1.2  # a safety factor on the sweeps that seem to be needed
NARROWEST = 2.0**-40  # half width. A root that is still not bracketed lies at α = 0


@dataclass(frozen=True)
class Window:
    centre: float
    half: float

    @classmethod
    def around(cls, alpha: float, half: float) -> "Window":
        """Return the window nearest to this centre and half width that lies on the grid and has α ≥ 0 throughout."""
        half = 2.0 ** round(math.log2(half))
        return cls(half * max(round(alpha / half), 1), half)

    @property
    def alphas(self) -> list[float]:
        return [self.centre - self.half, self.centre, self.centre + self.half]


@dataclass(frozen=True)
class Root:
    alpha: float
    error: float  # from the noise and the interpolation
    window: Window
    beta: float  # the colder of the two
    # The share of the variance of S² that persists over all of imaginary time. It is near 1 where phases coexist.
    static_share: float
    steepness: float  # d⟨S²⟩/dα
    is_trusted: bool


def _parabola(nodes: np.ndarray) -> np.ndarray:
    """Evaluate on ``GRID`` the parabola through the values ``nodes``, of shape (..., 3), at −1, 0 and 1."""
    return nodes @ np.array([GRID * (GRID - 1) / 2, 1 - GRID**2, GRID * (GRID + 1) / 2])


def _piecewise_linear(nodes: np.ndarray) -> np.ndarray:
    return nodes @ np.array([np.maximum(-GRID, 0), 1 - np.abs(GRID), np.maximum(GRID, 0)])


class _WindowEstimate:
    """The signs of the excess and the root that follow from the measurements in one window.

    Replica 0 holds the measurements as they are, and the others are redrawn within their errors.
    """

    def __init__(
        self, measurements: Measurements, criterion: Criterion, level: int, window: Window, sweeps: tuple[int, ...]
    ) -> None:
        self.criterion, self.window = criterion, window
        self.warm, self.cold = (
            [measurements.at(alpha, at, count) for alpha in window.alphas]
            for at, count in zip((level - 1, level), sweeps)
        )
        m2 = np.array([[measurement.m2 for measurement in row] for row in (self.warm, self.cold)])
        errors = np.array([[measurement.relative_error for measurement in row] for row in (self.warm, self.cold)])
        draws = np.random.default_rng(0).standard_normal((REPLICAS, 2, 3))
        draws = (draws - draws.mean(0)) / draws.std(0)
        self.logs = np.log(m2) + np.concatenate([np.zeros((1, 2, 3)), draws]) * errors  # (replica, level, α)

        excess = criterion.excess(np.array(window.alphas), np.exp(self.logs[:, 0]), np.exp(self.logs[:, 1]))
        self.signs = np.sign(excess[0]) * (np.abs(excess[0]) > CERTAIN * excess[1:].std(0))  # 0 where unknown
        self.S2 = np.array([measurement.S2 for measurement in self.cold])

    def _roots(self, warm: np.ndarray, cold: np.ndarray) -> np.ndarray:
        """Return the root of each replica, from ln ⟨m²⟩ on the grid at both temperatures.

        The root is placed by the share of the grid that is delocalized, which also works if noise adds crossings.
        """
        centre, half = self.window.centre, self.window.half
        is_below = self.criterion.excess(centre + half * GRID, np.exp(warm), np.exp(cold)) < 0
        return centre + half * (2 * is_below.mean(-1) - 1)

    def root(self) -> tuple[float, np.ndarray, float]:
        """Return the root, its noise from the warm and from the cold measurements, and its interpolation error."""
        warm, cold = _parabola(self.logs[:, 0]), _parabola(self.logs[:, 1])
        roots = self._roots(warm, cold)
        noise = np.array([self._roots(warm[1:], cold[0]).std(), self._roots(warm[0], cold[1:]).std()])
        # Straight lines are much worse than the parabola, so half of their shift bounds its error.
        shift = self._roots(_piecewise_linear(self.logs[:, 0]), _piecewise_linear(self.logs[:, 1])) - roots
        beyond_noise = max(abs(shift[0]) - shift[1:].std(), 0)
        return float(roots[0]), noise, float(beyond_noise / 2 + self.window.half / len(GRID))

    @property
    def steepness(self) -> float:
        return float(self.S2[2] - self.S2[0]) / (2 * self.window.half)

    def static_share(self, beta_mu_per_alpha: float) -> float:
        """Return the share of the variance of S² that persists over all of imaginary time.

        α enters the weight mostly as βμS², so d⟨S²⟩/dα over βμ/α is the variance of S²'s mean over τ.
        """
        variances = np.array([measurement.S4 for measurement in self.cold]) - self.S2**2
        variance = float(np.average(variances, weights=[1, 4, 1]))  # Simpson's rule
        has_variance = variance > np.finfo(np.float32).eps
        return self.steepness / beta_mu_per_alpha / variance if has_variance else 0.0


def find_root(measurements: Measurements, criterion: Criterion, level: int, window: Window, goal: float) -> Root | None:
    """Find the root between this temperature level and the one before, to an error of about ``goal``.

    The search starts in ``window``. It returns None if even α = 0 looks localized.
    """
    sweeps: tuple[int, ...] = (FIRST_SWEEPS, FIRST_SWEEPS)  # at the warmer and the colder temperature
    moves = 0  # in a row, in search of the other sign
    seen = set()
    while window.half > NARROWEST:
        if (window, sweeps) in seen:  # no other window does better, so the measurements are too noisy
            sweeps = tuple(2 * count for count in sweeps)
        seen.add((window, sweeps))
        estimate = _WindowEstimate(measurements, criterion, level, window, sweeps)
        low, middle, high = estimate.signs
        centre, half = window.centre, window.half

        if low > 0 and centre == half:
            return None
        if low > 0 or high < 0:
            step = half if moves == 0 else 2 * half
            window = Window.around(centre - 2 * step if low > 0 else centre + 2 * step, step)
            moves += 1
            continue
        moves = 0

        if not estimate.signs.any():
            window = Window.around(centre, 2 * half) if 2 * half <= WIDEST * centre else window
            continue
        alpha, noise, interpolation = estimate.root()
        is_enclosed = low < 0 < high
        is_coarse = half > WIDEST * centre or np.abs(np.diff(estimate.S2)).max() > LARGEST_STEP
        if is_coarse or (is_enclosed and interpolation > goal / 2):
            window = Window.around(alpha, half / 2)
        elif not is_enclosed:
            centred = Window.around(alpha, half)
            if centred != window and middle != 0:
                window = centred
            elif 2 * half <= WIDEST * centre:
                window = Window.around(alpha, 2 * half)
        elif np.linalg.norm(noise) > goal:
            sweeps = _more_sweeps(sweeps, noise, goal)
        else:
            beta = measurements.beta(level)
            return Root(
                alpha=alpha,
                error=float(np.linalg.norm([*noise, interpolation])),
                window=window,
                beta=beta,
                static_share=estimate.static_share(beta * measurements.mu_per_alpha),
                steepness=estimate.steepness,
                is_trusted=all(measurement.is_trusted for measurement in estimate.warm + estimate.cold),
            )
    return None


def _more_sweeps(sweeps: tuple[int, ...], noise: np.ndarray, goal: float) -> tuple[int, ...]:
    """Return the larger numbers of sweeps at which each temperature should contribute half of the allowed variance."""
    growth = np.clip(SPARE * 2 * (noise / goal) ** 2, 1, MOST_GROWTH)
    return tuple(math.ceil(count * factor) for count, factor in zip(sweeps, growth))
