"""Bosonic baths, coupled as S Σ λ_k (b_k + b_k†), with J(ω) = π Σ λ_k² δ(ω − ω_k)."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import model_validator
from scipy import special

from sse_dask.errors import InputError
from sse_dask.physics import spectrum
from sse_dask.physics.functions import Rows, vectorized
from sse_dask.physics.spectrum import Spectrum
from sse_dask.physics.values import NonNegative, Positive, Value, checked_by, choice


class Bath(Value):
    """A thermal bath with the correlation C(t) = (1/π) ∫ J(ω) [coth(ω/2T) cos ωt − i sin ωt] dω."""

    section: ClassVar[str] = "bath"

    def _spectrum(self) -> Spectrum:
        raise NotImplementedError

    @property
    def mu(self) -> float:
        """μ = q1'(0) = (1/π) ∫ J/ω dω. The bath lowers a level's energy by μ s²."""
        return self._spectrum().mu

    @property
    def bandwidth(self) -> float:
        """The frequency below which 95% of μ lies: 3 ω_c for the ohmic bath."""
        return self._spectrum().quantile(0.95)

    def q(self, t: Any) -> np.ndarray:
        """q2(t) + i q1(t) = (1/π) ∫ J/ω² [coth(ω/2T) (1 − cos ωt) + i sin ωt] dω, for times t ≥ 0."""
        times = np.asarray(t, float)
        return self._spectrum().q(times.ravel(), self.__dict__["temperature"]).reshape(times.shape)


class FormulaBath(Bath):
    """A bath whose J is a formula in its fields."""

    def J(self, omega: Any) -> np.ndarray:
        raise NotImplementedError

    def _spectrum(self) -> Spectrum:
        return _sample_formula(self.at(temperature=0.0))


@lru_cache(maxsize=128)
def _sample_formula(bath: FormulaBath) -> Spectrum:
    try:
        return spectrum.sample(vectorized(bath.J))
    except ValueError as error:
        raise InputError(f"The J of bath {bath.table()} {error}.") from None


class OhmicBath(FormulaBath):
    """J(ω) = 2π α ω^s ω_c^(1−s) exp(−ω/ω_c), or with exp(−ω²/ω_c²) for ``cutoff="gaussian"``.

    s = 1 is ohmic, s < 1 sub-ohmic and s > 1 super-ohmic. Give ``omega_c`` or ``delta_over_omega_c``.

    >>> OhmicBath(alpha=0.02, omega_c=100).mu
    4.0
    """

    kind: ClassVar[str] = "ohmic"
    alpha: NonNegative
    omega_c: Positive = None
    temperature: NonNegative = 0.0
    s: Positive = 1.0
    cutoff: Annotated[str, checked_by(choice, among=("exponential", "gaussian"))] = "exponential"
    delta_over_omega_c: Positive = None

    @model_validator(mode="after")
    def _one_cutoff(self) -> Self:
        if (self.omega_c is None) == (self.delta_over_omega_c is None):
            given = "neither" if self.omega_c is None else "both"
            raise ValueError(f"Give one of bath.omega_c and bath.delta_over_omega_c; this has {given}.")
        if np.max(self.s) > 20 or np.min(self.s) < 0.01:
            raise ValueError(f"bath.s is {self.s}, but it must be from 0.01 to 20.")
        return self

    @property
    def is_ohmic(self) -> bool:
        return self.s == 1 and self.cutoff == "exponential"

    def J(self, omega: Any) -> np.ndarray:
        x = np.asarray(omega) / self.omega_c
        decay = x if self.cutoff == "exponential" else x**2
        return 2 * np.pi * self.alpha * self.omega_c * np.exp(special.xlogy(self.s, x) - decay)

    @property
    def mu(self) -> float:
        moment = special.gamma(self.s) if self.cutoff == "exponential" else special.gamma(self.s / 2) / 2
        return float(2 * self.alpha * self.omega_c * moment)

    @property
    def bandwidth(self) -> float:
        if self.cutoff == "exponential":
            return float(self.omega_c * special.gammaincinv(self.s, 0.95))
        return float(self.omega_c * np.sqrt(special.gammaincinv(self.s / 2, 0.95)))

    def q(self, t: Any) -> np.ndarray:
        if not self.is_ohmic:
            return super().q(t)
        t = np.asarray(t, float)
        q = self.alpha * (np.log1p((self.omega_c * t) ** 2) + 2j * np.arctan(self.omega_c * t))
        if self.temperature:
            z = 1 + self.temperature / self.omega_c + 0j
            q += 4 * self.alpha * (special.loggamma(z) - special.loggamma(z + 1j * self.temperature * t)).real
        return q


class UnderdampedBath(FormulaBath):
    """A damped mode: J(ω) = λ² γ ω / [(ω_0² − ω²)² + γ² ω²], as in QuTiP's ``UnderDampedEnvironment``."""

    kind: ClassVar[str] = "underdamped"
    lam: NonNegative
    gamma: Positive
    omega_0: Positive
    temperature: NonNegative = 0.0

    def J(self, omega: Any) -> np.ndarray:
        omega = np.asarray(omega)
        detuning = (self.omega_0 - omega) * (self.omega_0 + omega)
        return self.lam**2 * self.gamma * omega / (detuning**2 + (self.gamma * omega) ** 2)


