"""Which points the Fock frame can take, how many states their modes need, and what their damping may change."""

import math
from typing import NamedTuple

import numpy as np

from sse_dask.memory.lines import only_modes
from sse_dask.physics.baths.modes import Mode
from sse_dask.physics.models.system import System

THERMAL_TAIL = 1e-3  # the weight of the thermal states that the usual size leaves out
SPREAD = 1.5  # of a coherent state's amplitude, beyond its mean
USUAL_RANK = 15  # that stands for the usual size. It is the first rank's cut
MOST_STATES = 2500  # of the system and the modes together


class CoupledMode(NamedTuple):
    mode: Mode
    bath: int  # among those that are felt
    temperature: float
    eigenvalues: np.ndarray  # of the bath's operator
    is_relaxed: bool

    @property
    def occupation(self) -> float:
        return 1 / math.expm1(min(self.mode.frequency / self.temperature, 700)) if self.temperature else 0.0

    @property
    def huang_rhys(self) -> float:
        """The factor between the outer eigenvalues of the operator."""
        return float(np.ptp(self.eigenvalues) * self.mode.coupling / self.mode.frequency) ** 2

    @property
    def variance(self) -> float:
        """The mean of the exponent by which the mode dephases the outer eigenvalues."""
        return self.huang_rhys * (2 * self.occupation + 1)

    def size(self, rank: int) -> int:
        """Return the number of Fock states. The usual one holds a thermal state that swings about its rest."""
        farthest = np.ptp(self.eigenvalues) if self.is_relaxed else np.abs(self.eigenvalues).max()
        swing = 2 * farthest * abs(self.mode.coupling) / self.mode.frequency
        usual = (math.sqrt(-self.occupation * math.log(THERMAL_TAIL)) + swing + SPREAD) ** 2
        return max(math.ceil(usual * rank / USUAL_RANK), 1)

    def damping_error(self, end: float) -> float:
        """Return how far the damping, which is left out, may change an element of ρ by this time.

        In pure dephasing the line's decay changes q2 by up to γt/2 times the variance, and its thermal noise adds
        2γt T/ω Huang-Rhys factors. A quantum that the system has given to the mode is lost at the rate γ (2n + 1), at
        most. With a spin that tunnels, the true change was at most 0.44 of this sum in 14 random cases.
        """
        noise = 2 * self.huang_rhys * self.temperature / self.mode.frequency
        return self.mode.damping * end * (self.variance / 2 + noise + self.occupation + 0.5)


def coupled_modes(system: System) -> list[CoupledMode]:
    """Return all modes of the baths, or none unless narrow modes on constant operators are all beside a constant H."""
    of_baths = [only_modes(bath) if bath.is_diagonal else [] for bath, _ in system.felt_baths]
    if not of_baths or not all(of_baths) or system.collapse or not system.bare.is_constant:
        return []
    return [
        CoupledMode(mode, number, bath.temperature, np.linalg.eigvalsh(S), bath.is_relaxed)
        for number, ((bath, S), modes) in enumerate(zip(system.felt_baths, of_baths))
        for mode in modes
    ]


def states(system: System, modes: list[CoupledMode], rank: int) -> int:
    return len(system.rho) * math.prod(mode.size(rank) for mode in modes)
