"""Bosonic baths as users describe them. They couple as S Σ λ_k (b_k + b_k†), with J(ω) = π Σ λ_k² δ(ω − ω_k)."""

import logging
from collections.abc import Mapping, Sequence
from typing import ClassVar, Self

import numpy as np
from attrs import field
from numpy.typing import ArrayLike

from sse_dask.errors import InputError
from sse_dask.paths import PathName
from sse_dask.physics.baths.densities import (
    Density,
    Drude,
    Formula,
    Interpolated,
    PowerLaw,
    Sampled,
    SingleBath,
    Underdamped,
)
from sse_dask.physics.compatibility import PydanticMethods, ScannedOhmicBath
from sse_dask.physics.from_qutip import environments
from sse_dask.physics.inputs.functions import Rows, rows
from sse_dask.physics.inputs.section import Section, Table, define_section
from sse_dask.physics.inputs.states import ROUNDING, Matrix
from sse_dask.physics.inputs.values import (
    Numbers,
    Scannable,
    choice,
    is_sequence,
    non_negative_scan,
    positive_scan,
    scanned_values,
    single,
)
from sse_dask.physics.quadrature import sampling
from sse_dask.physics.quadrature.spectrum import Spectrum

log = logging.getLogger("sse_dask")

LEAST_EXPONENT, GREATEST_EXPONENT = 0.01, 20  # the range of s whose tails the quadrature follows


def start_of_bath(value: object) -> str:
    return choice(value, among=("unshifted", "relaxed"))


class Bath(PydanticMethods, Section):
    """A bath is a thermal set of harmonic modes, which its spectral density J(ω) and its temperature describe.

    A *scan* may take the place of any real number. It is a list or an array of values, or a range such as
    ``{"start": 0, "stop": 1, "num": 5}``, and becomes a dimension of the result. Baths cannot be changed, and
    ``at`` returns a copy with other values. ``bath1 + bath2`` is one bath with the sum of both spectral densities.

    Notes
    -----
    The bath couples to the model's operator S as S Σ λ_k (b_k + b_k†), with J(ω) = π Σ λ_k² δ(ω − ω_k). Its correlation
    function is C(t) = (1/π) ∫ J(ω) [coth(ω/2T) cos ωt − i sin ωt] dω.

    Every bath takes ``temperature``, which is T as an energy, and ``start``. By default the bath begins in equilibrium
    with S = 0. With ``start="relaxed"`` it begins in equilibrium with the initial value of S.

    Examples
    --------
    >>> (OhmicBath(alpha=0.1, omega_c=10) + DrudeBath(lam=0.5, gamma=1)).mu
    2.5
    """

    section: ClassVar[str] = "bath"
    defaults: ClassVar[Table] = {"start": "unshifted"}
    temperature: Scannable
    start: str

    def _density(self) -> Density:
        """Return the spectral density. None of its parameters may be scanned."""
        raise NotImplementedError

    def __radd__(self, other: object) -> Self:
        """Return this bath for ``0 + bath``, with which the built-in ``sum`` begins."""
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def __add__(self, other: "Bath") -> "Bath":
        """Return one bath with the sum of both spectral densities, at their common temperature."""
        from sse_dask.physics.baths.composites import BathSum  # which builds on this module

        return BathSum([self, other])

    @property
    def own_operator(self) -> Matrix | None:
        """The coupling operator that came with a QuTiP bath, or None."""
        return None

    @property
    def needs_delta(self) -> bool:
        """Whether the cutoff is given relative to the model's Δ."""
        return False

    def resolved(self, delta: Scannable | None) -> Self:
        """Return the same bath with its cutoff as a frequency, given the model's Δ at this point."""
        return self

    def _pulsed_entries(self) -> Table:
        """Return the couplings that depend on time, by key."""
        return {}

    def _sampled(self, start: float, end: float) -> Self:
        """Return the same bath with the callables of its couplings as curves that cover ``start`` to ``end``."""
        return self

    def coupled(self) -> list[tuple[SingleBath, Matrix | None]]:
        """Return each independent bath with its coupling operator, where None stands for the model's S.

        Nothing may be scanned.
        """
        return [(self.single(), None)]

    def single(self) -> SingleBath:
        """Return the bath in the form that the solvers use. Nothing may be scanned."""
        return SingleBath(self._density(), single(self.temperature), is_relaxed=self.start == "relaxed")

    @property
    def mu(self) -> float:
        """The reorganization energy μ.

        Returns
        -------
        float
            The energy μ. The bath lowers a level on which S has the value s by μ s².

        Raises
        ------
        TypeError
            If a parameter of J is scanned. Pick one value with ``at``.

        Notes
        -----
        It is μ = q1'(0) = (1/π) ∫ J/ω dω, which is 2 α ω_c for the ohmic bath.

        Examples
        --------
        >>> OhmicBath(alpha=0.02, omega_c=100).mu
        4.0
        """
        return self._density().mu

    @property
    def bandwidth(self) -> float:
        """The frequency below which 95% of the reorganization energy μ lies.

        Returns
        -------
        float
            The angular frequency. For a sum of baths it is the largest bandwidth among those that couple.

        Raises
        ------
        TypeError
            If a parameter of J is scanned, other than the α of an :class:`OhmicBath`. Pick one value with ``at``.

        Notes
        -----
        It is the Ω at which (1/π) ∫_0^Ω J/ω dω = 0.95 μ, which is about 3 ω_c for the ohmic bath.

        Examples
        --------
        >>> round(OhmicBath(alpha=0.1, omega_c=10).bandwidth)
        30
        """
        return self._density().bandwidth

    def q(self, t: ArrayLike) -> np.ndarray:
        """Return the twice integrated correlation function of the bath, which enters the influence functional.

        Parameters
        ----------
        t : array_like
            The times, which must not be negative.

        Returns
        -------
        numpy.ndarray
            The complex values q2(t) + i q1(t), in the shape of ``t``.

        Raises
        ------
        TypeError
            If any parameter of the bath is scanned. Pick one value with ``at``.

        Notes
        -----
        The definition is q2(t) + i q1(t) = (1/π) ∫ J/ω² [coth(ω/2T) (1 − cos ωt) + i sin ωt] dω.

        Examples
        --------
        >>> OhmicBath(alpha=0.5, omega_c=1).q([0, 1]).round(4).tolist()
        [0j, (0.3466+0.7854j)]
        """
        return self.single().q(t)