def _spectral_table(value: Any) -> Rows:
    rows = Rows(value)
    if len(repeats := np.flatnonzero(np.diff(rows.x) == 0)):
        raise ValueError(f"must not repeat a frequency, as it does {rows.x[repeats[0]]:g}")
    if (rows.y < 0).any():
        raise ValueError(f"must not have a negative J, as it does at ω = {rows.x[rows.y < 0][0]:g}")
    if rows.x[0] == 0 and rows.y[0] > 0:
        raise ValueError("has a divergent ∫ J/ω dω at low frequency: J(0) must be 0")
    return rows


class TabulatedBath(Bath):
    """J from rows of (ω, J), or from a two-column file. It is linear between the rows and zero outside them."""

    kind: ClassVar[str] = "table"
    J: Annotated[Any, checked_by(_spectral_table)]
    temperature: NonNegative = 0.0

    def _spectrum(self) -> Spectrum:
        return spectrum.interpolate(self.J.x, self.J.y)


def _sampled(value: Any) -> Spectrum:
    if isinstance(value, Spectrum):
        return value
    if isinstance(value, Mapping) and set(value) == {"panels", "values", "below", "above"}:
        return Spectrum(np.array(value["panels"]), np.array(value["values"]), value["below"], value["above"])
    if not callable(value):
        raise ValueError("must be a Python function of ω, or a QuTiP environment")
    return spectrum.sample(vectorized(value))


class CustomBath(Bath):
    """J from a function of ω > 0, or from a QuTiP environment, which also gives the default temperature.

    The function is sampled at once and never sent to a worker. It is used as it is, with no cutoff or factor.

    >>> round(CustomBath(lambda w: np.pi * w * np.exp(-w / 3)).mu, 8)
    3.0
    """

    kind: ClassVar[str] = "custom"
    J: Annotated[Any, checked_by(_sampled)]
    temperature: NonNegative = 0.0

    def __init__(self, J: Any = None, temperature: Any = None, **kwargs: Any) -> None:
        if hasattr(J, "spectral_density"):
            temperature = J.T if temperature is None else temperature
            if temperature is None:
                raise InputError("This QuTiP environment has no temperature. Use CustomBath(environment, temperature).")
            J = J.spectral_density
        super().__init__(**{"J": J, "temperature": temperature} | kwargs)

    def _spectrum(self) -> Spectrum:
        return self.J


BATHS: dict[str, type[Bath]] = {
    str(bath.kind): bath for bath in (OhmicBath, UnderdampedBath, TabulatedBath, CustomBath)
}
