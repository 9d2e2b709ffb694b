"""q1, q2 and μ of an arbitrary J(ω), by quadrature that does not degrade at long times.

J is held by its values at Gauss nodes on panels no wider than an octave. Where ωt turns through many periods
within a panel, the integrand's Legendre series is integrated against exp(iωt) exactly (Filon's method).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from sse_dask.compiling import compiled

ORDER = 12
NODES, WEIGHTS = legendre.leggauss(ORDER)
TO_SERIES = (legendre.legvander(NODES, ORDER - 1) * WEIGHTS[:, None] * (np.arange(ORDER) + 0.5)).T
FINE_NODES, FINE_WEIGHTS = legendre.leggauss(2 * ORDER)
OCTAVES = 2.0 ** np.arange(-40, 41)
PROBES = 512  # per octave: a feature narrower than this share of its frequency, and without tails, can go unseen
ACCURACY = 1e-10  # of each panel's share of μ
MOST_PANELS = 20_000

Density = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Spectrum:
    panels: np.ndarray  # (P, 2): the ends of each panel
    values: np.ndarray  # (P, ORDER): J at its nodes
    below: float = 0.0  # the parts of μ that lie below and above all panels
    above: float = 0.0

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Spectrum) and self.plain() == other.plain()

    def __repr__(self) -> str:
        return f"Spectrum({len(self.panels)} panels)"

    def plain(self) -> dict[str, Any]:
        return {
            "panels": self.panels.tolist(),
            "values": self.values.tolist(),
            "below": self.below,
            "above": self.above,
        }

    @property
    def mu(self) -> float:
        return float(_shares(self.panels, self.values).sum() + self.below + self.above)

    def quantile(self, share: float) -> float:
        """The frequency below which this share of μ lies."""
        total = self.below + np.cumsum(_shares(self.panels, self.values))
        return float(np.interp(share * self.mu, total, self.panels[:, 1]))

    def q(self, t: np.ndarray, temperature: float) -> np.ndarray:
        """q2 + i q1 = (1/π) ∫ J/ω² [coth(ω/2T) (1 − cos ωt) + i sin ωt] dω."""
        omega = _nodes(self.panels)
        cold = self.values / (np.pi * omega**2)
        warm = cold / np.tanh(omega / (2 * temperature)) if temperature else cold
        series = np.stack([warm, cold]) @ TO_SERIES.T
        fine = series @ legendre.legvander(FINE_NODES, ORDER - 1).T * FINE_WEIGHTS
        result = self.below * (temperature * t**2 + 1j * t)
        _add_panels(self.panels, series, fine, FINE_NODES, np.ascontiguousarray(t, float), result)
        return result


@compiled
def _add_panels(
    panels: np.ndarray, series: np.ndarray, fine: np.ndarray, nodes: np.ndarray, t: np.ndarray, q: np.ndarray
) -> None:
    for p in range(len(panels)):
        centre, half = (panels[p, 0] + panels[p, 1]) / 2, (panels[p, 1] - panels[p, 0]) / 2
        for j in range(len(t)):
            theta, q2, q1 = half * t[j], 0.0, 0.0
            if theta < 6:  # the recurrence below is unstable here, and plain Gauss quadrature is accurate
                for i in range(len(nodes)):
                    angle = (centre + half * nodes[i]) * t[j] / 2
                    sine = np.sin(angle)
                    q2 += fine[0, p, i] * 2 * sine * sine
                    q1 += fine[1, p, i] * 2 * sine * np.cos(angle)
            else:  # ∫ P_k(x) exp(iθx) dx = 2 i^k j_k(θ)
                before, bessel = np.cos(theta) / theta, np.sin(theta) / theta
                phase = 2 * np.exp(1j * centre * t[j])
                q2 = 2 * series[0, p, 0]
                for k in range(ORDER):
                    q2 -= series[0, p, k] * bessel * phase.real
                    q1 += series[1, p, k] * bessel * phase.imag
                    before, bessel, phase = bessel, (2 * k + 1) / theta * bessel - before, 1j * phase
            q[j] += half * (q2 + 1j * q1)


def _nodes(panels: np.ndarray) -> np.ndarray:
    return panels.mean(1, keepdims=True) + np.diff(panels) / 2 * NODES


def _shares(panels: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each panel's part of μ = (1/π) ∫ J/ω dω."""
    return (values / _nodes(panels)) @ WEIGHTS * np.diff(panels)[:, 0] / (2 * np.pi)


