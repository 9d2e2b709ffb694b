"""The bath at a single point of a scan, which is a spectral density J(ω) with a temperature.

SciPy is imported only where it is used, since reading a store needs none of it.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from sse_dask.errors import InputError
from sse_dask.physics.inputs.functions import Rows
from sse_dask.physics.pulses.schedule import SingleDrive
from sse_dask.physics.quadrature import sampling
from sse_dask.physics.quadrature.panels import positions
from sse_dask.physics.quadrature.spectrum import RULE, Spectrum

BAND_SHARE = 0.95
STIRLING_FROM = 100  # T/ω_c, from which the difference of two ln Γ would lose digits
NO_POWER_LAW = 1e-8  # of the median frequency. A J that has ended above this has a gap, or falls faster than ω²
DERIVATIVE_STEP = 1e-3  # over ω_c. A five-point formula is then accurate to about 1e-12


class Density:
    """A spectral density J(ω).

    Its μ, bandwidth and q(t), which ``SingleBath`` defines, come from quadrature over its ``spectrum``, unless a
    subclass has a closed form.
    """

    def spectrum(self) -> Spectrum:
        raise NotImplementedError

    @property
    def mu(self) -> float:
        return self.spectrum().mu

    @property
    def noise_variance(self) -> float:
        """The variance ⟨B²⟩ of any classical noise, which comes on top of J."""
        return 0.0

    @property
    def couples(self) -> bool:
        """Whether it has any effect."""
        return self.mu > 0 or self.noise_variance > 0

    @property
    def undamped(self) -> tuple[float, ...]:
        """The frequencies of the modes that ring for ever."""
        return ()

    @property
    def bandwidth(self) -> float:
        return self.spectrum().quantile(BAND_SHARE)

    @property
    def exponent(self) -> float:
        """The exponent s in J ∝ ω^s as ω → 0. It is infinite for a gap, and may be so for any s well above 2."""
        spectrum = self.spectrum()
        omega, J = positions(spectrum.panels[:1], RULE.nodes)[0], spectrum.values[0]
        if omega[0] > NO_POWER_LAW * spectrum.quantile(0.5) or not J.all():
            return math.inf
        return round(math.log(J[-1] / J[0]) / math.log(omega[-1] / omega[0]), 4)

    def saturation_power(self, temperature: float) -> float:
        return self.exponent - (2 if temperature else 1)

    def power_spectrum(self, omega: np.ndarray, temperature: float) -> np.ndarray:
        with np.errstate(all="ignore"):
            occupation = 1 / np.expm1(np.abs(omega) / temperature) if temperature else 0.0
        return 2 * self.spectrum().at(np.abs(omega)) * (occupation + (omega > 0))

    def q(self, t: np.ndarray, temperature: float) -> np.ndarray:
        return self.spectrum().q(t.ravel(), temperature).reshape(t.shape)


class Formula(Density):
    """A spectral density that can be evaluated at any frequency. It is sampled when a quadrature needs it."""

    def J(self, omega: ArrayLike) -> np.ndarray:
        raise NotImplementedError

    def spectrum(self) -> Spectrum:
        return _sampled_formula(self)


@lru_cache(maxsize=128)
def _sampled_formula(formula: Formula) -> Spectrum:
    try:
        return sampling.sample(formula.J)
    except ValueError as error:
        raise InputError(f"The J of the bath {formula} {error}.") from None


@dataclass(frozen=True)
class PowerLaw(Formula):
    """The spectral density J(ω) = 2π α ω^s ω_c^(1−s), with an exponential, Gaussian or sharp cutoff at ω_c."""

    alpha: float
    omega_c: float
    s: float
    cutoff: str

    @property
    def is_ohmic(self) -> bool:
        return self.s == 1 and self.cutoff == "exponential"

    @property
    def exponent(self) -> float:
        return self.s

    @property
    def _decay_power(self) -> int:
        return 2 if self.cutoff == "gaussian" else 1

    def J(self, omega: ArrayLike) -> np.ndarray:
        x = np.asarray(omega) / self.omega_c
        decay = np.where(x <= 1, 0, np.inf) if self.cutoff == "sharp" else x**self._decay_power
        with np.errstate(divide="ignore"):
            return 2 * np.pi * self.alpha * self.omega_c * np.exp(self.s * np.log(x) - decay)

    @property
    def mu(self) -> float:
        power = self._decay_power
        moment = 1 / self.s if self.cutoff == "sharp" else math.gamma(self.s / power) / power
        return 2 * self.alpha * self.omega_c * moment

    @property
    def bandwidth(self) -> float:
        from scipy.special import gammaincinv

        if self.cutoff == "sharp":
            return self.omega_c * BAND_SHARE ** (1 / self.s)
        power = self._decay_power
        return float(self.omega_c * gammaincinv(self.s / power, BAND_SHARE) ** (1 / power))

    def q(self, t: np.ndarray, temperature: float) -> np.ndarray:
        if not self.is_ohmic:
            return super().q(t, temperature)
        q = self.alpha * (np.log1p((self.omega_c * t) ** 2) + 2j * np.arctan(self.omega_c * t))
        if temperature:
            q += 4 * self.alpha * _log_gamma_difference(1 + temperature / self.omega_c, temperature * t)
        return q


def _log_gamma_difference(x: float, y: np.ndarray) -> np.ndarray:
    """Return ln Γ(x) − ln |Γ(x + iy)|."""
    if x < STIRLING_FROM:
        from scipy.special import loggamma

        return (loggamma(x + 0j) - loggamma(x + 1j * y)).real
    u, inverse = y / x, 1 / (x + 1j * y)
    corrections = (1 / x - inverse.real) / 12 - (x**-3 - (inverse**3).real) / 360
    return y * np.arctan(u) - (x - 0.5) * np.log1p(u**2) / 2 + corrections


@dataclass(frozen=True)
class Underdamped(Formula):
    """The spectral density of a damped mode, J(ω) = λ² γ ω / [(ω_0² − ω²)² + γ² ω²]."""

    lam: float
    gamma: float
    omega_0: float

    def J(self, omega: ArrayLike) -> np.ndarray:
        x, damping = np.asarray(omega) / self.omega_0, self.gamma / self.omega_0
        return (self.lam / self.omega_0) ** 2 * damping * x / (((1 - x) * (1 + x)) ** 2 + (damping * x) ** 2)


@dataclass(frozen=True)
class Drude(Formula):
    """The Drude-Lorentz spectral density, J(ω) = 2 λ γ ω / (ω² + γ²)."""

    lam: float
    gamma: float

    def J(self, omega: ArrayLike) -> np.ndarray:
        x = np.asarray(omega) / self.gamma
        return 2 * self.lam * x / (1 + x**2)

    @property
    def mu(self) -> float:
        return self.lam

    @property
    def bandwidth(self) -> float:
        return self.gamma * math.tan(BAND_SHARE * math.pi / 2)


@dataclass(frozen=True)
class Summed(Density):
    parts: tuple[Density, ...]

    def spectrum(self) -> Spectrum:
        return Spectrum.sum([part.spectrum() for part in self.parts])

    @property
    def mu(self) -> float:
        return sum(part.mu for part in self.parts)

    @property
    def noise_variance(self) -> float:
        return sum(part.noise_variance for part in self.parts)

    @property
    def undamped(self) -> tuple[float, ...]:
        return tuple(frequency for part in self.parts for frequency in part.undamped)

    @property
    def bandwidth(self) -> float:
        return max(part.bandwidth for part in [part for part in self.parts if part.couples] or self.parts)

    @property
    def exponent(self) -> float:
        return min((part.exponent for part in self.parts if part.mu > 0), default=math.inf)

    def saturation_power(self, temperature: float) -> float:
        return min((part.saturation_power(temperature) for part in self.parts if part.couples), default=math.inf)

    def power_spectrum(self, omega: np.ndarray, temperature: float) -> np.ndarray:
        return np.sum([part.power_spectrum(omega, temperature) for part in self.parts], 0)

    def q(self, t: np.ndarray, temperature: float) -> np.ndarray:
        return np.sum([part.q(t, temperature) for part in self.parts], 0)


@dataclass(frozen=True)
class Delayed(Density):
    """The spectral density J(ω) (1 ± cos(ω delay)) / 2, where J is ``base`` and ± is ``sign``.

    The sum (+) and the difference (−) of two spins feel it, if the bath's waves take the time ``delay`` from one to the
    other.
    """

    base: PowerLaw
    delay: float
    sign: int

    @property
    def mu(self) -> float:
        h = DERIVATIVE_STEP / self.base.omega_c
        q1 = self._q_at_signed_times(self.delay + h * np.array([-2, -1, 1, 2]), 0.0).imag
        slope = q1 @ np.array([1, -8, 8, -1]) / (12 * h)
        return max(self.base.mu + self.sign * float(slope), 0.0) / 2

    @property
    def bandwidth(self) -> float:
        return self.base.bandwidth

    @property
    def exponent(self) -> float:
        return self.base.exponent + (2 if self.sign < 0 else 0)

    def _q_at_signed_times(self, t: np.ndarray, temperature: float) -> np.ndarray:
        """Return the q of ``base`` at times of either sign, using q(−t) = q(t)*."""
        q = self.base.q(np.abs(t), temperature)
        return np.where(t < 0, q.conj(), q)

    def q(self, t: np.ndarray, temperature: float) -> np.ndarray:
        delayed = self._q_at_signed_times(t + self.delay, temperature) + self._q_at_signed_times(
            t - self.delay, temperature
        )
        at_zero = 2 * self.base.q(np.array([self.delay]), temperature).real.item()
        return self.base.q(t, temperature) / 2 + self.sign * (delayed - at_zero) / 4


@dataclass(frozen=True)
class Interpolated(Density):
    rows: Rows

    def spectrum(self) -> Spectrum:
        return sampling.interpolate(self.rows)


@dataclass(frozen=True)
class Sampled(Density):
    samples: Spectrum

    def spectrum(self) -> Spectrum:
        return self.samples


@dataclass(frozen=True)
class SingleBath:
    """A bath at a single point of a scan, in the form that the solvers use."""

    density: Density
    temperature: float
    strength: float = 1.0  # a factor on J
    is_relaxed: bool = False  # whether it starts in equilibrium with the initial value of its operator
    envelope: SingleDrive | None = None  # its bias is a factor f(t) on the coupling, with |f| ≤ 1
    is_rotating_wave: bool = False  # whether it couples as Σ λ (L b† + L† b), where L is its operator

    @property
    def is_diagonal(self) -> bool:
        """Whether the coupling is a constant Hermitian operator, along whose eigenvalues a path can be followed."""
        return self.envelope is None and not self.is_rotating_wave

    @property
    def is_ohmic(self) -> bool:
        """Whether J is a power law with s = 1 and an exponential cutoff."""
        return isinstance(self.density, PowerLaw) and self.density.is_ohmic

    @property
    def mu(self) -> float:
        """The reorganization energy μ = q1'(0) = (1/π) ∫ J/ω dω. The bath lowers a level with S = s by μ s²."""
        return self.strength * self.density.mu

    @property
    def noise_variance(self) -> float:
        """The variance ⟨B²⟩ of the bath's classical noise."""
        return self.strength * self.density.noise_variance

    @property
    def couples(self) -> bool:
        """Whether the bath has any effect. Classical noise has one, although its μ is 0."""
        return self.mu > 0 or self.noise_variance > 0

    @property
    def bandwidth(self) -> float:
        """The frequency below which 95% of the integral for μ lies."""
        return self.density.bandwidth

    @property
    def cutoff(self) -> float:
        """A third of the bandwidth. This is about ω_c for an ohmic bath, and takes its place for any other."""
        return self.bandwidth / 3

    @property
    def alpha(self) -> float:
        """The coupling α of an ohmic bath, or that of the ohmic bath with the same μ and ``cutoff``."""
        if isinstance(self.density, PowerLaw) and self.density.is_ohmic:
            return self.strength * self.density.alpha
        return self.mu / (2 * self.cutoff)

    @property
    def saturation_power(self) -> float:
        """The power p with which q2(t) nears its limit as t^(−p).

        If p is not positive, q2 grows without bound and coherences die out.
        """
        return self.density.saturation_power(self.temperature)

    def power_spectrum(self, omega: np.ndarray) -> np.ndarray:
        """Return the rate at which the bath takes the energy ω ≠ 0 from a transition whose matrix element is 1."""
        return self.strength * self.density.power_spectrum(omega, self.temperature)

    def q(self, t: ArrayLike) -> np.ndarray:
        """Return q2(t) + i q1(t), the twice integrated correlation function of the bath, at times t ≥ 0."""
        return self.strength * self.density.q(np.asarray(t, float), self.temperature)
