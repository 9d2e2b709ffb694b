"""Convert QuTiP's environments and baths into a spectrum, a temperature and a coupling operator.

They are recognized by their attributes, so QuTiP is never imported. One that is defined by its correlation function
C(t), or by exponents, gives J(ω) = −2 ∫_0^∞ Im C(t) sin ωt dt. The real part of C then follows from the temperature,
and the given real part serves as a check.
"""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, runtime_checkable

import numpy as np

from sse_dask.errors import InputError
from sse_dask.physics.inputs.functions import ArrayFunction, Vectorized
from sse_dask.physics.inputs.states import Matrix, hermitian
from sse_dask.physics.inputs.values import Scannable, non_negative, scanned_values
from sse_dask.physics.quadrature import sampling
from sse_dask.physics.quadrature.spectrum import Spectrum

log = logging.getLogger("sse_dask")

# Shares of q2, by which a power spectrum's half at ω < 0 may differ from that of a thermal bath.
REPORTED_IMBALANCE, REFUSED_IMBALANCE = 1e-3, 1e-2
THERMAL_MISMATCH = 0.05  # of the largest q2: between the given Re C and the one that J and T imply
TIME_SAMPLES = 2**16  # of a correlation function
PADDING = 32  # of its transform, so that a spline through the frequencies is accurate
TAPERED = 0.2  # the last share of its range, over which it is brought smoothly to zero so that J does not ring
REPORTED_LOSS, REFUSED_LOSS = 1e-3, 1e-2  # of μ: the part that may be too fast for those samples
BRANCHES = 1000  # of the cotangent, among which the temperature of a series is sought

_GIVE_TEMPERATURE = "This QuTiP environment has no temperature. Use CustomBath(environment, temperature=...)."


class Exponent(Protocol):
    coefficient: complex
    exponent: complex


@runtime_checkable
class Environment(Protocol):
    """One of QuTiP's bosonic environments, or a user's own class like them. Its temperature is ``T``, if it has one."""

    spectral_density: ArrayFunction


@dataclass(frozen=True, eq=False, repr=False)
class Corrected(Spectrum):
    """A spectrum that is not simply the environment's own ``spectral_density``.

    ``literal`` holds the samples of that function, since they are what stores of format 1 hold.
    """

    literal: Spectrum | None = None


@dataclass(frozen=True)
class Translation:
    spectrum: Spectrum
    temperature: float
    operator: Matrix | None


def _is_qutip_object(value: object) -> bool:
    return any(cls.__module__.partition(".")[0] == "qutip" for cls in type(value).__mro__)


def _exponents(value: object) -> Sequence[Exponent] | None:
    return getattr(value, "exponents", None) if _is_qutip_object(value) else None


def _only_entry(value: object) -> object:
    """Unwrap a list with one entry, since HEOMSolver takes its baths as a list."""
    return value[0] if isinstance(value, list) and len(value) == 1 else value


def is_from_qutip(value: object) -> bool:
    """Return whether this is an environment, one of its methods, or a pair (environment, Q) as for HEOMSolver."""
    value = _only_entry(value)
    if isinstance(value, tuple) and len(value) == 2:
        value = value[0]
    owner = getattr(value, "__self__", value)
    if owner is not value and not _is_qutip_object(owner):  # a user's own method is a function like any other
        return getattr(value, "__name__", "") == "spectral_density" and hasattr(owner, "T")
    return hasattr(owner, "spectral_density") or _exponents(owner) is not None