def _evaluate(J: Density, omega: np.ndarray) -> np.ndarray:
    values = J(omega.ravel()).reshape(omega.shape)
    if (values < -1e-12 * np.abs(values[np.isfinite(values)]).max(initial=0)).any():
        raise ValueError(f"must not be negative, as it is at ω = {omega[values < 0][0]:.4g}")
    return np.maximum(values, 0)


def _tail(outer: float, inner: float, total: float, where: str) -> float:
    """The sum of the octaves past ``outer``, which follow a power law."""
    if outer <= 1e-15 * total:
        return 0.0
    if outer >= 0.995 * inner:
        raise ValueError(f"has a divergent ∫ J/ω dω {where}")
    return float(outer**2 / (inner - outer))


def sample(J: Density) -> Spectrum:
    """Resolve J adaptively. Raises ValueError if it is no spectral density or its integrals diverge."""
    x = (np.arange(PROBES) + 0.5) / PROBES
    probes = OCTAVES[:-1, None] * (1 + x)
    seen = _evaluate(J, probes)
    rough = np.nan_to_num(seen / probes * OCTAVES[:-1, None], posinf=0).mean(1) / np.pi
    # Formulas overflow far above their cutoff, as in ω³/exp(ω). That is harmless once J has died out.
    broken = np.flatnonzero(~np.isfinite(seen).all(1))
    top = broken[0] if len(broken) else len(probes)
    if top < len(probes) and (top < 2 or rough[top - 1 :].sum() > 1e-12 * rough.sum()):
        raise ValueError(f"must be finite, and is not at ω = {probes[~np.isfinite(seen)][0]:.4g}")
    if not rough.any():
        return Spectrum(np.array([[1.0, 2.0]]), np.zeros((1, ORDER)))
    panels = np.column_stack([OCTAVES[:top], OCTAVES[1 : top + 1]])
    ends = _shares(panels, _evaluate(J, _nodes(panels)))
    below = _tail(ends[0], ends[1], rough.sum(), "at low frequency: J must vanish as ω → 0")
    above = _tail(ends[-1], ends[-2], rough.sum(), "at high frequency: J needs a cutoff")

    probes, seen = probes[:top].ravel(), seen[:top].ravel()
    edges = np.array([-1 + 1e-9, -0.3, 0.0, 0.3, 1 - 1e-9])  # points that no node covers, to see a jump near an end
    todo = list(panels[::-1])
    kept: list[tuple[np.ndarray, np.ndarray]] = []
    while todo:
        low, high = panel = todo.pop()
        centre, half = (low + high) / 2, (high - low) / 2
        sampled = _evaluate(J, centre + half * np.concatenate([NODES, edges]))
        inside = slice(*np.searchsorted(probes, panel))
        fitted = legendre.legval(np.r_[edges, (probes[inside] - centre) / half], TO_SERIES @ sampled[:ORDER])
        error = np.abs(fitted - np.r_[sampled[ORDER:], seen[inside]]).max() * half / centre / rough.sum()
        narrow = half < 1e-13 * centre
        if narrow and not error < 1e-5:
            raise ValueError(f"has a divergent ∫ J/ω dω near ω = {centre:.6g}")
        if len(kept) > MOST_PANELS:
            raise ValueError("is too rough to integrate. Give noisy data as a table")
        if not (error < ACCURACY or narrow):
            todo += [np.array([centre, high]), np.array([low, centre])]
        elif sampled[:ORDER].max() * half / centre > 1e-18 * rough.sum():
            kept.append((panel, sampled[:ORDER]))
    return Spectrum(np.array([panel for panel, _ in kept]), np.array([row for _, row in kept]), below, above)


def interpolate(omega: np.ndarray, J: np.ndarray) -> Spectrum:
    """The spectrum that is linear between these rows and zero outside them."""
    edges = np.union1d(omega[omega > 0], OCTAVES[(omega[0] < OCTAVES) & (omega[-1] > OCTAVES)])
    panels = np.column_stack([edges[:-1], edges[1:]])
    return Spectrum(panels, np.interp(_nodes(panels), omega, J))
