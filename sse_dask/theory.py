"""Closed-form results and approximations against which the studies compare their numbers.

The bath is ohmic, with J(ω) = 2π α ω exp(−ω/ω_c), and ħ = 1. Arguments broadcast against each other, and may be
numbers, lists, NumPy arrays or xarray objects.
"""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import numpy as np
from scipy import integrate, optimize, special

from sse_dask.errors import InputError

__all__ = [
    "effective_velocity",
    "freeze_out_bias",
    "induced_coupling",
    "kernel_b",
    "kernel_l1",
    "kernel_l2",
    "landau_zener",
    "landau_zener_tilted",
    "landau_zener_triplet",
    "lattice_sum",
    "quench_rate",
    "renormalized_tunnelling",
    "synchronization_boundary",
    "toy_correlation",
    "variational_correlation",
    "variational_parameters",
]

# A float, a NumPy array or an xarray.DataArray. A result is of its arguments' kind, which a union could not say.
Number = Any
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_TINY = 1e-300  # replaces 0 where a formula is singular; a mask sets the value there

# The variational integrals run over u = ln(ω/ω_c), from far below the least χ to where exp(−ω/ω_c) is negligible.
_LOG_FREQUENCIES = np.linspace(-60, 4, 4000)
_LOCALIZED_CHI = 1e-20  # in units of ω_c; a χ that falls below it is on its way to 0
_CHI_TOLERANCE = 1e-12  # relative change in one iteration, a little above rounding
_MOST_ITERATIONS = 10_000  # the iteration slows down without limit at the transition

_LEAST_VELOCITY_RATIO = 1e-12  # the lower end of the bracket for v / v_eff, since 0 would divide by zero


