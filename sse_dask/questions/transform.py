"""The spectrum of a correlation Σ weight · exp(rate · t) that can be trusted only up to some lag.

Modes that are slower than a memory's horizon mean nothing one by one, and would spoil the spectrum near ω = 0. So the
integral is cut, and averaged over where it is cut, which removes what still oscillates there. What is left is continued
as 1/t², the tail that an ohmic bath leaves.
"""

import numpy as np

from sse_dask.propagation.eigenmodes import SPURIOUS_GROWTH

EARLIEST_CUT = 0.4  # of the last lag
SMOOTHNESS = 3  # a cut lies beyond the earliest by the sum of so many uniform numbers
NODES, NODE_WEIGHTS = np.polynomial.legendre.leggauss(6)
LINE_DECAY, LINE_PHASE = 4, 20  # in the window. A mode with more of both is a resolved line, whose integral is not cut
DIED_OUT = 35  # a mode that has decayed by exp(−this) at the earliest cut does not notice it
FAR_PHASE = 40  # ω times the cut, from which the tail is given by its asymptotic series
ENTRIES_AT_ONCE = 2**16  # of the table of every mode at every frequency


def _mean_at_cut(rates: np.ndarray, last_lag: float) -> np.ndarray:
    """Return the mean of exp(rate · cut) over the position of the cut, or 0 for a spurious mode."""
    exponent = rates * last_lag
    is_real = exponent.real < SPURIOUS_GROWTH
    exponent = np.where(is_real & (exponent != 0), exponent, 1e-300)
    spread = exponent * (1 - EARLIEST_CUT) / SMOOTHNESS
    return is_real * np.exp(EARLIEST_CUT * exponent) * (np.expm1(spread) / spread) ** SMOOTHNESS


def cut_integrals(rates: np.ndarray, omega: np.ndarray, last_lag: float) -> np.ndarray:
    """Return the mean of ∫ exp((rate + iω) t) dt from 0 to the cut, as (frequencies, rates)."""
    poles = rates + 1j * omega[:, None]
    poles = np.where(np.abs(poles) * last_lag < 1e-8, 1e-8 / last_lag, poles)
    return (_mean_at_cut(poles, last_lag) - 1) / poles


def _second_exponential_integral(z: np.ndarray) -> np.ndarray:
    """Return E2(z) = ∫_1^∞ exp(−zt) / t² dt."""
    from scipy.special import exp1

    is_near, values = np.abs(z) < FAR_PHASE, np.empty_like(z)
    near, inverse = z[is_near], 1 / z[~is_near]
    values[is_near] = np.exp(-near) - near * exp1(near)
    series = 1 - 2 * inverse * (1 - 3 * inverse * (1 - 4 * inverse * (1 - 5 * inverse)))
    values[~is_near] = np.exp(-z[~is_near]) * inverse * series
    return values


def _tail(omega: np.ndarray, last_lag: float) -> np.ndarray:
    """Return the mean of ∫ exp(−iωt) / t² dt beyond the cut, divided by the mean of 1/cut²."""
    shares = np.sum(np.meshgrid(*[(NODES + 1) / 2] * SMOOTHNESS), 0).ravel() / SMOOTHNESS
    chances = np.prod(np.meshgrid(*[NODE_WEIGHTS / 2] * SMOOTHNESS), 0).ravel()
    shares, which = np.unique(shares.round(12), return_inverse=True)
    cuts, chances = EARLIEST_CUT + (1 - EARLIEST_CUT) * shares, np.bincount(which, chances)
    each = (
        chance / cut * _second_exponential_integral(1j * omega * last_lag * cut + 1e-300)
        for cut, chance in zip(cuts, chances)
    )
    return last_lag * sum(each, np.zeros(len(omega))) / (cuts**-2 @ chances)


class Transform:
    """The transform 2 Re ∫ exp(−iωt) C(t) dt at the frequencies ``omega``, for several C with one last lag each."""

    def __init__(self, omega: np.ndarray, last_lags: np.ndarray) -> None:
        self.omega, self.last_lags = omega, last_lags
        self.tails = np.array([_tail(omega, lag) for lag in last_lags])

    def spectra(self, weights: np.ndarray, rates: np.ndarray, is_physical: np.ndarray) -> np.ndarray:
        """Return the spectra as (last lags + 1, frequencies), from the weights (last lags, modes).

        A line much narrower than one over the last lag looks alike at all of them. So the last row repeats the first
        with no cut on the modes that are known to be physical, which shows such a line at its full height.
        """
        exponents = rates * self.last_lags.max()
        is_line = (exponents.real < -LINE_DECAY) & (np.abs(exponents.imag) > LINE_PHASE)
        is_cut = ~is_line & (rates.real * EARLIEST_CUT * self.last_lags.min() > -DIED_OUT)
        lags, weights = np.r_[self.last_lags, self.last_lags[0]], np.vstack([weights, weights[0]])
        cut_weights = weights[:, is_cut]
        cut_weights[-1, is_physical[is_cut]] = 0
        left_over = [_mean_at_cut(rates[is_cut], lag) @ row for lag, row in zip(lags, cut_weights)]
        integrals = np.vstack([self.tails, self.tails[0]]) * np.array(left_over)[:, None]
        count = max(ENTRIES_AT_ONCE // max(len(rates), 1), 1)
        for first in range(0, len(self.omega), count):
            part = slice(first, first + count)
            poles = rates[:, None] - 1j * self.omega[part]
            inverse = 1 / poles
            integrals[:, part] -= weights @ inverse
            for lag in set(lags):
                beyond = _mean_at_cut(poles[is_cut], lag) * inverse[is_cut]
                integrals[lags == lag, part] += cut_weights[lags == lag] @ beyond
        return 2 * integrals.real
