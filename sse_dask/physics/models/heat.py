"""The variables that ``heat=True`` adds to a point, their order, and their natural sizes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sse_dask.errors import InputError
from sse_dask.physics.models.rates import mixing_rate, smooth_stretches
from sse_dask.physics.models.system import System

CURRENT, INTERACTION, ENERGY, GAIN = "heat_current", "interaction_energy", "system_energy", "heat"
RESTING_CURRENT = 0.1  # of the coupling's energy times the rate at which S changes. It is the size of a current of 0


def _spread(H: np.ndarray) -> float:
    return float(np.ptp(np.linalg.eigvalsh(H)))


@dataclass(frozen=True, eq=False)
class HeatLayout:
    """The heat's variables at one point. Their channels follow those of ρ, and hold each in its own unit.

    The user gave ``count`` baths. A single one may have been split into several, as that of two distant spins is.
    ``end`` is the length of the run, and None for a steady state.
    """

    system: System
    count: int
    end: float | None

    def check(self) -> None:
        """Raise InputError if the heat of this system cannot be given."""
        system = self.system
        if system.mean_field:
            raise InputError(
                "heat is not available for the array: its spins act on one another through the bath, and the mean "
                "field does not say where that energy goes."
            )
        for number, (bath, S) in enumerate(zip(system.baths, system.bath_operators or [system.coupling]), 1):
            if not bath.is_diagonal:
                raise InputError(
                    f"heat needs each bath to couple through a constant Hermitian operator, and bath {number} has "
                    f"{'a pair [S, f]' if bath.envelope else 'a RotatingWave'}. Run without heat."
                )
            if bath.mu and S.any() and not any(bath is felt for felt, _ in system.felt_baths):
                raise InputError(
                    f"The operator of bath {number} is a multiple of the identity. It displaces the bath without any "
                    "effect on the system, and heat is not computed for that. Leave this bath out."
                )

    @cached_property
    def _owners(self) -> np.ndarray:
        """The matrix (felt baths, count) that adds each felt bath to the one that the user gave."""
        baths = self.system.baths
        numbers = [i for i, bath in enumerate(baths) if any(bath is felt for felt, _ in self.system.felt_baths)]
        return (np.eye(self.count) if self.count == len(baths) else np.ones((len(baths), 1)))[numbers]

    def _hamiltonian_parts(self) -> np.ndarray:
        system = self.system
        S = system.coupling / system.coupling_unit
        return np.array([system.static, system.tunnelling, S, *(term.operator for term in system.terms)])

    def _hamiltonian_factors(self, times: np.ndarray) -> np.ndarray:
        drive, t = self.system.drive, np.r_[times, self.end or 1.0]  # a ramp is laid out up to the last time
        pulses = (term.signal.bias(t) for term in self.system.terms)
        return np.stack([np.ones(len(t)), drive.factor(t), drive.bias(t), *pulses], -1)[:-1]

    @property
    def first_hamiltonian(self) -> np.ndarray:
        return np.tensordot(self._hamiltonian_factors(np.zeros(1))[0], self._hamiltonian_parts(), 1)

    def energy(self, times: np.ndarray, rho: np.ndarray) -> np.ndarray:
        """Return tr H(t) ρ for the matrices (times, d, d). H is the system's own, without any shift by a bath."""
        parts = np.einsum("pba,tab->tp", self._hamiltonian_parts(), rho).real
        return (parts * self._hamiltonian_factors(times)).sum(1)

    @cached_property
    def units(self) -> dict[str, float]:
        """The least size of each variable, in the order of their channels. Errors count against it."""
        system, end = self.system, self.end or 1.0
        marks = smooth_stretches(system.bare, end)
        bias, factor = system.drive.peaks(marks)
        peaks = [factor.max(), bias.max(), *(term.signal.peaks(marks)[0].max() for term in system.terms)]
        static, *others = self._hamiltonian_parts()
        width = _spread(static) + sum(_spread(part) * peak for part, peak in zip(others, peaks))
        # |q(t)|/t at the bath's own time is about μ, or the rate of dephasing if that is higher.
        couplings = [(_spread(S) / 2) ** 2 * abs(b.q([1 / b.cutoff]).item()) * b.cutoff for b, S in system.felt_baths]
        if not couplings:
            return dict.fromkeys([CURRENT, INTERACTION, ENERGY] + [GAIN] * (self.end is not None), width or 1.0)
        coupling, slowest = max(couplings), min(bath.cutoff for bath, _ in system.felt_baths)
        current = RESTING_CURRENT * coupling * (mixing_rate(system, end) or slowest)
        units = {CURRENT: current, INTERACTION: coupling, ENERGY: max(width, coupling)}
        return units if self.end is None else units | {GAIN: max(coupling, min(width, current * end))}

    @property
    def channel_count(self) -> int:
        return 1 + self.count * (len(self.units) - 1)

    def in_channels(self, values: dict[str, np.ndarray]) -> np.ndarray:
        """Return the heat's channels (rows, channels), from the energy (rows,) and the others (rows, felt baths)."""
        columns = (
            (values[name][:, None] if name == ENERGY else values[name] @ self._owners) / unit
            for name, unit in self.units.items()
        )
        return np.hstack(list(columns))
