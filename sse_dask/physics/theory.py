"""Closed forms that go with the paper's studies.

``alpha`` and ``omega_c`` are α and ω_c of the ohmic bath, ``delta`` and ``delta2`` are the tunnellings Δ and Δ_2, ``K``
is the Ising coupling, and ``v`` is the speed of a sweep. Arguments broadcast, and may be xarray objects. Each function
returns the value of its formula.
"""

from typing import Any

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

_TINY = 1e-300  # stands in for 0 where a formula is singular, and its value there is set by a mask

# The variational integrals run over u = ln(ω/ω_c), from far below the least χ to where exp(−ω/ω_c) is negligible.
_LOG_FREQUENCIES = np.linspace(-60, 4, 4000)
_LOCALIZED_CHI = 1e-20  # of ω_c. A χ that falls below it is on its way to 0
_CHI_TOLERANCE = 1e-12  # relative change in one iteration, a little above rounding
_MOST_ITERATIONS = 10_000  # the iteration slows down without limit at the transition

_LEAST_VELOCITY_RATIO = 1e-12  # of v / v_eff. It brackets the root from below, since 0 itself would divide by zero


def renormalized_tunnelling(alpha: Number, omega_c: Number, delta: Number = 1.0) -> Number:
    """Δ_r = Δ (Δ/ω_c)^(α/(1−α)) for α < 1, and 0 in the localized phase.

    >>> float(renormalized_tunnelling(0.5, 100))
    0.01
    """
    is_delocalized = alpha < 1
    ratio = np.minimum(delta / omega_c, 1)  # a bath that is slower than the spin does not dress it
    exponent = alpha / np.maximum(1 - alpha, _TINY)
    return delta * ratio**exponent * is_delocalized


def induced_coupling(x: Number, alpha: Number, omega_c: Number) -> Number:
    """K'(x) = (α ω_c / 2) / (1 + ω_c² x²), for spins whose distance takes sound the time x."""
    return alpha * omega_c / 2 / (1 + (omega_c * x) ** 2)


def lattice_sum(spacing: Number) -> Number:
    """Σ_{j≥1} 1 / (1 + j² x²) = (y coth y − 1) / 2 with y = π/x, for x = ``spacing`` = ω_c a / v_s."""
    y = np.pi / spacing
    return (y / np.tanh(y) - 1) / 2


def _bath_correlation(t: Number, x: Number, alpha: Number, omega_c: Number) -> Number:
    """∫ J(ω) cos(ωx) exp(iωt) dω."""
    # cos(ωx) is the mean of two waves, which shift t by ±x.
    waves = [(1 - 1j * omega_c * (t + shift)) ** -2 for shift in (x, -x)]
    return np.pi * alpha * omega_c**2 * sum(waves)


def kernel_l1(t: Number, x: Number, alpha: Number, omega_c: Number) -> Number:
    """L_1(t, x) = ∫ J(ω) sin(ωt) cos(ωx) dω, where x is the distance over the speed of sound."""
    return _bath_correlation(t, x, alpha, omega_c).imag


def kernel_l2(t: Number, x: Number, alpha: Number, omega_c: Number) -> Number:
    """L_2(t, x) = ∫ J(ω) cos(ωt) cos(ωx) dω at T = 0, where x is the distance over the speed of sound."""
    return _bath_correlation(t, x, alpha, omega_c).real


def kernel_b(tau: Number, x: Number, alpha: Number, omega_c: Number) -> Number:
    """B(τ, x) = ∫ J(ω) exp(−ω|τ|) cos(ωx) dω, the kernel at T = 0 in the imaginary time τ = ``tau``."""
    return _bath_correlation(1j * np.abs(tau), x, alpha, omega_c).real


def toy_correlation(alpha: Number, omega_c: Number, delta: Number = 1.0, K: Number = 0.0) -> Number:
    """⟨σz_1 σz_2⟩ = K_r / √(K_r² + Δ_r²) in the ground state of two bare spins with Δ_r and K_r = K + α ω_c."""
    coupling = K + alpha * omega_c
    return coupling / np.hypot(coupling, renormalized_tunnelling(alpha, omega_c, delta))


