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

    def instantaneous(self, factors: Sequence[Factor], i: int = 0, j: int = 0) -> complex:
        """Return the c for which the term c·t completes the Q(t) of these factors to the bath's q(t) − iμt.

        Re c is white noise, and Im c shifts a level by Im c · s². Both stand for what is faster than any state that was
        kept, as the terminator of HEOM does. They are fitted over the lags at which a coherence still lives.
        Between two channels i ≠ j, it completes their ``CrossCorrelation`` instead.
        """
        rate, a, b = self.lines.T
        c = (rate @ a).real + 1j * ((rate @ b).real - self.mu)
        fit, sign = self.fit, j - i or 1
        if self.cross and i != j:
            c, fit = self.cross.slope - (rate @ a).imag - 1j * (rate @ b).imag, self.cross.rest
        if self.fit is None or fit is None:
            return complex(sign * c)
        t = np.geomspace(0.1 / self.fast, self.horizon, MATCHED_LAGS)
        q = self.fit.q(t)
        weight = np.exp(-2 * np.ptp(self.eigenvalues) ** 2 * np.maximum.accumulate(q.real)) * t
        return complex(sign * c + weight @ (sign * fit.q(t) - factors[-1].twice_integrated(t, i, j)) / (weight @ t))