class FormulaBath(Bath):
    """A bath whose spectral density is a formula in its parameters."""

    def _density(self) -> Formula:
        raise NotImplementedError

    def J(self, omega: ArrayLike) -> np.ndarray:
        """Return the spectral density of a bath that is given by a formula.

        These are :class:`OhmicBath`, :class:`UnderdampedBath` and :class:`DrudeBath`.

        Parameters
        ----------
        omega : array_like
            The angular frequencies, which must not be negative.

        Returns
        -------
        numpy.ndarray
            The values J(ω), in the shape of ``omega``.

        Raises
        ------
        TypeError
            If a parameter of J is scanned. Pick one value with ``at``.

        Notes
        -----
        The convention is J(ω) = π Σ λ_k² δ(ω − ω_k), for the coupling S Σ λ_k (b_k + b_k†).

        Examples
        --------
        >>> DrudeBath(lam=0.5, gamma=2).J([0, 2]).tolist()
        [0.0, 0.5]
        """
        return self._density().J(omega)


def _cutoff(value: object) -> str:
    return choice(value, among=("exponential", "gaussian", "sharp"))


@define_section
class OhmicBath(ScannedOhmicBath, FormulaBath):
    """An ohmic, sub-ohmic or super-ohmic bath, whose spectral density is a power law with a cutoff.

    Parameters
    ----------
    alpha : float or scan
        The dimensionless coupling α.
    omega_c : float or scan, optional
        The cutoff frequency ω_c. Give either this or ``delta_over_omega_c``.
    temperature : float or scan, default 0.0
        The temperature T, as an energy.
    s : float or scan, default 1.0
        The exponent, from 0.01 to 20. The bath is ohmic for s = 1, sub-ohmic below and super-ohmic above.
    cutoff : {"exponential", "gaussian", "sharp"}, default "exponential"
        The shape of the cutoff.
    delta_over_omega_c : float or scan, optional
        The ratio Δ/ω_c, which sets the cutoff relative to the model's Δ.
    start : {"unshifted", "relaxed"}, default "unshifted"
        Whether the bath begins in equilibrium with S = 0, or with the initial value of S.

    Raises
    ------
    InputError
        If a value is out of range, or unless exactly one of ``omega_c`` and ``delta_over_omega_c`` is given.

    Notes
    -----
    The spectral density is J(ω) = 2π α ω^s ω_c^(1−s) exp(−ω/ω_c). The ``"gaussian"`` cutoff has exp(−ω²/ω_c²) in place
    of the last factor, and the ``"sharp"`` one ends J at ω_c.

    Examples
    --------
    >>> OhmicBath(alpha=0.02, omega_c=100).mu
    4.0
    """

    kind: ClassVar[str] = "ohmic"

    alpha: Scannable = field(converter=non_negative_scan)
    omega_c: Scannable | None = field(default=None, converter=positive_scan)
    temperature: Scannable = field(default=0.0, converter=non_negative_scan)
    s: Scannable = field(default=1.0, converter=positive_scan)
    cutoff: str = field(default="exponential", converter=_cutoff)
    delta_over_omega_c: Scannable | None = field(default=None, converter=positive_scan)
    start: str = field(default="unshifted", converter=start_of_bath, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if (self.omega_c is None) == (self.delta_over_omega_c is None):
            given = "neither" if self.omega_c is None else "both"
            raise InputError(f"Give one of bath.omega_c and bath.delta_over_omega_c; this has {given}.")
        if not all(LEAST_EXPONENT <= exponent <= GREATEST_EXPONENT for exponent in scanned_values(self.s)):
            raise InputError(f"bath.s is {self.s}, but it must be from {LEAST_EXPONENT} to {GREATEST_EXPONENT}.")

    def _rebuilt(self, values: Table) -> Self:
        cutoffs: Table = {"omega_c": None, "delta_over_omega_c": None}
        has_new_cutoff = any(values.get(key) is not None for key in cutoffs)  # which replaces the old in either form
        return super()._rebuilt(cutoffs | values if has_new_cutoff else values)

    @property
    def is_ohmic(self) -> bool:
        """Whether s = 1 and the cutoff is exponential."""
        return scanned_values(self.s) == (1,) and self.cutoff == "exponential"

    @property
    def needs_delta(self) -> bool:
        return self.omega_c is None

    def resolved(self, delta: Scannable | None) -> Self:
        if self.delta_over_omega_c is None or delta is None:
            return self
        delta = single(delta)
        if delta <= 0:
            raise InputError(f"bath.delta_over_omega_c needs model.delta > 0, and it is {delta:g}.")
        return self._at(omega_c=delta / single(self.delta_over_omega_c), delta_over_omega_c=None)

    def _density(self) -> PowerLaw:
        if self.omega_c is None:
            raise InputError("bath.delta_over_omega_c gives ω_c only together with a model. Give bath.omega_c here.")
        return PowerLaw(single(self.alpha), single(self.omega_c), single(self.s), self.cutoff)


@define_section
class UnderdampedBath(FormulaBath):
    """A bath that acts as one damped harmonic mode.

    Parameters
    ----------
    lam : float or scan
        The coupling λ.
    gamma : float or scan
        The damping rate γ.
    omega_0 : float or scan
        The frequency ω_0 of the mode.
    temperature : float or scan, default 0.0
        The temperature T, as an energy.
    start : {"unshifted", "relaxed"}, default "unshifted"
        Whether the bath begins in equilibrium with S = 0, or with the initial value of S.

    Raises
    ------
    InputError
        If ``lam`` or ``temperature`` is negative, or if ``gamma`` or ``omega_0`` is not positive.

    Notes
    -----
    The spectral density is J(ω) = λ² γ ω / [(ω_0² − ω²)² + γ² ω²], as in QuTiP's ``UnderDampedEnvironment``.

    Examples
    --------
    >>> UnderdampedBath(lam=1, gamma=0.25, omega_0=2).J([2]).tolist()
    [2.0]
    """

    kind: ClassVar[str] = "underdamped"

    lam: Scannable = field(converter=non_negative_scan)
    gamma: Scannable = field(converter=positive_scan)
    omega_0: Scannable = field(converter=positive_scan)
    temperature: Scannable = field(default=0.0, converter=non_negative_scan)
    start: str = field(default="unshifted", converter=start_of_bath, kw_only=True)

    def _density(self) -> Underdamped:
        return Underdamped(single(self.lam), single(self.gamma), single(self.omega_0))


@define_section
class DrudeBath(FormulaBath):
    """A bath with the Drude-Lorentz spectral density.

    Parameters
    ----------
    lam : float or scan
        The reorganization energy λ, which equals the bath's μ.
    gamma : float or scan
        The cutoff frequency γ.
    temperature : float or scan, default 0.0
        The temperature T, as an energy.
    start : {"unshifted", "relaxed"}, default "unshifted"
        Whether the bath begins in equilibrium with S = 0, or with the initial value of S.

    Raises
    ------
    InputError
        If ``lam`` or ``temperature`` is negative, or if ``gamma`` is not positive.

    Notes
    -----
    The spectral density is J(ω) = 2 λ γ ω / (ω² + γ²), as in QuTiP's ``DrudeLorentzEnvironment``.

    Examples
    --------
    >>> DrudeBath(lam=0.5, gamma=2, temperature=1).mu
    0.5
    """

    kind: ClassVar[str] = "drude"

    lam: Scannable = field(converter=non_negative_scan)
    gamma: Scannable = field(converter=positive_scan)
    temperature: Scannable = field(default=0.0, converter=non_negative_scan)
    start: str = field(default="unshifted", converter=start_of_bath, kw_only=True)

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
    """A bath whose spectral density is given as a table.

    Parameters
    ----------
    J : array_like or path
        Rows of (ω, J), or the path of a file that holds them. Two flat arrays may be given in its place, as in
        ``TabulatedBath(omega, J)``.
    temperature : float or scan, default 0.0
        The temperature T, as an energy.
    columns : pair of str or int, optional
        The two columns of a file that hold ω and J, each by its name or its number.
    start : {"unshifted", "relaxed"}, default "unshifted"
        Whether the bath begins in equilibrium with S = 0, or with the initial value of S.

    Raises
    ------
    InputError
        If the table cannot be read, if its frequencies are unsorted or repeat, if J(0) is not 0, or if J is negative by
        more than noise.

    Notes
    -----
    J is linear between the rows and zero outside them. Small dips below zero are set to zero, and rows at negative ω
    are left out.

    Examples
    --------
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
        self.start = self._checked("start", start_of_bath, start)
        self.J = self._checked("J", lambda value: _spectral_rows(value, columns), J)
        self.temperature = self._checked("temperature", non_negative_scan, temperature)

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
    """A bath whose spectral density is a Python function, or comes from QuTiP.

    Parameters
    ----------
    J : callable, or QuTiP environment or bath
        A function J(ω) of ω > 0, a bosonic environment or bath of QuTiP, or the pair (environment, Q) with its
        coupling operator.
    temperature : float or scan, optional
        The temperature T, as an energy. By default it is that of the QuTiP object, or 0 for a function.
    start : {"unshifted", "relaxed"}, default "unshifted"
        Whether the bath begins in equilibrium with S = 0, or with the initial value of S.

    Raises
    ------
    InputError
        If J is negative or cannot be integrated, or if a QuTiP environment is fermionic, is not thermal, or has no
        temperature and is given none.

    Notes
    -----
    The function is used as it is, with no cutoff or factor, so μ = (1/π) ∫ J/ω dω must converge. It is sampled at once
    and never sent to a worker.

    Examples
    --------
    >>> round(CustomBath(lambda w: np.pi * w * np.exp(-w / 3)).mu, 8)
    3.0
    """

    kind: ClassVar[str] = "custom"
    _operator: Matrix | None  # the coupling operator that a QuTiP bath came with

    def __init__(self, J: object, temperature: Numbers | None = None, *, start: str = "unshifted") -> None:
        self.start = self._checked("start", start_of_bath, start)
        given = self._optional("temperature", non_negative_scan, temperature)
        if environments.is_from_qutip(J):
            translation = self._checked("J", lambda value: environments.translate(value, given), J)
            self.J, self._operator = translation.spectrum, translation.operator
            self.temperature = translation.temperature if given is None else given
            return
        owner = getattr(J, "__self__", None)
        if given is None and isinstance(owner, Bath) and owner.temperature:
            log.warning(
                "bath.J is the J of a warm bath, and is used at T = 0. Pass that bath itself, or a temperature."
            )
        self.J, self._operator = self._checked("J", _sampled, J), None
        self.temperature = 0.0 if given is None else given

    def _rebuilt(self, values: Table) -> Self:
        changed = super()._rebuilt(values)
        if "J" not in values:  # the samples of J do not hold the operator that came with it
            object.__setattr__(changed, "_operator", self._operator)
        return changed

    def _density(self) -> Sampled:
        return Sampled(self.J)

    @property
    def own_operator(self) -> Matrix | None:
        return self._operator

    def _coupled_to(self, S: np.ndarray) -> Self | None:
        """Return the equivalent bath that couples through S, or None unless its operator Q is a multiple of S.

        For Q = c S, the spectral density is multiplied by c².
        """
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
