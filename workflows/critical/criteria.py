"""How ⟨m²⟩ at two temperatures tells the localized phase from the delocalized one. See docs/critical-coupling.md.

A criterion's *excess* is by how much the colder ⟨m²⟩ exceeds what it would be at α_c, given the warmer one. It is
positive where the spins localize.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

COOLING = 4  # the ratio of the two temperatures
_FLOW_ITERATIONS = 8  # each reduces the error by a factor of 2/x, which is more than 3
_SMALLEST_X = 1e-12  # stands in for an x ≤ 0, which has no critical flow and must fall further


def critical_flow(x: np.ndarray, length: float) -> np.ndarray:
    """Integrate the critical flow dx/dl = −x² − x³/2 from x > 0 over this ``length`` in l = ln β, and return x."""
    start = 1 / x
    end = start + length
    for _ in range(_FLOW_ITERATIONS):
        end = start + length + np.log((end + 0.5) / (start + 0.5)) / 2
    return 1 / end


@dataclass(frozen=True)
class Ohmic:
    """The criterion for an ohmic bath.

    At a Kosterlitz-Thouless transition, x = M² α ⟨m²⟩ − 1 follows the critical flow down to 0.
    """

    spins: int

    transition: ClassVar[str] = "Kosterlitz-Thouless"
    remainder: ClassVar[float] = 1.0  # the drift of α_c that is still to come, in units of its last step

    def excess(self, alpha: np.ndarray, warm: np.ndarray, cold: np.ndarray) -> np.ndarray:
        x_warm, x_cold = (self.spins**2 * alpha * m2 - 1 for m2 in (warm, cold))
        return x_cold - critical_flow(np.maximum(x_warm, _SMALLEST_X), math.log(COOLING))


@dataclass(frozen=True)
class SubOhmic:
    """The criterion for a sub-ohmic bath.

    At α_c, ⟨m²⟩ falls as β^(s−1), or as β^(−1/2) in the mean-field range s < 1/2.
    """

    s: float

    transition: ClassVar[str] = "continuous"

    @property
    def remainder(self) -> float:
        """The drift of α_c that is still to come, in units of its last step.

        It is the sum of a geometric series. α_c drifts as β^(−1/2) or faster, except as s → 1, where it drifts as
        β^(−2/ν).
        """
        inverse_nu = math.sqrt(2 * (1 - self.s))
        return 1 / (COOLING ** min(0.5, 2 * inverse_nu) - 1)

    def excess(self, alpha: np.ndarray, warm: np.ndarray, cold: np.ndarray) -> np.ndarray:
        return np.log(cold / warm) + min(1 - self.s, 0.5) * math.log(COOLING)


Criterion = Ohmic | SubOhmic
