"""Discrete modes at a single point of a scan, whose q(t) has a closed form.

A mode with the frequency ω, the coupling λ and the damping γ has J(x) = 2ω λ² γ x / [(ω² − x²)² + γ² x²]. Its q is the
sum of the residues at the poles of J, which ring, and of those at the Matsubara frequencies, which are smooth.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sse_dask.physics.baths.densities import Density, Summed, Underdamped
from sse_dask.physics.quadrature.spectrum import RULE, Spectrum

NARROW = 0.2  # a line is narrow if it decays at less than this share of the frequency at which it rings
DELTA_WIDTH = 2.0**-40  # of its frequency: the panel that stands for an undamped mode in a quadrature
MATSUBARA_TERMS = 128  # that are summed one by one. The others become an integral, which leaves about 1e-10 of the sum
LOG_STEP = 0.3  # of the trapezoidal rule for that integral, in ln ν
LOG_RANGE = (-55, 10)  # of ln ν, from the lowest and the highest frequency
ENTRIES_AT_ONCE = 2**18


class Mode(NamedTuple):
    frequency: float
    coupling: float
    damping: float

    @classmethod
    def of(cls, density: Underdamped) -> "Mode":
        return cls(density.omega_0, density.lam / math.sqrt(2 * density.omega_0), density.gamma)

    @property
    def underdamped(self) -> Underdamped:
        return Underdamped(abs(self.coupling) * math.sqrt(2 * self.frequency), self.damping, self.frequency)

    @property
    def is_narrow(self) -> bool:
        return self.damping / 2 * math.hypot(1, NARROW) < NARROW * self.frequency


def _risen(t: np.ndarray, rates: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return Re Σ weights (1 − exp(−rates t)) at the flat times t, for weights whose first axis runs over the rates."""
    parts = np.array_split(t, 1 + len(t) * len(rates) // ENTRIES_AT_ONCE)
    return np.concatenate([(-np.expm1(-np.outer(part, rates)) @ weights).real for part in parts])


def _matsubara_rule(temperature: float, lowest: float, highest: float) -> tuple[np.ndarray, np.ndarray]:
    """Return nodes ν and weights for 2πT Σ_{k≥1} f(2πTk), which is ∫ f dν at T = 0.

    The function f must be smooth, with its scales between ``lowest`` and ``highest``, and fall quickly beyond.
    """
    spacing = 2 * np.pi * temperature
    edge = spacing * (MATSUBARA_TERMS + 0.5)
    beyond = np.exp(
        np.arange(math.log(max(lowest, edge)) + LOG_RANGE[0], math.log(max(highest, edge)) + LOG_RANGE[1], LOG_STEP)
    )
    if not temperature:
        return beyond, LOG_STEP * beyond
    weights = np.r_[np.ones(MATSUBARA_TERMS - 1), 23 / 24, 1 / 24]  # with Euler and Maclaurin's term f'(edge) / 24
    return np.r_[spacing * np.arange(1, len(weights) + 1), edge + beyond], np.r_[spacing * weights, LOG_STEP * beyond]


@dataclass(frozen=True)
class Modes(Density):
    """One or more narrow modes. ``density_of`` makes the spectral density of any modes."""

    modes: tuple[Mode, ...]

    @property
    def is_damped(self) -> bool:
        """Whether any of the modes is damped."""
        return any(mode.damping for mode in self.modes)

    @property
    def undamped(self) -> tuple[float, ...]:
        return tuple(mode.frequency for mode in self.modes if not mode.damping)

    @property
    def mu(self) -> float:
        return sum(mode.coupling**2 / mode.frequency for mode in self.modes)

    @property
    def bandwidth(self) -> float:
        """The upper end of the highest line. However weak that is, a step that aliased it could make it resonant."""
        return max(mode.frequency + mode.damping for mode in self.modes)

    @property
    def exponent(self) -> float:
        return 1.0 if self.is_damped else math.inf

    def spectrum(self) -> Spectrum:
        return Spectrum.sum([mode.underdamped.spectrum() if mode.damping else _delta(mode) for mode in self.modes])

    def poles(self, temperature: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each mode's rate, a and b. It adds Re[a (1 − exp(−rate t))] to q2, and the same with b to q1."""
        omega, coupling, gamma = np.transpose(self.modes)
        pole = np.sqrt((omega - gamma / 2) * (omega + gamma / 2)) - 0.5j * gamma
        weight = (coupling / pole) ** 2 * omega / pole.real
        return 1j * pole, weight / np.tanh(pole / (2 * temperature)) if temperature else weight, -1j * weight

    def smooth_q2(self, t: np.ndarray, temperature: float) -> np.ndarray:
        """Return what the poles leave of q2 at the flat times t. They leave nothing of q1.

        Each mode adds 2ω λ² γ T Σ_k (1 − exp(−|ν_k| t)) / (|ν_k| [(ω² + ν_k²)² − γ² ν_k²]), over all ν_k = 2πTk.
        """
        if not self.is_damped:
            return np.zeros(len(t))
        omega, coupling, gamma = np.transpose(self.modes)
        nu, weights = _matsubara_rule(temperature, omega.min(), omega.max())
        sizes, x = 2 * (coupling / omega) ** 2 * gamma / omega, nu[:, None] / omega
        with np.errstate(over="ignore"):
            shapes = 1 / ((1 + x**2 - gamma / omega * x) * (1 + x**2 + gamma / omega * x))
        return temperature * sizes.sum() * t + _risen(t, nu, shapes @ sizes * weights / (np.pi * nu))

    def q(self, t: np.ndarray, temperature: float) -> np.ndarray:
        rates, a, b = self.poles(temperature)
        q2, q1 = _risen(t.ravel(), rates, np.column_stack([a, b])).T
        return (q2 + self.smooth_q2(t.ravel(), temperature) + 1j * q1).reshape(t.shape)


def _delta(mode: Mode) -> Spectrum:
    """Return J = π λ² δ(x − ω) as one very narrow panel."""
    panel = mode.frequency * np.array([[1, 1 + DELTA_WIDTH]])
    return Spectrum(panel, np.full((1, RULE.order), np.pi * mode.coupling**2 / np.ptp(panel)))


def density_of(modes: Iterable[Mode]) -> Density:
    """Return the spectral density of these modes. The broad ones are left to the quadrature."""
    coupled = [mode for mode in modes if mode.coupling]
    narrow = tuple(mode for mode in coupled if mode.is_narrow)
    parts: list[Density] = [mode.underdamped for mode in coupled if not mode.is_narrow]
    parts += [Modes(narrow)] if narrow else []
    return Summed(tuple(parts)) if parts else Underdamped(0.0, 1.0, 1.0)
