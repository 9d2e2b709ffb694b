"""Random closed histories of one bath. A past returns to ξ = η = 0 at the cut, and a future starts from there.

The fit of a bath with two channels has coefficients (2, 2, rates). Its s is a point in the plane of X and Y.
"""

from typing import NamedTuple

import numpy as np

from sse_dask.memory.exponentials import Exponentials

STAYS = 6  # in one history, at most
SHORTEST_STAY = 0.2  # over the bath's fastest scale, for all but the stay at the cut
# A history's *age* is the length of its stay at the cut. It is exp(u − exp(−u)) over the fastest scale, for even u.
YOUNGEST, OLDEST, AGE_SPACING = -1.6, 1.4, 0.6  # in u. The second is counted from the horizon
SINGLE_STAYS = 3  # histories of one stay at each age of the grid
SINGLE_SHARE = 0.7  # of the weight of the others, which those have together
WEAK, FAST_AGES = 1e-3, 100  # a weak bath correlates two stays by less, within so many of its fastest times
SLOW_NOISE_POWER = 0.25  # of a later, larger correlation, by which its weight falls. At 0.5 all ages would count alike
BETWEEN = 0.25  # the share of the stays whose values lie anywhere between the extreme eigenvalues
DIAGONAL = 0.2  # the share of the stays that are made populations
# Two warm channels stay correlated for ever, and long histories would take all states from the bath's first response.
LEVELLING = 0.7  # their weights are divided by this power of the growth of q


class Histories(NamedTuple):
    """Histories along the first axis, with the fit's rates γ for each channel in turn along the second."""

    xi: np.ndarray  # γ ∫ ξ exp(−γτ) dτ, where τ is the distance from the cut
    eta: np.ndarray  # the same for η
    weight: np.ndarray  # in the draw
    F: np.ndarray  # the exponent of the influence functional of the history alone


def coefficients(fit: Exponentials) -> tuple[np.ndarray, np.ndarray]:
    """Return a and b as (later channels, earlier channels, rates)."""
    channels = 1 if fit.a.ndim == 1 else len(fit.a)
    return fit.a.reshape(channels, channels, -1), fit.b.reshape(channels, channels, -1)


def _on_line(eigenvalues: np.ndarray, shape: tuple[int, int], random: np.random.Generator) -> np.ndarray:
    """Return s_a and s_b of each stay as (*shape, 2, channels), for one channel."""
    between = random.uniform(eigenvalues[0], eigenvalues[-1], (*shape, 2))
    return np.where(random.random((*shape, 1)) < BETWEEN, between, random.choice(eigenvalues, (*shape, 2)))[..., None]


def _on_disc(radius: float, shape: tuple[int, int], random: np.random.Generator) -> np.ndarray:
    """Return the same for two channels. X and Y do not commute, so no path rests at their extremes for long."""
    size, angle = random.uniform(0, radius, (*shape, 2)), random.uniform(0, 2 * np.pi, (*shape, 2))
    return np.stack([size * np.cos(angle), size * np.sin(angle)], -1)


def _growth(fit: Exponentials, t: np.ndarray, fast: float) -> np.ndarray:
    """Return how many times larger the q of two channels is at the lags t than at the bath's fastest time."""
    rise = -np.expm1(-np.outer(np.r_[1 / fast, t], fit.rates))
    sizes = np.abs((rise @ np.r_[fit.a[0], fit.b[0]].T).real).sum(1)
    return sizes[1:] / sizes[0]


def _walk(xi: np.ndarray, eta: np.ndarray, rise: np.ndarray, fit: Exponentials) -> tuple[np.ndarray, ...]:
    """Follow stays (histories, stays, channels) in order. Return the last integrals of ``Histories``, and F."""
    count, stays, channels = xi.shape
    a, b = (each.reshape(channels, -1).T for each in coefficients(fit))
    integrals = np.zeros((2, count, channels, len(fit.rates)), complex)
    of_xi, of_eta = integrals.reshape(2, count, -1)  # views
    F, jumps = np.zeros(count, complex), np.diff(xi, axis=1, append=0)
    for k in range(stays):
        integrals += (np.array([xi[:, k], eta[:, k]])[..., None] - integrals) * rise[:, k, None]
        F += (jumps[:, k] * ((of_xi @ a).real + 1j * (of_eta @ b).real)).sum(1)
    return of_xi, of_eta, F


def _against_slow_noise(fit: Exponentials, xi: float, fast: float, ages: np.ndarray) -> np.ndarray | float:
    """Return a factor on the weights that keeps a weak bath's slow noise from drowning the fast part that damps."""

    def correlation(t: np.ndarray) -> np.ndarray:  # between two successive stays of this length
        return xi**2 * np.abs(2 * fit.q(t) - fit.q(2 * t))

    of_fast = correlation(np.geomspace(1, FAST_AGES, 10) / fast).max()
    return np.clip(correlation(ages) / of_fast, 1, 1 / of_fast) ** -SLOW_NOISE_POWER if 0 < of_fast < WEAK else 1.0


def draw(
    fit: Exponentials,
    eigenvalues: np.ndarray,
    scales: tuple[float, float],
    count: int,
    random: np.random.Generator,
    *,
    is_past: bool,
) -> Histories:
    """Draw ``count`` histories of several stays, and some of one. ``scales`` are the fastest one and the horizon."""
    fast, horizon = scales
    span = np.log(fast * horizon)
    grid = np.tile(np.arange(YOUNGEST, span + OLDEST, AGE_SPACING), SINGLE_STAYS)
    n = len(grid) + count
    is_made = np.arange(STAYS) < np.r_[np.ones(len(grid)), random.integers(2, STAYS + 1, count)][:, None]
    u = np.r_[grid, random.uniform(YOUNGEST, span + OLDEST, count)]
    lengths = np.exp(random.uniform(np.log(SHORTEST_STAY), span * random.random((n, 1)), (n, STAYS))) / fast
    lengths[:, 0] = np.exp(u - np.exp(-u)) / fast

    s = _on_line(eigenvalues, (n, STAYS), random) if fit.a.ndim == 1 else _on_disc(eigenvalues[-1], (n, STAYS), random)
    s = np.where(random.random((n, STAYS, 1, 1)) < DIAGONAL, s[:, :, :1], s) * is_made[..., None, None]
    xi, eta = s[:, :, 0] - s[:, :, 1], s[:, :, 0] + s[:, :, 1]
    rise = -np.expm1(-(lengths * is_made)[..., None] * fit.rates)
    of_xi, of_eta, F = _walk(xi[:, ::-1], eta[:, ::-1], rise[:, ::-1], fit)
    if not is_past:  # the stays of a future follow one another away from the cut
        F = _walk(xi, eta, rise, fit)[2]

    weight = np.sqrt(1 + np.exp(-u)) * np.exp(-lengths[:, 0] / horizon)  # even in the logarithm of the age
    weight[: len(grid)] *= SINGLE_SHARE * np.sqrt(count / len(grid))
    if fit.a.ndim > 1:
        weight /= (1 + _growth(fit, (lengths * is_made).sum(1), fast)) ** LEVELLING
    else:
        weight *= _against_slow_noise(fit, np.ptp(eigenvalues), fast, lengths[:, 0])
    return Histories(of_xi, of_eta, weight / np.linalg.norm(weight), F)