def translate(value: object, temperature: Scannable | None) -> Translation:
    """Return the spectrum, the temperature and any coupling operator of a QuTiP environment.

    ``temperature`` is the one that the user gave. It serves where the environment has none.
    """
    operator, value = None, _only_entry(value)
    if isinstance(value, tuple):
        value, operator = value[0], hermitian(value[1])
    environment = getattr(value, "__self__", value)
    is_method = environment is not value
    if is_method and getattr(value, "__name__", "") != "spectral_density":
        raise ValueError("must be the environment itself, or its spectral_density")
    if hasattr(environment, "power_spectrum_plus"):
        raise ValueError("is fermionic, and only bosonic baths can be used")
    if not isinstance(environment, Environment):
        raise ValueError("must be a bosonic environment, or one of QuTiP's BosonicBath classes")
    own = _own_temperature(environment)
    assumed = own if own is not None or temperature is None else scanned_values(temperature)[0]

    exponents = _exponents(environment)
    if exponents is not None:
        translation = _from_exponents(exponents, own, assumed, operator)
        return replace(translation, spectrum=_with_literal(translation.spectrum, environment))
    if assumed is None:
        if not is_method:
            raise InputError(_GIVE_TEMPERATURE)
        assumed = 0.0
    if hasattr(environment, "tMax") and hasattr(environment, "correlation_function"):
        spectrum = _from_correlation(environment.correlation_function, environment.tMax, assumed)
    else:
        spectrum = _from_frequencies(environment, assumed)
        if _has_own_power_spectrum(environment):
            _check_detailed_balance(environment, spectrum, assumed)
    return Translation(spectrum, assumed, operator)


def _own_temperature(environment: Environment) -> float | None:
    temperature = getattr(environment, "T", None)
    return None if temperature is None else non_negative(temperature)


def _with_literal(spectrum: Spectrum, environment: Environment) -> Spectrum:
    """Attach the samples of the environment's own ``spectral_density`` to a spectrum, if it can be sampled."""
    try:
        environment.spectral_density(np.ones(1))  # raises if it needs a temperature and has none
        literal = sampling.sample(environment.spectral_density)
    except ValueError:
        return spectrum
    return Corrected(spectrum.panels, spectrum.values, spectrum.below, spectrum.above, literal)


def _without_dips(J: ArrayFunction, breaks: np.ndarray | None = None) -> Spectrum:
    """Sample J with its negative values set to zero, and report or refuse them if they are large."""
    spectrum = sampling.sample(lambda omega: np.maximum(J(omega), 0), breaks)
    omega = spectrum.quantile(0.5) * 2.0 ** np.arange(-20, 20, 1 / 256)
    values = J(omega)
    dips = -values[values < 0].sum() / max(values[values > 0].sum(), np.finfo(float).tiny)
    sampling.check_dips(dips, omega[np.argmin(values)], "This QuTiP environment's")
    return spectrum


def _from_frequencies(environment: Environment, temperature: float) -> Spectrum:
    """Return the spectrum of an environment that is defined by a formula or a table for J, or by a power spectrum."""
    J = environment.spectral_density
    if _own_temperature(environment) is None and hasattr(environment, "_ps") and hasattr(environment, "power_spectrum"):
        J = _density_of(environment.power_spectrum, temperature)
    highest = getattr(environment, "wMax", None)
    if highest is None:
        return sampling.sample(J)
    # Only the spline knows its grid. Outside that it extrapolates, so J ends above it and falls to 0 below it.
    spline = getattr(environment, "_sd", None) or getattr(environment, "_ps", None)
    grid = np.asarray(getattr(spline, "x", [0.0, highest]))
    lowest, highest = max(grid[0], 0.0), grid[-1]

    def bounded(omega: np.ndarray) -> np.ndarray:
        inside = np.clip(omega, lowest, highest)
        return np.where(omega > highest, 0.0, J(inside) * np.minimum(omega / inside, 1))

    return _with_literal(_without_dips(bounded, grid[grid > 0]), environment)


def _has_own_power_spectrum(environment: Environment) -> bool:
    """Return whether the user gave its power spectrum, which QuTiP otherwise derives from J and T."""
    method = getattr(type(environment), "power_spectrum", None)
    is_overridden = method is not None and not method.__module__.startswith("qutip")
    return _is_qutip_object(environment) and (hasattr(environment, "_ps") or is_overridden)


