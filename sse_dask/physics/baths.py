"""Bosonic baths as users describe them, coupled as S Σ λ_k (b_k + b_k†), with J(ω) = π Σ λ_k² δ(ω − ω_k)."""

import logging
from collections.abc import Mapping, Sequence
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from sse_dask.errors import InputError
from sse_dask.paths import PathName
from sse_dask.physics import environments, sampling
from sse_dask.physics.densities import Density, Drude, Formula, Interpolated, PowerLaw, Sampled, SingleBath, Underdamped
from sse_dask.physics.functions import Rows, rows
from sse_dask.physics.section import Section
from sse_dask.physics.spectrum import Spectrum
from sse_dask.physics.states import ROUNDING, Matrix
from sse_dask.physics.values import (
    Numbers,
    Scan,
    choice,
    is_sequence,
    non_negative_scan,
    positive_scan,
    scanned_values,
    single,
)

log = logging.getLogger("sse_dask")

LEAST_EXPONENT, GREATEST_EXPONENT = 0.01, 20  # the range of s whose tails the quadrature follows


class Bath(Section):
    """A bath is thermal, with the correlation C(t) = (1/π) ∫ J(ω) [coth(ω/2T) cos ωt − i sin ωt] dω.

    ``temperature`` is T, as an energy. Any of a bath's real numbers may be a list or a range, which is then scanned.
    With ``start="relaxed"`` it begins in equilibrium with the initial value of S, and not with S = 0.
    ``bath1 + bath2`` is one bath with the sum of both J.
    """

    section: ClassVar[str] = "bath"
    defaults: ClassVar[dict[str, object]] = {"start": "unshifted"}
    temperature: Scan
    start: str

    def _density(self) -> Density:
        raise NotImplementedError

    def _checked_start(self, start: str) -> str:
        return self._checked("start", start, choice, among=("unshifted", "relaxed"))

    def __radd__(self, other: object) -> Self:
        """So that ``sum`` works, which begins with 0."""
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def __add__(self, other: "Bath") -> "Bath":
        """One bath with the sum of both J, at their common temperature."""
        from sse_dask.physics.composites import BathSum  # which builds on this module

        return BathSum([self, other])

    @property
    def own_operator(self) -> Matrix | None:
        """That a QuTiP bath came with."""
        return None

    @property
    def needs_delta(self) -> bool:
        """Whether its cutoff is given relative to the model's Δ."""
        return False

    def resolved(self, delta: float | None) -> Self:
        """The same point with its cutoff as a frequency."""
        return self

    def coupled(self) -> list[tuple[SingleBath, Matrix | None]]:
        """Each bath at its one point, with its operator or None for the model's S."""
        return [(self.single(), None)]

    def single(self) -> SingleBath:
        """The bath at its one point. Nothing may be scanned."""
        return SingleBath(self._density(), single(self.temperature), is_relaxed=self.start == "relaxed")

    @property
    def mu(self) -> float:
        """μ = q1'(0) = (1/π) ∫ J/ω dω. The bath lowers a level's energy by μ s²."""
        return self._density().mu

    @property
    def bandwidth(self) -> float:
        """The frequency below which 95% of μ lies: 3 ω_c for the ohmic bath."""
        return self._density().bandwidth

    def q(self, t: ArrayLike) -> np.ndarray:
        """q2(t) + i q1(t) = (1/π) ∫ J/ω² [coth(ω/2T) (1 − cos ωt) + i sin ωt] dω, for times t ≥ 0."""
        return self.single().q(t)


class FormulaBath(Bath):
    """A bath whose J is a formula in its numbers."""

    def _density(self) -> Formula:
        raise NotImplementedError

    def J(self, omega: ArrayLike) -> np.ndarray:
        """The spectral density at the frequencies ``omega``, for a bath that is given by a formula."""
        return self._density().J(omega)


