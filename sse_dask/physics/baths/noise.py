"""Classical Gaussian noise at a single point of a scan. It is a bath with J = 0, and so with q1 = 0 and μ = 0.

Its spectrum S(ω) is held as ω S(ω). The integral that gives μ for a J then gives the variance ⟨B²⟩ = (1/π) ∫ S dω, so
the same sampling serves both.
"""

import logging
from dataclasses import dataclass, replace

import numpy as np

from sse_dask.physics.baths.densities import Density, Sampled
from sse_dask.physics.inputs.functions import Rows, UserFunction, Vectorized
from sse_dask.physics.quadrature import sampling
from sse_dask.physics.quadrature.panels import positions
from sse_dask.physics.quadrature.spectrum import RULE, Spectrum

log = logging.getLogger("sse_dask")

UNEVEN = 0.05  # of the largest value: the difference between S(ω) and S(−ω) that a measurement may have

_DIVERGENCES = {
    "high": (
        "does not fall faster than 1/ω at high frequency, so the noise has no finite variance. Give it a cutoff. White "
        "noise with the spectrum S₀ is exactly the Lindblad term √S₀ S, so subtract that part and give it as collapse"
    ),
    "low": (
        "rises as 1/ω or faster at low frequency, so the noise has no finite variance. End it at a lowest frequency, "
        "such as one over the length of the experiment"
    ),
    "pole": "has a pole near ω = {omega:.6g}, so the noise has no finite variance",
}


@dataclass(frozen=True)
class Noise(Density):
    """Noise whose spectrum is given by rows of (ω, S), or by the samples of ω S(ω)."""

    given: Rows | Spectrum

    @property
    def weighted(self) -> Spectrum:
        """The samples of ω S(ω)."""
        if isinstance(self.given, Spectrum):
            return self.given
        S = sampling.interpolate(self.given)
        below = (S.panels[0, 0] - self.given.x[0]) * self.given.y[0] / np.pi
        return Spectrum(S.panels, S.values * positions(S.panels, RULE.nodes), float(below))

    def spectrum(self) -> Spectrum:
        return sampling.NO_BATH

    @property
    def noise_variance(self) -> float:
        return self.weighted.mu

    @property
    def bandwidth(self) -> float:
        """The frequency below which 95% of the variance lies."""
        return Sampled(self.weighted).bandwidth

    def saturation_power(self, temperature: float) -> float:
        return Sampled(self.weighted).exponent - 2

    def power_spectrum(self, omega: np.ndarray, temperature: float) -> np.ndarray:
        return self.weighted.at(np.abs(omega)) / np.abs(omega)

    def q(self, t: np.ndarray, temperature: float) -> np.ndarray:
        """Return q2(t) = (1/π) ∫ S(ω) (1 − cos ωt) / ω² dω, which is that of a cold bath with J = S."""
        weighted = self.weighted.resolving(t.max(initial=0))
        S = replace(weighted, values=weighted.values / positions(weighted.panels, RULE.nodes), below=0.0)
        return S.q_of_panels(t.ravel(), 0.0).real.reshape(t.shape) + weighted.below * t**2 / 2 + 0j


def sampled_noise(function: UserFunction) -> Spectrum:
    """Return the samples of ω S(ω), from the function S at ω > 0."""
    S = Vectorized(function)
    try:
        weighted = sampling.sample(lambda omega: omega * function(omega))
    except sampling.DivergenceError as error:
        raise ValueError(_DIVERGENCES[error.place].format(omega=error.omega)) from None
    if weighted.mu == 0:
        log.warning("bath.spectrum is 0 wherever it was probed, so there is no noise. Give a narrow peak as a table.")
        return weighted
    omega = np.array([weighted.quantile(share) for share in np.linspace(0.05, 0.95, 19)])
    positive, negative = S(omega, errors_as_nan=True), S(-omega, errors_as_nan=True)
    if ((negative >= 0) & (negative < (1 - UNEVEN) * positive)).any():
        log.warning(
            "bath.spectrum is lower at −ω than at ω. Classical noise has an even spectrum, so its values at ω > 0 are "
            "used for both signs. If this is a quantum spectrum, give J = [S(ω) − S(−ω)]/2 to CustomBath."
        )
    return weighted


def checked_noise_rows(rows: Rows) -> Rows:
    """Check rows of (ω, S), and return those at ω ≥ 0."""
    sampling.check_distinct(rows)
    if rows.y.min() < -sampling.ROUNDING * rows.y.max():
        raise ValueError(f"must not be negative, as it is at ω = {rows.x[rows.y.argmin()]:.4g}")
    x, y = rows.x, np.maximum(rows.y, 0)
    if x[0] >= 0:
        return Rows(np.column_stack([x, y]))
    if x[-1] <= 0:
        raise ValueError("must have rows at positive frequencies")
    is_mirrored = np.abs(x) <= min(-x[0], x[-1])
    differences = np.abs(y - np.interp(-x, x, y)) * is_mirrored
    if differences.max() > UNEVEN * y.max():
        raise ValueError(
            f"is not even, as at ω = ±{abs(x[differences.argmax()]):g}, and the spectrum of classical noise is. For a "
            "quantum spectrum, give J = [S(ω) − S(−ω)]/2 to TabulatedBath"
        )
    return Rows(np.column_stack([np.r_[0, x[x > 0]], np.r_[np.interp(0, x, y), y[x > 0]]]))
