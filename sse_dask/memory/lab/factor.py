"""One factor of a lab-frame memory. It is the smooth part of a bath, or one of its narrow lines."""

from typing import NamedTuple

import numpy as np

SERIES_BELOW = 1e-2  # of |rate · t|, where exp(z) − 1 − z would cancel
SPURIOUS_GROWTH = 3.0  # a mode that has grown by more than exp(this) is no part of the bath


class Factor(NamedTuple):
    """The real matrices with which the system's matrices z_j, one for each state j, obey

        dz_k/dt = Σ_j (G0[j, k] z_j + i Gx[j, k] [S, z_j] + Ge[j, k] {S, z_j})

    State 0 is the thermal bath and the trace over it. ``sigma`` falls from 1, and says how much each state matters.
    A rotating-wave coupling has two *channels*, each with its own S, Gx and Ge.
    """

    G0: np.ndarray
    Gx: np.ndarray
    Ge: np.ndarray
    sigma: np.ndarray
    second: np.ndarray | None = None  # the Gx and the Ge of a second channel

    def leading(self, count: int) -> "Factor":
        """Return the factor with only its first ``count`` states."""
        G0, Gx, Ge = (G[:count, :count] for G in (self.G0, self.Gx, self.Ge))
        return Factor(G0, Gx, Ge, self.sigma[:count], None if self.second is None else self.second[:, :count, :count])

    @property
    def channels(self) -> list["Factor"]:
        """The factor as each channel alone sees it."""
        return [self] if self.second is None else [self, Factor(self.G0, self.second[0], self.second[1], self.sigma)]

    def in_sector(self, xi: float, eta: float) -> np.ndarray:
        """Return the generator for an element of ρ whose eigenvalues of S have the difference ξ and the sum η."""
        return self.G0 + 1j * xi * self.Gx + eta * self.Ge

    def exponentials(self, i: int = 0, j: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """Return the rates and the weights of its ⟨B_i(t) B_j(0)⟩ = Σ weight exp(rate t), between two channels."""
        if len(self.sigma) == 1:
            return np.zeros(0, complex), np.zeros(0, complex)
        rates, vectors = np.linalg.eig(self.G0[1:, 1:])
        later, earlier = self.channels[i], self.channels[j]
        return rates, (earlier.Gx[0, 1:] - 1j * earlier.Ge[0, 1:]) @ vectors * np.linalg.solve(vectors, later.Gx[1:, 0])

    def twice_integrated(self, t: np.ndarray, i: int = 0, j: int = 0) -> np.ndarray:
        """Return Q(t), for which Q'' is this factor's ⟨B_i(t) B_j(0)⟩, and Q(0) = Q'(0) = 0."""
        return twice_integrated(t, *self.exponentials(i, j))


def twice_integrated(t: np.ndarray, rates: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return ∫ (t − τ) Σ weight exp(rate τ) dτ from 0 to t, where the sum runs along the last axis of the rates."""
    z = t[..., None] * rates
    is_small = np.abs(z) < SERIES_BELOW
    series = 1 / 2 + z * (1 / 6 + z * (1 / 24 + z * (1 / 120 + z / 720)))
    z = np.where(is_small, 1, z)
    closed = (np.expm1(np.where(z.real < SPURIOUS_GROWTH, z, -np.inf)) - z) / z**2
    return t**2 * (np.where(is_small, series, closed) @ weights)


def stay_weights(generator: np.ndarray, t: np.ndarray) -> np.ndarray:
    """Return the element [0, 0] of exp(generator · t), which is the weight of one stay in a sector."""
    rates, vectors = np.linalg.eig(generator)
    weights = vectors[0] * np.linalg.solve(vectors, np.eye(len(rates))[0])
    z = t[..., None] * rates
    return np.exp(np.where(z.real < SPURIOUS_GROWTH, z, -np.inf)) @ weights