def variational_parameters(alpha: float, omega_c: float, delta: float = 1.0) -> tuple[float, float]:
    """The polaron ansatz's self-consistent (Δ̃_r, K̃_r) for the dimer at K = 0.

    Δ̃_r = Δ exp[−α ∫ G² e^(−ω/ω_c) dω/ω] and K̃_r = α ∫ G (2 − G) e^(−ω/ω_c) dω, where G = ω / (ω + χ) and
    χ = Δ̃_r² / (√(K̃_r² + Δ̃_r²) + K̃_r). Iterating down from χ = Δ finds the solution that connects to α = 0.
    It takes plain numbers only.
    """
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


def variational_correlation(alpha: Number, omega_c: Number, delta: Number = 1.0) -> Number:
    """⟨σz_1 σz_2⟩ = K̃_r / √(K̃_r² + Δ̃_r²) from :func:`variational_parameters`."""
    tunnelling, coupling = np.vectorize(variational_parameters)(alpha, omega_c, delta)
    return coupling / np.hypot(coupling, tunnelling)


def landau_zener(v: Number, delta: Number = 1.0, spins: int = 1) -> Number:
    """exp(−π M Δ² / 2|v|): the probability that M = ``spins`` spins all stay as they are through a full sweep.

    It holds at T = 0 for any α and K, if they start in their lowest level: up for v > 0. It does not for the array.
    """
    return np.exp(-np.pi * spins * delta**2 / (2 * np.abs(v)))


def landau_zener_triplet(v: Number, delta: Number = 1.0) -> tuple[Number, Number, Number]:
    """The final (T+, T0, T−) populations of two independent spins, K = α = 0, swept from T+."""
    p = landau_zener(v, delta)
    return p**2, 2 * p * (1 - p), (1 - p) ** 2


def freeze_out_bias(v: Number, delta: Number = 1.0) -> Number:
    """The Kibble-Zurek ε̂ = (Δ/√2) [√(1 + 16 v² / π²Δ⁴) − 1]^½, within which the spin is frozen."""
    return delta * np.sqrt((np.sqrt(1 + (4 * v / (np.pi * delta**2)) ** 2) - 1) / 2)


def effective_velocity(v: Number, coupling: Number, delta: Number = 1.0) -> Number:
    """The Kibble-Zurek v_eff of the array: v_eff / v = E / (E − 2 K_r [1 − p(v_eff)]), with E = ε̂(v) + ε̂(v_eff).

    The estimate of the final ⟨σz⟩ is then ``2 * landau_zener(v_eff, delta) - 1``. ``coupling`` is K_r ≥ 0.
    """

    def solve(v: float, coupling: float, delta: float) -> float:
        def mismatch(ratio: float) -> float:  # ratio = v / v_eff
            width = freeze_out_bias(v, delta) + freeze_out_bias(v / ratio, delta)
            return 1 - ratio - 2 * coupling * (1 - landau_zener(v / ratio, delta)) / width

        if v <= 0 or coupling < 0:
            raise InputError(f"effective_velocity needs v > 0 and K_r ≥ 0, and got v = {v}, K_r = {coupling}.")
        return v / optimize.brentq(mismatch, _LEAST_VELOCITY_RATIO, 1.0)

    return np.vectorize(solve)(v, coupling, delta)


def quench_rate(alpha: Number, omega_c: Number, K: Number = 0.0, delta: Number = 1.0) -> Number:
    """The golden-rule decay rate of T0: Γ = 2π (Δ²/ω_c) x^(2α−1) e^(−x) / Γ(2α), x = 2K_r/ω_c. It is 0 for K_r < 0.

    >>> round(float(100 * quench_rate(0.2, 100)), 2)
    3.29
    """
    x = 2 * (K + alpha * omega_c) / omega_c
    can_decay = x > 0  # at T = 0 the bath only takes energy
    x = np.maximum(x, _TINY)
    prefactor = can_decay * 2 * np.pi * delta**2 / omega_c
    return prefactor * x ** (2 * alpha - 1) * np.exp(-x) / special.gamma(2 * alpha)


def synchronization_boundary(delta2: Number, delta: Number = 1.0) -> Number:
    """K = √|Δ_1² − Δ_2²| / 2, above which ⟨σz_1 σz_2⟩ stays positive from (+z, +z) at α = 0."""
    return np.sqrt(np.abs(delta**2 - delta2**2)) / 2
