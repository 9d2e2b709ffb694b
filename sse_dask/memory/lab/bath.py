"""The reduced copy of one bath: exact states for each of its narrow lines, and learned ones for the smooth rest."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sse_dask.memory.cross import Cross, of_both_fields
from sse_dask.memory.exponentials import Exponentials
from sse_dask.memory.lab import fock, reduction
from sse_dask.memory.lab.factor import Factor
from sse_dask.memory.lines import Line, Split

# The σ of a state that has a large effect by the horizon, however weak its coupling.
NOTABLE_LINE, NOTABLE_REST = 0.15, 0.02
LARGEST_RATIO = 0.7  # of the σ of a line's states with one quantum more
MATCHED_LAGS = 64


class ReducedBath(NamedTuple):
    """All that defines the copy, and so all that a file holds of it. Its factors are the lines and then the rest."""

    eigenvalues: np.ndarray  # the distinct ones of S, rising
    mu: float
    fast: float
    horizon: float
    lines: np.ndarray  # (lines, 3): the rate, a and b of each
    fit: Exponentials | None  # of the rest
    learned: Factor | None
    cross: Cross | None = None  # of a rotating-wave coupling, whose ``eigenvalues`` bound those of X and Y

    @classmethod
    def of(
        cls,
        split: Split,
        mu: float,
        eigenvalues: np.ndarray,
        scales: tuple[float, float],
        rank: int,
        random: np.random.Generator,
    ) -> "ReducedBath":
        """Learn a bath with the reorganization energy μ. ``scales`` are its fastest one and the horizon."""
        bath = cls(
            eigenvalues, mu, *scales, np.array(split.lines, complex).reshape(-1, 3), split.rest, None, split.cross
        )
        if split.rest is None:
            return bath
        fit = of_both_fields(split.rest, split.cross.rest) if split.cross and split.cross.rest else split.rest
        learned = reduction.learn(fit, eigenvalues, scales, rank, random)
        # Beside a strong bath, the states of a weak one must not come last, since its damping adds up over the run.
        t = np.geomspace(1 / bath.fast, bath.horizon, MATCHED_LAGS)
        effect = np.ptp(eigenvalues) ** 2 * (np.abs(split.rest.q(t).real) / t).max() * bath.horizon
        first = np.clip(learned.sigma[1], NOTABLE_REST * min(effect, 1), LARGEST_RATIO)
        sigma = learned.sigma[1:] / learned.sigma[1] * first
        return bath._replace(learned=learned._replace(sigma=np.r_[1, sigma]))

    @property
    def channels(self) -> int:
        return 1 if self.cross is None else 2

    def _sigma_of(self, line: Line) -> np.ndarray:
        displacement = np.ptp(self.eigenvalues) ** 2 * (abs(line.a) + abs(line.b)) / 2  # about the Huang-Rhys factor
        on_resonance = displacement * (abs(line.rate) / max(line.rate.real, 1 / self.horizon)) ** 2
        ratio = np.clip(displacement / (1 + displacement), min(np.sqrt(displacement), NOTABLE_LINE), LARGEST_RATIO)
        quanta = fock.quanta(fock.MOST_QUANTA)[1:]
        sigma = max(min(on_resonance, NOTABLE_LINE), ratio**2) * ratio ** (quanta - 1.0)
        return np.r_[1, sigma[sigma > 0]]

    def sigmas(self) -> list[np.ndarray]:
        """Return the σ of each factor's states."""
        return [self._sigma_of(Line(*line)) for line in self.lines] + ([self.learned.sigma] if self.learned else [])

    def factors(self, counts: Sequence[int]) -> list[Factor]:
        """Return the factors with so many states each."""
        lines = zip(self.lines, self.sigmas(), counts)
        found = [fock.fock_factor(Line(*line), sigma[:count], self.channels) for line, sigma, count in lines]
        return found + ([self.learned.leading(counts[-1])] if self.learned else [])

    def effect(self, t: np.ndarray) -> np.ndarray:
        """Return ξ² |q(t)| for the largest ξ, with the fitted q."""
        rate, a, b = self.lines.T
        q = Exponentials(rate, a, b, 0.0).q(t) + (self.fit.q(t) if self.fit else 0)
        return np.ptp(self.eigenvalues) ** 2 * np.abs(q).reshape(t.shape)

    def _rest(self, i: int, j: int) -> Exponentials | None:
        """Return the fit that was learned between two channels. From Y to X it holds with the opposite sign."""
        return self.cross.rest if self.cross and self.fit and i != j else self.fit

    def _instantaneous_rest(self, learned: Factor, i: int, j: int) -> complex:
        """Return the c for which c·t best completes the learned factor's Q(t) to the q(t) of the smooth rest."""
        fit = self._rest(i, j)
        if self.fit is None or fit is None:
            return 0.0
        t = np.geomspace(0.1 / self.fast, self.horizon, MATCHED_LAGS)
        weight = np.exp(-2 * np.ptp(self.eigenvalues) ** 2 * np.maximum.accumulate(self.fit.q(t).real)) * t
        return weight @ ((j - i or 1) * fit.q(t) - learned.twice_integrated(t, i, j)) / (weight @ t)

    def instantaneous(self, factors: Sequence[Factor], i: int = 0, j: int = 0) -> complex:
        """Return the c for which the term c·t completes the Q(t) of these factors to the bath's q(t) − iμt.

        Re c is white noise, and Im c shifts a level by Im c · s². Both stand for what is faster than any state that was
        kept, as the terminator of HEOM does. They are fitted over the lags at which a coherence still lives.
        Between two channels i ≠ j, it completes their ``CrossCorrelation`` instead.
        """
        rate, a, b = self.lines.T
        c = (rate @ a).real + 1j * ((rate @ b).real - self.mu)
        if self.cross and i != j:
            c = self.cross.slope - (rate @ a).imag - 1j * (rate @ b).imag
        return complex((j - i or 1) * c + self._instantaneous_rest(factors[-1], i, j))

    def lacking(self, factors: Sequence[Factor], omega: np.ndarray, i: int = 0, j: int = 0) -> np.ndarray:
        """Return what the learned factor and ``instantaneous`` lack of the smooth rest's ∫ C(τ) exp(iωτ) dτ."""
        fit, learned, s = self._rest(i, j), factors[-1], 1j * omega[:, None]
        if fit is None:
            return np.zeros(len(omega), complex)
        decay, a, b = (np.r_[each, each.conj()] for each in (fit.rates, fit.a, fit.b))
        rates, weights = learned.exponentials(i, j)
        of_fit, of_states = s * decay / (s - decay) @ (a + 1j * b) / 2, -1 / (rates + s) @ weights
        return (j - i or 1) * of_fit - of_states - self._instantaneous_rest(learned, i, j)