def _taking_lists(formula: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Let a formula take lists and tuples, such as a scanned ``bath.alpha``, which ``*`` would only repeat."""

    def converted(value: Any) -> Any:
        return np.array(value) if isinstance(value, list | tuple | range) else value

    @functools.wraps(formula)
    def on_arrays(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        function: Callable[..., Result] = formula
        return function(*map(converted, args), **{name: converted(value) for name, value in kwargs.items()})

    return on_arrays


def _elementwise(function: Callable[..., float], *arguments: Number) -> Number:
    """Apply a function of plain numbers as a ufunc, so that xarray broadcasts by the names of the dimensions."""
    result = np.frompyfunc(function, len(arguments), 1)(*arguments)
    return result.astype(float) if hasattr(result, "astype") else np.float64(result)


@_taking_lists
def renormalized_tunnelling(alpha: Number, omega_c: Number, delta: Number = 1.0) -> Number:
    """Return the tunnelling Δ_r of one spin as renormalized by an ohmic bath.

    Parameters
    ----------
    alpha : float or array_like
        The dimensionless coupling α to the ohmic bath.
    omega_c : float or array_like
        The cutoff frequency ω_c of the bath.
    delta : float or array_like, default 1.0
        The tunnelling Δ of a spin.

    Returns
    -------
    float or array
        The renormalized tunnelling Δ_r.

    Notes
    -----
    Δ_r = Δ (Δ/ω_c)^(α/(1−α)) for α < 1, and Δ_r = 0 in the localized phase α ≥ 1. The ratio Δ/ω_c is capped at 1, since
    a bath that is slower than the spin does not dress it.

    Examples
    --------
    >>> renormalized_tunnelling([0, 0.5, 1], omega_c=100).round(6).tolist()
    [1.0, 0.01, 0.0]
    """
    is_delocalized = alpha < 1
    ratio = np.minimum(delta / omega_c, 1)  # a bath that is slower than the spin does not dress it
    exponent = alpha / np.maximum(1 - alpha, _TINY)
    return delta * ratio**exponent * is_delocalized


@_taking_lists
def induced_coupling(x: Number, alpha: Number, omega_c: Number) -> Number:
    """Return the Ising coupling K' that a common ohmic bath induces between two distant spins.

    Parameters
    ----------
    x : float or array_like
        The distance between the spins divided by the speed of sound.
    alpha : float or array_like
        The dimensionless coupling α to the ohmic bath.
    omega_c : float or array_like
        The cutoff frequency ω_c of the bath.

    Returns
    -------
    float or array
        The coupling K'(x).

    Notes
    -----
    K'(x) = (α ω_c / 2) / (1 + ω_c² x²). A dimer feels it as an addition of 2K' to its direct coupling K.

    Examples
    --------
    >>> induced_coupling([0, 0.1], alpha=0.2, omega_c=10).round(6).tolist()
    [1.0, 0.5]
    """
    return alpha * omega_c / 2 / (1 + (omega_c * x) ** 2)


@_taking_lists
def lattice_sum(spacing: Number) -> Number:
    """Return the sum over a chain of spins that gives the bath-induced coupling of the array.

    Parameters
    ----------
    spacing : float or array_like
        The dimensionless lattice spacing x = ω_c a / v_s, for spins a apart and the speed of sound v_s.

    Returns
    -------
    float or array
        The sum, which multiplies α ω_c in the renormalized coupling K_r.

    Notes
    -----
    Σ_{j≥1} 1 / (1 + j² x²) = (y coth y − 1) / 2, with y = π/x.

    Examples
    --------
    >>> direct = sum(1 / (1 + 4 * j**2) for j in range(1, 10_000))
    >>> bool(abs(lattice_sum(2) - direct) < 1e-4)
    True
    """
    y = np.pi / spacing
    return (y / np.tanh(y) - 1) / 2


def _bath_correlation(t: Number, x: Number, alpha: Number, omega_c: Number) -> Number:
    """Return ∫ J(ω) cos(ωx) exp(iωt) dω for the ohmic bath."""
    # cos(ωx) is the mean of two waves, which shift t by ±x.
    waves = [(1 - 1j * omega_c * (t + shift)) ** -2 for shift in (x, -x)]
    return np.pi * alpha * omega_c**2 * sum(waves)


@_taking_lists
def kernel_l1(t: Number, x: Number, alpha: Number, omega_c: Number) -> Number:
    """Return the dissipation kernel L_1 of an ohmic bath between two spins.

    Parameters
    ----------
    t : float or array_like
        The time t.
    x : float or array_like
        The distance between the spins divided by the speed of sound.
    alpha : float or array_like
        The dimensionless coupling α to the ohmic bath.
    omega_c : float or array_like
        The cutoff frequency ω_c of the bath.

    Returns
    -------
    float or array
        The kernel L_1(t, x).

    Notes
    -----
    L_1(t, x) = ∫ J(ω) sin(ωt) cos(ωx) dω, with J(ω) = 2π α ω exp(−ω/ω_c).

    Examples
    --------
    >>> round(float(kernel_l1(t=1, x=0, alpha=1, omega_c=1) / np.pi), 6)
    1.0
    """
    return _bath_correlation(t, x, alpha, omega_c).imag


@_taking_lists
def kernel_l2(t: Number, x: Number, alpha: Number, omega_c: Number) -> Number:
    """Return the noise kernel L_2 of an ohmic bath between two spins, at T = 0.

    Parameters
    ----------
    t : float or array_like
        The time t.
    x : float or array_like
        The distance between the spins divided by the speed of sound.
    alpha : float or array_like
        The dimensionless coupling α to the ohmic bath.
    omega_c : float or array_like
        The cutoff frequency ω_c of the bath.

    Returns
    -------
    float or array
        The kernel L_2(t, x).

    Notes
    -----
    L_2(t, x) = ∫ J(ω) cos(ωt) cos(ωx) dω, with J(ω) = 2π α ω exp(−ω/ω_c).

    Examples
    --------
    At t = x = 0 it is 2π α ω_c².

    >>> round(float(kernel_l2(t=0, x=0, alpha=0.1, omega_c=10) / np.pi), 6)
    20.0
    """
    return _bath_correlation(t, x, alpha, omega_c).real


@_taking_lists
def kernel_b(tau: Number, x: Number, alpha: Number, omega_c: Number) -> Number:
    """Return the imaginary-time kernel B of an ohmic bath between two spins, at T = 0.

    Parameters
    ----------
    tau : float or array_like
        The imaginary time τ.
    x : float or array_like
        The distance between the spins divided by the speed of sound.
    alpha : float or array_like
        The dimensionless coupling α to the ohmic bath.
    omega_c : float or array_like
        The cutoff frequency ω_c of the bath.

    Returns
    -------
    float or array
        The kernel B(τ, x).

    Notes
    -----
    B(τ, x) = ∫ J(ω) exp(−ω|τ|) cos(ωx) dω, with J(ω) = 2π α ω exp(−ω/ω_c).

    Examples
    --------
    At x = 0 it is 2π α ω_c² / (1 + ω_c |τ|)².

    >>> round(float(kernel_b(tau=1, x=0, alpha=1, omega_c=1) / np.pi), 6)
    0.5
    """
    return _bath_correlation(1j * np.abs(tau), x, alpha, omega_c).real


@_taking_lists
def toy_correlation(alpha: Number, omega_c: Number, delta: Number = 1.0, K: Number = 0.0) -> Number:
    """Return the dimer's ground-state ⟨σz_1 σz_2⟩ in a toy model of two spins without a bath.

    Parameters
    ----------
    alpha : float or array_like
        The dimensionless coupling α to the ohmic bath.
    omega_c : float or array_like
        The cutoff frequency ω_c of the bath.
    delta : float or array_like, default 1.0
        The tunnelling Δ of a spin.
    K : float or array_like, default 0.0
        The direct Ising coupling K, which is ferromagnetic if positive.

    Returns
    -------
    float or array
        The correlation ⟨σz_1 σz_2⟩.

    Notes
    -----
    ⟨σz_1 σz_2⟩ = K_r / √(K_r² + Δ_r²). The bath enters only through K_r = K + α ω_c and the Δ_r of
    :func:`renormalized_tunnelling`.

    Examples
    --------
    >>> round(float(toy_correlation(alpha=0, omega_c=10, K=0.75)), 6)
    0.6
    """
    coupling = K + alpha * omega_c
    return coupling / np.hypot(coupling, renormalized_tunnelling(alpha, omega_c, delta))


@_taking_lists
def variational_parameters(alpha: Number, omega_c: Number, delta: Number = 1.0) -> tuple[Number, Number]:
    """Return the dimer's self-consistent tunnelling and coupling in the variational polaron ansatz, at K = 0.

    Parameters
    ----------
    alpha : float or array_like
        The dimensionless coupling α to the ohmic bath.
    omega_c : float or array_like
        The cutoff frequency ω_c of the bath.
    delta : float or array_like, default 1.0
        The tunnelling Δ of a spin.

    Returns
    -------
    tunnelling : float or array
        The renormalized tunnelling Δ̃_r, which is 0 where the ansatz is localized.
    coupling : float or array
        The induced coupling K̃_r, which is α ω_c where the ansatz is localized.

    Notes
    -----
    With G = ω / (ω + χ), the equations are::

        Δ̃_r = Δ exp[−α ∫ G² e^(−ω/ω_c) dω/ω]
        K̃_r = α ∫ G (2 − G) e^(−ω/ω_c) dω
        χ = Δ̃_r² / (√(K̃_r² + Δ̃_r²) + K̃_r)

    Iterating down from χ = Δ finds the solution that connects to α = 0.

    Examples
    --------
    >>> tunnelling, coupling = variational_parameters([0, 0.8], omega_c=10)
    >>> tunnelling.round(6).tolist(), coupling.round(6).tolist()
    ([1.0, 0.0], [0.0, 8.0])
    """
    solve = functools.cache(_variational_solution)
    tunnelling = _elementwise(lambda *point: solve(*point)[0], alpha, omega_c, delta)
    return tunnelling, _elementwise(lambda *point: solve(*point)[1], alpha, omega_c, delta)


def _variational_solution(alpha: float, omega_c: float, delta: float) -> tuple[float, float]:
    u = _LOG_FREQUENCIES
    omega = omega_c * np.exp(u)
    weight = np.exp(-omega / omega_c)
    chi = delta
    for _ in range(_MOST_ITERATIONS):
        G = omega / (omega + chi)
        tunnelling = delta * np.exp(-alpha * integrate.trapezoid(G**2 * weight, u))
        coupling = alpha * integrate.trapezoid(G * (2 - G) * weight * omega, u)
        previous = chi
        chi = tunnelling**2 / (np.hypot(coupling, tunnelling) + coupling)
        if chi < _LOCALIZED_CHI * omega_c:
            return 0.0, alpha * omega_c
        if abs(chi - previous) < _CHI_TOLERANCE * chi:
            break
    return float(tunnelling), float(coupling)


@_taking_lists
def variational_correlation(alpha: Number, omega_c: Number, delta: Number = 1.0) -> Number:
    """Return the dimer's ground-state ⟨σz_1 σz_2⟩ in the variational polaron ansatz, at K = 0.

    Parameters
    ----------
    alpha : float or array_like
        The dimensionless coupling α to the ohmic bath.
    omega_c : float or array_like
        The cutoff frequency ω_c of the bath.
    delta : float or array_like, default 1.0
        The tunnelling Δ of a spin.

    Returns
    -------
    float or array
        The correlation ⟨σz_1 σz_2⟩.

    Notes
    -----
    ⟨σz_1 σz_2⟩ = K̃_r / √(K̃_r² + Δ̃_r²), with the Δ̃_r and K̃_r of :func:`variational_parameters`.

    Examples
    --------
    >>> variational_correlation([0, 0.8], omega_c=10).round(6).tolist()
    [0.0, 1.0]
    """
    tunnelling, coupling = variational_parameters(alpha, omega_c, delta)
    return coupling / np.hypot(coupling, tunnelling)


@_taking_lists
def landau_zener(v: Number, delta: Number = 1.0, spins: int = 1) -> Number:
    """Return the Landau-Zener probability that all spins stay as they are through a full sweep of the bias.

    Parameters
    ----------
    v : float or array_like
        The speed v = dε/dt of the sweep.
    delta : float or array_like, default 1.0
        The tunnelling Δ of a spin.
    spins : int, default 1
        The number of spins M.

    Returns
    -------
    float or array
        The probability p.

    Notes
    -----
    p = exp(−π M Δ² / 2|v|). It holds at T = 0 for any α and K, if the spins start in their lowest level, which is all
    up for v > 0. It does not hold for the mean-field array.

    Examples
    --------
    >>> round(float(np.log(landau_zener(v=np.pi, spins=2))), 6)
    -1.0
    """
    return np.exp(-np.pi * spins * delta**2 / (2 * np.abs(v)))


@_taking_lists
def landau_zener_tilted(v: Number, theta: Number, alpha: Number, omega_c: Number, delta: Number = 1.0) -> Number:
    """Return the probability that a spin stays up through a full sweep, if its bath couples along a tilted axis.

    Parameters
    ----------
    v : float or array_like
        The speed v > 0 of the sweep. The bias acts on σz/2.
    theta : float or array_like
        The tilt θ of the bath's operator, S = (σz cos θ + σx sin θ)/2.
    alpha, omega_c : float or array_like
        The coupling α and the cutoff ω_c of the ohmic bath.
    delta : float or array_like, default 1.0
        The tunnelling Δ.

    Returns
    -------
    float or array
        The probability p.

    Notes
    -----
    At T = 0, and with the bath relaxed around S = cos θ/2 at the start, p = exp(−π W² / 2v) with

        W² = (Δ − μ sin θ cos θ)² + sin²θ ∫ J dω/π

    For the ohmic bath μ = 2α ω_c and ∫ J dω/π = 2α ω_c². The first term holds the bath's mean field along x, and the
    second its fluctuations.

    Examples
    --------
    A transverse bath flips the spin even without tunnelling.

    >>> round(float(np.log(landau_zener_tilted(np.pi, np.pi / 2, alpha=0.25, omega_c=2, delta=0))), 6)
    -1.0
    """
    mu = 2 * alpha * omega_c
    squared = (delta - mu * np.sin(theta) * np.cos(theta)) ** 2 + np.sin(theta) ** 2 * mu * omega_c
    return np.exp(-np.pi * squared / (2 * np.abs(v)))


@_taking_lists
def landau_zener_triplet(v: Number, delta: Number = 1.0) -> tuple[Number, Number, Number]:
    """Return the final triplet populations of two independent spins, K = α = 0, that are swept from T+.

    Parameters
    ----------
    v : float or array_like
        The speed v = dε/dt of the sweep.
    delta : float or array_like, default 1.0
        The tunnelling Δ of a spin.

    Returns
    -------
    p_T_plus : float or array
        The population of T+, in which both spins are up.
    p_T_zero : float or array
        The population of T0.
    p_T_minus : float or array
        The population of T−, in which both spins are down.

    Notes
    -----
    The populations are p², 2p(1 − p) and (1 − p)², where p is :func:`landau_zener` for one spin.

    Examples
    --------
    At this speed, each spin flips with the probability 1/2.

    >>> np.round(landau_zener_triplet(v=np.pi / np.log(4)), 6).tolist()
    [0.25, 0.5, 0.25]
    """
    p = landau_zener(v, delta)
    return p**2, 2 * p * (1 - p), (1 - p) ** 2


@_taking_lists
def freeze_out_bias(v: Number, delta: Number = 1.0) -> Number:
    """Return the Kibble-Zurek freeze-out bias, within which a swept spin cannot follow its ground state.

    Parameters
    ----------
    v : float or array_like
        The speed v = dε/dt of the sweep.
    delta : float or array_like, default 1.0
        The tunnelling Δ of a spin.

    Returns
    -------
    float or array
        The bias ε̂. The spin is frozen for |ε| < ε̂.

    Notes
    -----
    ε̂ = (Δ/√2) [√(1 + 16 v² / π²Δ⁴) − 1]^½.

    Examples
    --------
    >>> round(float(freeze_out_bias(v=np.pi / np.sqrt(2))), 6)
    1.0
    """
    return delta * np.sqrt((np.sqrt(1 + (4 * v / (np.pi * delta**2)) ** 2) - 1) / 2)


@_taking_lists
def effective_velocity(v: Number, coupling: Number, delta: Number = 1.0) -> Number:
    """Return the Kibble-Zurek estimate of the speed at which a spin of the array crosses its resonance.

    Parameters
    ----------
    v : float or array_like
        The speed v = dε/dt of the sweep, which must be positive.
    coupling : float or array_like
        The renormalized coupling K_r of the array, which must not be negative.
    delta : float or array_like, default 1.0
        The tunnelling Δ of a spin.

    Returns
    -------
    float or array
        The effective speed v_eff, which is at least v.

    Raises
    ------
    InputError
        If v ≤ 0 or K_r < 0.

    Notes
    -----
    v_eff solves v_eff / v = E / (E − 2 K_r [1 − p(v_eff)]), with E = ε̂(v) + ε̂(v_eff). Here ε̂ is
    :func:`freeze_out_bias` and p is :func:`landau_zener`. The estimate of the final ⟨σz⟩ is then ``2 *
    landau_zener(v_eff, delta) - 1``.

    Examples
    --------
    >>> round(float(effective_velocity(v=8, coupling=0)), 6)
    8.0
    >>> bool(effective_velocity(v=8, coupling=2) > 8)
    True
    """

    def solve(v: float, coupling: float, delta: float) -> float:
        def mismatch(ratio: float) -> float:  # ratio = v / v_eff
            width = freeze_out_bias(v, delta) + freeze_out_bias(v / ratio, delta)
            return 1 - ratio - 2 * coupling * (1 - landau_zener(v / ratio, delta)) / width

        if v <= 0 or coupling < 0:
            raise InputError(f"effective_velocity needs v > 0 and K_r ≥ 0, and got v = {v}, K_r = {coupling}.")
        return v / optimize.brentq(mismatch, _LEAST_VELOCITY_RATIO, 1.0)

    return _elementwise(solve, v, coupling, delta)


@_taking_lists
def quench_rate(alpha: Number, omega_c: Number, K: Number = 0.0, delta: Number = 1.0) -> Number:
    """Return the golden-rule rate at which the dimer's state T0 decays into T+ and T−, at T = 0.

    Parameters
    ----------
    alpha : float or array_like
        The dimensionless coupling α to the ohmic bath.
    omega_c : float or array_like
        The cutoff frequency ω_c of the bath.
    K : float or array_like, default 0.0
        The direct Ising coupling K, which is ferromagnetic if positive.
    delta : float or array_like, default 1.0
        The tunnelling Δ of a spin.

    Returns
    -------
    float or array
        The decay rate Γ.

    Notes
    -----
    Γ = 2π (Δ²/ω_c) x^(2α−1) e^(−x) / Γ(2α), where x = 2K_r/ω_c, K_r = K + α ω_c, and Γ(2α) is the gamma function. The
    rate is 0 for K_r ≤ 0, since a bath at T = 0 can only absorb energy.

    Examples
    --------
    >>> round(float(100 * quench_rate(0.2, 100)), 2)
    3.29
    """
    x = 2 * (K + alpha * omega_c) / omega_c
    can_decay = x > 0  # at T = 0 the bath only takes energy
    x = np.maximum(x, _TINY)
    prefactor = can_decay * 2 * np.pi * delta**2 / omega_c
    return prefactor * x ** (2 * alpha - 1) * np.exp(-x) / special.gamma(2 * alpha)


@_taking_lists
def synchronization_boundary(delta2: Number, delta: Number = 1.0) -> Number:
    """Return the Ising coupling above which two unequal spins without a bath stay synchronized.

    Parameters
    ----------
    delta2 : float or array_like
        The tunnelling Δ_2 of the second spin.
    delta : float or array_like, default 1.0
        The tunnelling Δ_1 of the first spin.

    Returns
    -------
    float or array
        The coupling K above which ⟨σz_1 σz_2⟩ stays positive at all times, starting from (+z, +z).

    Notes
    -----
    K = √|Δ_1² − Δ_2²| / 2, at α = 0.

    Examples
    --------
    >>> round(float(synchronization_boundary(delta2=0.6)), 6)
    0.4
    """
    return np.sqrt(np.abs(delta**2 - delta2**2)) / 2
