"""The correlation between the two fields of a rotating-wave coupling.

With L = X + iY, the coupling Σ λ (L b† + L† b) is X B_X + Y B_Y, where B_X = Σ λ (b + b†) and B_Y = i Σ λ (b† − b).
Each field alone has the bath's usual correlation function, and between them it is

    ⟨B_X(t) B_Y(0)⟩ = −⟨B_Y(t) B_X(0)⟩ = (1/π) ∫ J(ω) [coth(ω/2T) sin ωt + i cos ωt] dω
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sse_dask.physics.baths.densities import SingleBath
from sse_dask.physics.quadrature.panels import positions
from sse_dask.physics.quadrature.spectrum import RULE, Spectrum, shares

ORDERS = np.arange(3, 21, 2)  # of the series of x − sin x, for x up to about 1


@dataclass(frozen=True)
class CrossCorrelation:
    """The double integral of ⟨B_X(t) B_Y(0)⟩ from t = 0, as q(t) + slope · t, for times up to ``longest``.

    The slope is the Lamb shift (1/π) ∫ J coth(ω/2T) / ω dω of the frequencies above 1/longest. With the lower ones it
    would diverge in a warm ohmic bath, so those stay in q.
    """

    bath: SingleBath
    longest: float

    @cached_property
    def _parts(self) -> tuple[Spectrum, Spectrum]:
        """J coth(ω/2T) below and above 1/longest."""
        J, T = self.bath.density.spectrum().scaled(self.bath.strength), self.bath.temperature
        values = J.values / np.tanh(positions(J.panels, RULE.nodes) / (2 * T)) if T else J.values
        is_slow = J.panels[:, 1] * self.longest < 1
        is_slow &= J.panels[:, 1] < min(self.bath.density.undamped, default=math.inf)  # their lines hold the sines
        return Spectrum(J.panels[is_slow], values[is_slow]), Spectrum(J.panels[~is_slow], values[~is_slow], 0, J.above)

    @property
    def slope(self) -> float:
        return self._parts[1].mu

    def q(self, t: np.ndarray) -> np.ndarray:
        (slow, fast), flat = self._parts, t.ravel()
        phases = positions(slow.panels, RULE.nodes) * self.longest
        moments = [shares(slow.panels, slow.values * phases ** (n - 1)).sum() / math.factorial(n) for n in ORDERS]
        of_slow = -flat * ((-((flat[:, None] / self.longest) ** 2)) ** (ORDERS // 2) @ moments)
        cold = replace(self.bath, temperature=0.0).q(flat).real
        return (of_slow - fast.q_of_panels(flat, 0.0).imag + 1j * cold).reshape(t.shape)
