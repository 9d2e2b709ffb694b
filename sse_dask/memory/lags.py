"""A dense grid of lags up to a memory's horizon, with the baths' true q on it, and Fourier integrals over that grid."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from sse_dask.physics.baths.densities import SingleBath
from sse_dask.physics.quadrature.panels import Rule, positions

RULE = Rule(12)
SHORTEST = 0.25  # the length of the first panel, over the bath's fastest scale
MOST_PANELS = 512
WAIT = 0.11  # the time before a test path's second jump, as a share of the horizon
RESOLVED = 1e-6  # a panel follows every oscillation if the last terms of its series are below this share of q
LARGEST_CHANGE = 6  # of ln W within a panel, so that no revival can fall between its nodes
DIED_OUT = 25  # −ln W, from which a weight is as good as 0


def roughness(values: np.ndarray) -> np.ndarray:
    """Return the size of the last two terms of each panel's series, from the values (..., panels, nodes)."""
    return np.abs(RULE.series(values)[..., -2:]).sum(-1)


@dataclass(frozen=True, eq=False)
class Lags:
    """Gauss nodes on P panels. A panel is at most an octave wide, and is narrower where a bath rings."""

    octaves: np.ndarray  # the horizon and its halves in rising order, at each of which a panel ends
    panels: np.ndarray  # (P, 2)
    q: np.ndarray  # (baths, P, nodes)
    is_resolved: np.ndarray  # (P,): false where q oscillates faster than the nodes can follow
    baths: tuple[SingleBath, ...]

    @property
    def wait(self) -> float:
        """A time that is typical of the run, after which a path makes its second jump."""
        return WAIT * self.octaves[-1]

    @cached_property
    def settling(self) -> np.ndarray:
        """The change q1(wait + τ) − q1(wait) as (baths, P, nodes), which is how far each bath moves after the wait."""
        return np.array([(bath.q(self.wait + self.t) - bath.q([self.wait])).imag for bath in self.baths])

    @cached_property
    def t(self) -> np.ndarray:
        return positions(self.panels, RULE.nodes)

    def fourier_weights(self, omega: np.ndarray) -> np.ndarray:
        """Return the weights (frequencies, P, nodes) that give ∫ f(t) exp(−iωt) dt from f at the nodes.

        Each panel's Legendre series is integrated exactly, however many periods it spans (Filon's method).
        """
        from scipy.special import spherical_jn

        centre, half, k = self.panels.mean(1), np.diff(self.panels)[:, 0] / 2, np.arange(RULE.order)
        sizes, which = np.unique(np.abs(omega), return_inverse=True)
        moments = 2 * (-1j) ** k * spherical_jn(k, np.outer(sizes, half)[..., None])
        weights = ((half * np.exp(-1j * np.outer(sizes, centre)))[..., None] * (moments @ RULE.to_series))[which]
        return np.where(omega[:, None, None] < 0, weights.conj(), weights)


@lru_cache(maxsize=64)
def lags_for(
    baths: tuple[SingleBath, ...], xi_range: tuple[tuple[float, float], ...], fast: float, horizon: float
) -> Lags:
    """Return the grid for these baths. ``xi_range`` has the smallest nonzero and the largest |ξ| of each."""
    octaves = horizon / 2.0 ** np.arange(round(math.log2(fast * horizon / SHORTEST)), -1, -1)
    least, most = (np.square(values)[:, None] for values in zip(*xi_range))
    waiting = np.column_stack([np.r_[0.0, octaves[:-1]], octaves])
    panels, values, resolved, count = [], [], [], len(waiting)
    while len(waiting):
        q = np.array([bath.q(positions(waiting, RULE.nodes)) for bath in baths])
        tail, change = roughness(q), np.ptp(q.real, axis=-1) + np.ptp(q.imag, axis=-1)
        lowest = q.real.min(-1) - change / 20 - 10 * tail  # of q2, anywhere in the panel
        is_alive = least * lowest < DIED_OUT
        is_smooth = (~is_alive | (tail <= RESOLVED * np.abs(q).max(-1))).all(0)
        is_steep = (
            is_alive & (np.clip(DIED_OUT / np.maximum(lowest, 1e-9), least, most) * change > LARGEST_CHANGE)
        ).any(0)
        is_split = ~is_smooth | is_steep
        is_split &= np.cumsum(is_split) <= MOST_PANELS - count  # the early ones first
        count += is_split.sum()
        panels.append(waiting[~is_split])
        values.append(q[:, ~is_split])
        resolved.append((is_smooth & ~is_steep)[~is_split])
        low, high = waiting[is_split].T
        waiting = np.column_stack([low, (low + high) / 2, (low + high) / 2, high]).reshape(-1, 2)
    done = np.concatenate(panels)
    order = np.argsort(done[:, 0])
    return Lags(octaves, done[order], np.concatenate(values, 1)[:, order], np.concatenate(resolved)[order], baths)