class OhmicBath(FormulaBath):
    """J(ω) = 2π α ω^s ω_c^(1−s) exp(−ω/ω_c), or with another ``cutoff``.

    "gaussian" is exp(−ω²/ω_c²), and "sharp" ends J at ω_c.
    ``alpha`` is the coupling α. ``s`` = 1 is ohmic, s < 1 sub-ohmic and s > 1 super-ohmic. Give the cutoff ω_c as
    ``omega_c``, or relative to the model's Δ as ``delta_over_omega_c``.

    >>> OhmicBath(alpha=0.02, omega_c=100).mu
    4.0
    """

    kind: ClassVar[str] = "ohmic"

    def __init__(
        self,
        alpha: Numbers,
        omega_c: Numbers | None = None,
        temperature: Numbers = 0.0,
        s: Numbers = 1.0,
        cutoff: str = "exponential",
        delta_over_omega_c: Numbers | None = None,
        *,
        start: str = "unshifted",
    ) -> None:
        self.start = self._checked_start(start)
        self.alpha = self._checked("alpha", alpha, non_negative_scan)
        self.omega_c = self._optional("omega_c", omega_c, positive_scan)
        self.temperature = self._checked("temperature", temperature, non_negative_scan)
        self.s = self._checked("s", s, positive_scan)
        self.cutoff = self._checked("cutoff", cutoff, choice, among=("exponential", "gaussian", "sharp"))
        self.delta_over_omega_c = self._optional("delta_over_omega_c", delta_over_omega_c, positive_scan)
        if (omega_c is None) == (delta_over_omega_c is None):
            given = "neither" if omega_c is None else "both"
            raise InputError(f"Give one of bath.omega_c and bath.delta_over_omega_c; this has {given}.")
        if not all(LEAST_EXPONENT <= exponent <= GREATEST_EXPONENT for exponent in scanned_values(self.s)):
            raise InputError(f"bath.s is {self.s}, but it must be from {LEAST_EXPONENT} to {GREATEST_EXPONENT}.")

    @property
    def is_ohmic(self) -> bool:
        """Whether s = 1 and the cutoff is exponential."""
        return scanned_values(self.s) == (1,) and self.cutoff == "exponential"

    @property
    def needs_delta(self) -> bool:
        return self.omega_c is None

    def resolved(self, delta: float | None) -> Self:
        if self.delta_over_omega_c is None or delta is None:
            return self
        if delta <= 0:
            raise InputError(f"bath.delta_over_omega_c needs model.delta > 0, and it is {delta:g}.")
        return self.at(omega_c=delta / single(self.delta_over_omega_c), delta_over_omega_c=None)

    def _density(self) -> PowerLaw:
        if self.omega_c is None:
            raise InputError("bath.delta_over_omega_c gives ω_c only together with a model. Give bath.omega_c here.")
        return PowerLaw(single(self.alpha), single(self.omega_c), single(self.s), self.cutoff)


class UnderdampedBath(FormulaBath):
    """A damped mode: J(ω) = λ² γ ω / [(ω_0² − ω²)² + γ² ω²], as in QuTiP's ``UnderDampedEnvironment``.

    ``lam`` is the coupling λ, ``gamma`` the damping γ, and ``omega_0`` the mode's frequency ω_0.
    """

    kind: ClassVar[str] = "underdamped"

    def __init__(
        self, lam: Numbers, gamma: Numbers, omega_0: Numbers, temperature: Numbers = 0.0, *, start: str = "unshifted"
    ) -> None:
        self.start = self._checked_start(start)
        self.lam = self._checked("lam", lam, non_negative_scan)
        self.gamma = self._checked("gamma", gamma, positive_scan)
        self.omega_0 = self._checked("omega_0", omega_0, positive_scan)
        self.temperature = self._checked("temperature", temperature, non_negative_scan)

    def _density(self) -> Underdamped:
        return Underdamped(single(self.lam), single(self.gamma), single(self.omega_0))


class DrudeBath(FormulaBath):
    """J(ω) = 2 λ γ ω / (ω² + γ²), as in QuTiP's ``DrudeLorentzEnvironment``. Its μ is λ.

    ``lam`` is the reorganization energy λ, and ``gamma`` the cutoff γ.
    """

    kind: ClassVar[str] = "drude"

    def __init__(self, lam: Numbers, gamma: Numbers, temperature: Numbers = 0.0, *, start: str = "unshifted") -> None:
        self.lam = self._checked("lam", lam, non_negative_scan)
        self.gamma = self._checked("gamma", gamma, positive_scan)
        self.temperature = self._checked("temperature", temperature, non_negative_scan)
        self.start = self._checked_start(start)

    def _density(self) -> Drude:
        return Drude(single(self.lam), single(self.gamma))


def _spectral_rows(value: object, columns: object) -> Rows:
    if columns is not None:
        value = {"file": value, "columns": columns}
    return sampling.checked_rows(rows(value, "frequency"))


