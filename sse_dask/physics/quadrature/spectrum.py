"""Compute q1, q2 and μ for an arbitrary J(ω), by a quadrature that does not degrade at long times.

J is held by its values at Gauss nodes, on panels no wider than an octave. ``sampling.py`` finds those panels.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from sse_dask.physics.quadrature.panels import Rule, evaluate, positions

RULE = Rule(12)
_FINE = Rule(2 * RULE.order)
STATIC = 1e-4  # radians. Modes that turn by less within a lag act as a static bias, to 1e-9 of their part of q
FAINT = 1e-9  # of μ. If the lowest octave holds more and nothing is known to lie below it, J has an edge there
SELF_SIMILAR = 1e-3  # the most by which J may differ from a power law over its lowest octaves


def shares(panels: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return each panel's contribution to μ = (1/π) ∫ J/ω dω."""
    return (values / positions(panels, RULE.nodes)) @ RULE.weights * np.diff(panels)[:, 0] / (2 * np.pi)


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A spectral density J(ω) that is held as a polynomial on each of a set of frequency panels."""

    panels: np.ndarray  # (P, 2): the ends of each panel
    values: np.ndarray  # (P, RULE.order): J at its nodes
    below: float = 0.0  # the parts of μ that lie below and above all panels
    above: float = 0.0

    @classmethod
    def from_plain(cls, table: Mapping[str, object]) -> "Spectrum":
        below, above = np.array([table["below"], table["above"]], float).tolist()
        return cls(np.array(table["panels"], float), np.array(table["values"], float), below, above)

    @classmethod
    def sum(cls, spectra: Sequence["Spectrum"]) -> "Spectrum":
        """Return the sum of these spectra, whose panels may then overlap."""
        panels, values = np.vstack([part.panels for part in spectra]), np.vstack([part.values for part in spectra])
        order = np.argsort(panels[:, 1], kind="stable")
        below, above = sum(part.below for part in spectra), sum(part.above for part in spectra)
        return cls(panels[order], values[order], below, above)

    def plain(self) -> dict[str, object]:
        return {
            "panels": self.panels.tolist(),
            "values": self.values.tolist(),
            "below": self.below,
            "above": self.above,
        }

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Spectrum) or (self.below, self.above) != (other.below, other.above):
            return False
        return np.array_equal(self.panels, other.panels) and np.array_equal(self.values, other.values)

    def __hash__(self) -> int:
        return hash((len(self.panels), float(self.values.sum())))

    def __repr__(self) -> str:
        return f"Spectrum({len(self.panels)} panels)"

    def scaled(self, factor: float) -> "Spectrum":
        return Spectrum(self.panels, factor * self.values, factor * self.below, factor * self.above)

    @property
    def mu(self) -> float:
        return float(shares(self.panels, self.values).sum() + self.below + self.above)

    def at(self, omega: np.ndarray) -> np.ndarray:
        """Return J at these frequencies. Panels that overlap, as in a sum, add up. Outside all panels J is 0."""
        flat = omega.ravel()
        which, panel = np.nonzero((self.panels[:, 0] <= flat[:, None]) & (flat[:, None] < self.panels[:, 1]))
        values = evaluate(self.panels[panel], RULE.series(self.values[panel]), flat[which])
        return np.bincount(which, values, len(flat)).reshape(omega.shape)

    def quantile(self, share: float) -> float:
        """Return the frequency below which this fraction of the integral for μ lies, to within a panel."""
        total = self.below + np.cumsum(shares(self.panels, self.values))
        return float(np.interp(share * self.mu, total, self.panels[:, 1]))

    def _tail_ratio(self) -> float:
        """Return J(ω/2)/J(ω) if the panels end in a power law that goes on to ω = 0, and otherwise 0."""
        panels, values = self.panels[:3], self.values[:3]
        if not np.array_equal(panels, panels[0, 0] * np.array([[1, 2], [2, 4], [4, 8]])) or not values.all():
            return 0.0
        ratios = values[:2] / values[1:]
        is_tail = self.below > 0 or shares(panels, values)[0] < FAINT * self.mu
        return float(ratios[0].mean()) if is_tail and np.ptp(ratios) < SELF_SIMILAR * ratios.min() else 0.0

    def resolving(self, lag: float) -> "Spectrum":
        """Return this spectrum, with as many more octaves of its tail towards ω = 0 as matter within that lag."""
        ratio = self._tail_ratio()
        if not 0 < ratio < 1:
            return self
        count = math.ceil(math.log2(max(self.panels[0, 0] * lag / STATIC, 1)))
        halvings = np.arange(count, 0, -1)[:, None]
        panels = np.vstack([self.panels[0] / 2.0**halvings, self.panels])
        values = np.vstack([self.values[0] * ratio**halvings, self.values])
        below = self.below or shares(self.panels[:1], self.values[:1]).item() * ratio / (1 - ratio)
        return Spectrum(panels, values, below * ratio**count, self.above)

    def q(self, t: np.ndarray, temperature: float) -> np.ndarray:
        """Return q2(t) + i q1(t) = (1/π) ∫ J/ω² [coth(ω/2T) (1 − cos ωt) + i sin ωt] dω."""
        return self.resolving(t.max(initial=0)).q_of_panels(t, temperature)

    def q_of_panels(self, t: np.ndarray, temperature: float) -> np.ndarray:
        """Return q, with all modes below the panels taken as static."""
        from sse_dask.physics.quadrature.filon import add_panels  # imports Numba

        omega = positions(self.panels, RULE.nodes)
        q1_weight = self.values / (np.pi * omega**2)
        q2_weight = q1_weight / np.tanh(omega / (2 * temperature)) if temperature else q1_weight
        series = RULE.series(np.stack([q2_weight, q1_weight]))
        fine = series @ legendre.legvander(_FINE.nodes, RULE.order - 1).T * _FINE.weights
        result = self.below * (temperature * t**2 + 1j * t)
        add_panels(self.panels, series, fine, _FINE.nodes, np.ascontiguousarray(t, float), result)
        return result
