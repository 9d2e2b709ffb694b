"""All that a chain knows of the spins and the bath, in units in which β = 1.

The bath enters through μ and the potential between two flips that are τ apart,

    G(τ) = (1/π) ∫ dω (J/ω²) (1 − exp(−ωτ)) (1 − exp(−ω(1 − τ))) / (1 − exp(−ω)).

G is held as a cubic on each *cell* of τ. The cells divide every octave evenly, so the bits of τ name its cell.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from sse_dask.physics.baths.densities import PowerLaw, SingleBath
from sse_dask.physics.quadrature.panels import positions
from sse_dask.physics.quadrature.spectrum import RULE, Spectrum

CELL_BITS = 5  # 32 cells in an octave hold G to about 1e-8 of its size
OCTAVES = 52  # below τ = 1/2. They end at the spacing of the floats near 1, so no shorter lag has a meaning
SHORTEST_LAG = 2.0 ** -(OCTAVES + 1)


class Couplings(NamedTuple):
    """The parameters of the spins and the bath, with every energy multiplied by β."""

    deltas: np.ndarray  # (M,)
    K: float  # 0 for one spin
    bias: float
    mu: float
    kappa: float  # μ + 4K/M, the net factor of ∫ S² dτ
    cut_rates: np.ndarray  # (M,): the running sum of |Δ_p|/2
    cubics: np.ndarray  # (cells, 4): G in rising powers of the position in the cell, which runs from 0 to 1


def couplings_of(deltas: Sequence[float] | np.ndarray, K: float, bias: float, bath: SingleBath) -> Couplings:
    """Return the couplings of H = Σ_p (Δ_p/2) σx_p + bias · S − (K/M) Σ_{p≠r} σz_p σz_r, with the bath coupled to S."""
    if not 0 < bath.temperature < math.inf:
        raise ValueError(f"The temperature must be positive and finite, not {bath.temperature}.")
    beta = 1 / float(bath.temperature)
    beta_deltas = beta * np.array(deltas, float)
    if beta_deltas.ndim != 1 or len(beta_deltas) == 0:
        raise ValueError(f"deltas must hold one number for each spin, not {deltas}.")
    if not np.isfinite([*beta_deltas, beta * K, beta * bias, beta * bath.mu]).all():
        raise ValueError("Δ, K, the bias and μ must be finite in units of the temperature.")

    mu, cubics = bath_terms(bath)
    M = len(beta_deltas)
    beta_K = beta * float(K) if M > 1 else 0.0
    return Couplings(
        deltas=beta_deltas,
        K=beta_K,
        bias=beta * float(bias),
        mu=beta * mu,
        kappa=beta * mu + 4 * beta_K / M,
        cut_rates=np.cumsum(np.abs(beta_deltas) / 2),
        cubics=cubics,
    )


@lru_cache(maxsize=64)
def bath_terms(bath: SingleBath) -> tuple[float, np.ndarray]:
    """Return μ in the user's units, and the cubics of G. They take milliseconds and serve all points with this bath."""
    if isinstance(bath.density, PowerLaw) and bath.density.alpha not in (0, 1):  # both are linear in α
        mu, cubics = bath_terms(replace(bath, density=replace(bath.density, alpha=1.0)))
        return bath.density.alpha * mu, bath.density.alpha * cubics
    omega, shares, static, mu = np.empty(0), np.empty(0), 0.0, 0.0
    if bath.mu > 0:
        spectrum = bath.density.spectrum().scaled(bath.strength)
        omega, shares = _modes(spectrum)
        # What lies above the panels follows the spins at once: it adds to μ, and not to G.
        static, mu = spectrum.below, spectrum.mu
    beta = 1 / float(bath.temperature)
    return mu, _cubics(beta * omega, beta * shares, beta * static)


def _modes(spectrum: Spectrum) -> tuple[np.ndarray, np.ndarray]:
    """Return discrete frequencies, and their shares of μ, that stand in for the panels of the spectrum.

    G's integrand is smooth in ω but for J. So one Gauss rule serves a whole octave, however many panels it has, if
    its weights reproduce the octave's moments of J/ω.
    """
    omega = positions(spectrum.panels, RULE.nodes)
    shares = spectrum.values / omega * RULE.weights * np.diff(spectrum.panels) / (2 * np.pi)
    mantissas, exponents = np.frexp(omega.ravel())
    octaves, octave_of = np.unique(exponents, return_inverse=True)
    moments = np.zeros((len(octaves), RULE.order))
    np.add.at(moments, octave_of, shares.reshape(-1, 1) * legendre.legvander(4 * mantissas - 3, RULE.order - 1))
    nodes = np.ldexp((RULE.nodes + 3) / 4, octaves[:, None])
    return nodes.ravel(), (moments @ RULE.to_series).ravel()


def _cubics(omega: np.ndarray, shares: np.ndarray, static: float) -> np.ndarray:
    """Match G and its slope at both ends of each cell. ``static`` is the share of μ at ω = 0."""
    cells_per_octave = 2**CELL_BITS
    # One further cell begins at τ = 1/2, so that this lag has one too.
    octave, step = np.divmod(np.arange(OCTAVES * cells_per_octave + 2), cells_per_octave)
    tau = SHORTEST_LAG * 2.0**octave * (1 + step / cells_per_octave)

    G, slope = static * tau * (1 - tau), static * (1 - 2 * tau)
    for frequency, share in zip(omega, shares):
        near, far = -np.expm1(-frequency * tau), -np.expm1(-frequency * (1 - tau))
        weight = share / -math.expm1(-frequency)
        G += weight * near * far / frequency
        slope += weight * (far - near)

    rise, left, right = np.diff(G), slope[:-1] * np.diff(tau), slope[1:] * np.diff(tau)
    return np.column_stack([G[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise])