def _is_flat(value: object) -> bool:
    if hasattr(value, "ndim"):
        return value.ndim == 1
    return isinstance(value, Sequence) and is_sequence(value) and not any(map(is_sequence, value))


class TabulatedBath(Bath):
    """J from rows of (ω, J), from a table in a file, or as ``TabulatedBath(omega, J)`` from two flat arrays.

    J is linear between the rows and zero outside them. ``columns`` picks two columns of a file by name or number.

    >>> TabulatedBath([0, 1, 3], [0, 0.5, 0], temperature=0.1) == TabulatedBath([(0, 0), (1, 0.5), (3, 0)], 0.1)
    True
    """

    kind: ClassVar[str] = "table"

    def __init__(
        self,
        J: ArrayLike | PathName,
        temperature: Numbers = 0.0,
        *,
        columns: Sequence[str | int] | None = None,
        start: str = "unshifted",
    ) -> None:
        self.start = self._checked_start(start)
        self.J = self._checked("J", J, _spectral_rows, columns)
        self.temperature = self._checked("temperature", temperature, non_negative_scan)

    @classmethod
    def _regrouped(cls, arguments: tuple[object, ...]) -> tuple[object, ...]:
        match arguments:
            case (omega, J, *rest) if _is_flat(omega) and _is_flat(J):
                frequencies, values = np.asarray(omega), np.asarray(J)
                if len(frequencies) != len(values):
                    raise InputError(f"bath.J has {len(frequencies)} frequencies, but {len(values)} values.")
                return (np.column_stack([frequencies, values]), *rest)
        return arguments

    def _density(self) -> Interpolated:
        return Interpolated(self.J)


def _sampled(value: object) -> Spectrum:
    if isinstance(value, Spectrum):
        return value
    if isinstance(value, Mapping) and set(value) == {"panels", "values", "below", "above"}:
        return Spectrum.from_plain(value)
    if not callable(value):
        raise ValueError("must be a Python function of ω, or a QuTiP environment")
    spectrum = sampling.sample(value)
    if spectrum.mu == 0:
        log.warning("bath.J is 0 wherever it was probed, so there is no bath. Give a very narrow peak as a table.")
    return spectrum


class CustomBath(Bath):
    """J from a function of ω > 0, or from a QuTiP environment or bath, which also gives the default temperature.

    The function is sampled at once and never sent to a worker. It is used as it is, with no cutoff or factor.

    >>> round(CustomBath(lambda w: np.pi * w * np.exp(-w / 3)).mu, 8)
    3.0
    """

    kind: ClassVar[str] = "custom"
    _operator: Matrix | None  # that a QuTiP bath came with

    def __init__(self, J: object, temperature: Numbers | None = None, *, start: str = "unshifted") -> None:
        self.start = self._checked_start(start)
        given = self._optional("temperature", temperature, non_negative_scan)
        if environments.is_from_qutip(J):
            translation = self._checked("J", J, environments.translate, given)
            self.J, self._operator = translation.spectrum, translation.operator
            self.temperature = translation.temperature if given is None else given
            return
        owner = getattr(J, "__self__", None)
        if given is None and isinstance(owner, Bath) and owner.temperature:
            log.warning(
                "bath.J is the J of a warm bath, and is used at T = 0. Pass that bath itself, or a temperature."
            )
        self.J, self._operator = self._checked("J", J, _sampled), None
        self.temperature = 0.0 if given is None else given

    def _density(self) -> Sampled:
        return Sampled(self.J)

    @property
    def own_operator(self) -> Matrix | None:
        return self._operator

    def _coupled_to(self, S: np.ndarray) -> Self | None:
        """The same physics when coupled through S, if its own operator is a multiple of that."""
        Q = S if self._operator is None else self._operator.array
        if S.shape != Q.shape or not S.any():
            return None
        factor = np.vdot(S, Q).real / np.vdot(S, S).real
        if np.abs(Q - factor * S).max() > ROUNDING * np.abs(Q).max():
            return None
        return type(self)(self.J.scaled(float(factor**2)), self.temperature, start=self.start)


BATHS: dict[str, type[Bath]] = {
    bath.kind: bath for bath in (OhmicBath, UnderdampedBath, DrudeBath, TabulatedBath, CustomBath)
}