def _check_detailed_balance(environment: Any, spectrum: Spectrum, temperature: float) -> None:
    """Refuse a power spectrum unless S(−ω) = exp(−ω/T) S(ω), since J is taken from S(ω > 0) alone.

    The difference is weighed by its effect on q2, from times far below the bath's own to far above it. Where S is not
    given at negative frequencies, nothing contradicts the temperature.
    """
    S, highest = Vectorized(environment.power_spectrum), getattr(environment, "wMax", None)
    median = spectrum.quantile(0.5) if spectrum.mu else highest or 1.0
    omega = np.geomspace(median / 2**14, highest or median * 2**10, 2**14)
    grid = getattr(getattr(environment, "_ps", None), "x", None)
    # A spline is compared at its own nodes, since it rings between them around the kink that a cold bath has at 0.
    mirrored, last = (omega, np.inf) if grid is None else (-grid[grid < 0][::-1], grid[-1])
    if len(mirrored) < 2:
        return

    def emitted(omega: np.ndarray) -> np.ndarray:
        return np.where(omega <= last, np.nan_to_num(S(omega, errors_as_nan=True), posinf=0, neginf=0), 0)

    def boltzmann(omega: np.ndarray) -> np.ndarray:
        return np.exp(-omega / temperature) if temperature else np.zeros_like(omega)

    def q2(omega: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return ∫ values (1 − cos ωt)/ω² dω at several t, with the cosine smoothed out."""
        t = np.geomspace(0.01, 100, 9)[:, None] / median
        return values / (omega**2 + 2 / t**2) @ np.gradient(omega)

    given, thermal = S(-mirrored, errors_as_nan=True), boltzmann(mirrored) * emitted(mirrored)
    excess = np.where(np.isnan(given) | (mirrored > last), 0, given - thermal)
    with np.errstate(all="ignore"):
        change = np.abs(q2(mirrored, excess))
        imbalance = np.where(change == 0, 0, change / q2(omega, emitted(omega) * (1 + boltzmann(omega)))).max()
    if not imbalance <= REFUSED_IMBALANCE:
        i = np.abs(excess).argmax()
        raise ValueError(
            f"has a power spectrum that is not that of a thermal bath at T = {temperature:g}: S({-mirrored[i]:.4g}) is "
            f"{given[i]:.4g}, where detailed balance, S(−ω) = exp(−ω/T) S(ω), needs {thermal[i]:.4g}. Check the "
            "temperature, or pass the spectral density itself"
        )
    if imbalance > REPORTED_IMBALANCE:
        log.warning(
            "This power spectrum is not quite thermal at T = %g. Imposing detailed balance changes q2 by %.2g%%.",
            temperature,
            100 * imbalance,
        )


def _density_of(power_spectrum: ArrayFunction, temperature: float) -> ArrayFunction:
    """Return the J(ω) = S(ω) (1 − exp(−ω/T)) / 2 of a thermal bath with the power spectrum S."""
    if temperature == 0:
        return lambda omega: power_spectrum(omega) / 2
    return lambda omega: -power_spectrum(omega) * np.expm1(-omega / temperature) / 2


def _from_correlation(C: Callable[[np.ndarray], np.ndarray], end: float | None, temperature: float) -> Spectrum:
    """Return the spectrum of a correlation function C(t) that is known up to ``end``, by a sine transform."""
    from scipy.integrate import cumulative_trapezoid, trapezoid
    from scipy.interpolate import CubicSpline

    if end is None:
        raise ValueError("has a correlation function with no end. Pass tMax to from_correlation_function")
    t, dt = np.linspace(0, end, TIME_SAMPLES, retstep=True)
    correlation = C(t)
    if not np.isfinite(correlation).all():
        raise ValueError(f"has a correlation function that is not finite at t = {t[~np.isfinite(correlation)][0]:.4g}")
    # Im C jumps at t = 0 for a Drude bath. An exponential with that jump is taken out, and transformed exactly.
    jump, rate = correlation[0].imag, 40 / end
    taper = np.sin(np.pi / 2 * np.minimum((end - t) / (TAPERED * end), 1)) ** 2
    smooth = (correlation.imag - jump * np.exp(-rate * t)) * taper
    kept = PADDING * TIME_SAMPLES // 16  # an eighth of the transform, where its aliases are still small
    transform = 2 * dt * np.fft.rfft(smooth, PADDING * TIME_SAMPLES).imag
    frequencies = 2 * np.pi * np.fft.rfftfreq(PADDING * TIME_SAMPLES, dt)
    spline, highest = CubicSpline(frequencies[:kept], transform[:kept]), frequencies[kept - 1]
    above_highest = abs((transform[kept:] / frequencies[kept:]).sum()) * frequencies[1] / np.pi

    def J(omega: np.ndarray) -> np.ndarray:
        rest = np.where(omega < highest, spline(np.minimum(omega, highest)), 0)
        return rest - 2 * jump * omega / (rate**2 + omega**2)

    _check_loss(above_highest + _unresolved_early_mu(C, t), abs(trapezoid(correlation.imag, t)), end)  # μ = −∫ Im C dt
    spectrum = _without_dips(J)
    q2 = cumulative_trapezoid(cumulative_trapezoid(correlation.real, t, initial=0), t, initial=0)
    compared = slice(0, TIME_SAMPLES // 2, TIME_SAMPLES // 256)
    _check_thermal(spectrum, temperature, t[compared], q2[compared])
    return spectrum


def _unresolved_early_mu(C: Callable[[np.ndarray], np.ndarray], t: np.ndarray) -> float:
    """Return the part of μ that decays between the first two times t, and so leaves no trace in the samples."""
    from scipy.integrate import trapezoid
    from scipy.interpolate import CubicSpline

    early = np.geomspace(1e-9 * t[1], t[1], 256)
    followed = CubicSpline(t[:8], C(t[:8]).imag)
    return float(trapezoid(np.abs(C(early).imag - followed(early)), early))


def _check_loss(lost: float, mu: float, end: float) -> None:
    advice = "End it where it has decayed (tMax), or pass the spectral density itself"
    if lost > REFUSED_LOSS * mu:
        raise ValueError(f"has a correlation function too fast to be followed up to t = {end:g}. {advice}")
    if lost > REPORTED_LOSS * mu:
        log.warning("%.2g%% of this correlation function's μ is too fast to follow. %s.", 100 * lost / mu, advice)


def _check_thermal(spectrum: Spectrum, temperature: float, t: np.ndarray, given_q2: np.ndarray) -> None:
    q2 = spectrum.q(t, temperature).real
    mismatch = np.abs(q2 - given_q2).max()
    if mismatch > THERMAL_MISMATCH * np.abs(given_q2).max():
        raise ValueError(
            f"has a correlation function that is not that of a thermal bath at T = {temperature:g}, or that ends "
            "before it has decayed. Check the temperature, extend the times, or pass the spectral density itself"
        )


def _from_exponents(
    exponents: Sequence[Exponent], own: float | None, temperature: float | None, operator: Matrix | None
) -> Translation:
    """Translate a bath whose correlation function is a sum of exponentials.

    ``own`` is the environment's temperature, and ``temperature`` is that or else the user's. If both are None, the
    temperature is inferred from the exponents.
    """
    operators = [hermitian(Q) for Q in (getattr(exponent, "Q", None) for exponent in exponents) if Q is not None]
    operators += [] if operator is None else [operator]
    if any(other != operators[0] for other in operators):
        raise ValueError("has several coupling operators, and a bath couples through one")
    c = np.array([exponent.coefficient for exponent in exponents], complex)
    rates = np.array([exponent.exponent for exponent in exponents], complex)
    if not np.isfinite(np.r_[c, rates]).all():
        raise ValueError("has exponents that are not finite, as for an overdamped mode. Pass the environment itself")
    if not len(rates) or (rates.real <= 0).any():
        raise ValueError("must have exponents that decay")
    # C = Σ c exp(−rate t), so Re C = Σ a exp(−pole t) and Im C = Σ b exp(−pole t) with the conjugate rates added.
    poles = np.r_[rates, rates.conj()]
    same = np.abs(poles[:, None] - poles) < 1e-9 * np.abs(poles)
    a = same @ np.r_[c, c.conj()] / 2 / same.sum(1)
    b = same @ np.r_[c, -c.conj()] / 2j / same.sum(1)

    def J(omega: np.ndarray) -> np.ndarray:
        omega = np.asarray(omega)[..., None]
        return -2 * (b * omega / (poles**2 + omega**2)).sum(-1).real

    spectrum = _without_dips(J)
    implied = _implied_temperatures(poles, a, b)
    if temperature is None:
        if not implied:
            raise InputError(_GIVE_TEMPERATURE)
        temperature = implied[0]
        if len(implied) > 1:
            log.warning(
                "This QuTiP bath does not keep its temperature, and its exponents fit several. The highest, T = %.6g, "
                "is used. For another, use CustomBath(bath, temperature=...).",
                temperature,
            )
    # A Matsubara or Padé series stands for the bath that it converges to, however few terms it has.
    is_series = bool(implied) and (own is None or _obeys_detailed_balance(poles, a, b, own))
    if not is_series:
        t = np.linspace(0, 1 / rates.real.min(), 128)
        q2 = ((np.expm1(-np.outer(t, poles)) + np.outer(t, poles)) @ (a / poles**2)).real
        _check_thermal(spectrum, temperature, t, q2)
    return Translation(spectrum, temperature, operators[0] if operators else None)


def _are_poles_of_J(b: np.ndarray) -> np.ndarray:
    return np.abs(b) > 1e-12 * np.abs(b).max()


@np.errstate(all="ignore")
def _obeys_detailed_balance(poles: np.ndarray, a: np.ndarray, b: np.ndarray, temperature: float) -> bool:
    """Return whether a = −b cot(pole/2T) at every pole of J, as detailed balance requires.

    Here Re C(t) = Σ a exp(−pole t) and Im C(t) = Σ b exp(−pole t).
    """
    of_J = _are_poles_of_J(b)
    expected = -b[of_J] / np.tan(poles[of_J] / (2 * temperature))
    return bool(of_J.any() and (np.abs(a[of_J] - expected) <= 1e-7 * (np.abs(a) + np.abs(b))[of_J]).all())


@np.errstate(all="ignore")
def _implied_temperatures(poles: np.ndarray, a: np.ndarray, b: np.ndarray) -> list[float]:
    """Return the temperatures at which the exponents form a Matsubara or Padé series, highest first.

    The rates ν that are not poles of J fix a single temperature. Without such rates, each branch of the cotangent in
    ``_obeys_detailed_balance`` gives a candidate.
    """
    of_J = _are_poles_of_J(b)
    if not of_J.any():
        return []
    if of_J.all():
        candidates = (poles[0] / (2 * (np.arctan(-b[0] / a[0]) + np.pi * np.arange(BRANCHES)))).real.tolist()
        return [float(f"{T:.12g}") for T in candidates if T > 0 and _obeys_detailed_balance(poles, a, b, T)]
    # The term at ν has a = 2κT · iJ(iν). A Matsubara series begins at ν = 2πT, and a Padé one has Σ 2κT²/ν² = 1/12.
    nu = poles[~of_J]
    iJ = 2 * (b[of_J] * nu[:, None] / (poles[of_J] ** 2 - nu[:, None] ** 2)).sum(1)
    matsubara = nu.real.min() / (2 * np.pi)
    pade = 1 / (12 * (a[~of_J] / iJ / nu**2).sum().real)
    return [float(f"{T:.12g}") for T in (matsubara, pade) if T > 0 and _obeys_detailed_balance(poles, a, b, T)][:1]
