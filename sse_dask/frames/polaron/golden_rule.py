"""Checks of a weakly damped system against the golden rule, which is exact to first order in the coupling.

Such a system makes millions of jumps between sectors while it relaxes, and errors that no short path shows can add up
over them. In the eigenbasis of a constant H, its populations obey Pauli's master equation with the rates

    Γ(m → n) = 2 |S_nm|² J(ω) (1 + n(ω))    for ω = E_m − E_n > 0,

and with n(|ω|) in place of 1 + n(ω) upwards. A coherence ρ_mn falls as exp(−(Γ_m + Γ_n) t/2 − (S_mm − S_nn)² q2(t)).
Only a difference beyond the uncertainty of those formulas counts as a miss.
"""

import numpy as np

from sse_dask.physics.baths.densities import Delayed
from sse_dask.physics.models.conservation import constant_hamiltonian
from sse_dask.propagation.interface import Evolution
from sse_dask.propagation.polaron.liouvillian import Liouvillian

SAFETY = 20  # times each small parameter that the golden rule neglects
LARGEST_UNCERTAINTY = 0.1  # beyond this, the golden rule says too little to be worth checking against
NEARBY = np.array([-30, -3, 3, 30])  # line widths from a Bohr frequency, over which J has to be flat


class GoldenRule:
    """The populations and coherences that the golden rule predicts at ``times``. Make one with ``of``."""

    def __init__(self, liouvillian: Liouvillian, energies: np.ndarray, states: np.ndarray, times: np.ndarray) -> None:
        from scipy.linalg import expm

        system, size = liouvillian.system, len(energies)
        self.liouvillian, self.states, self.times = liouvillian, states, times
        self.start = liouvillian.rho
        if liouvillian.maps and not any(bath.is_relaxed for bath in liouvillian.baths):  # b can make any coherence
            self.start = np.outer(states.sum(1), states.sum(1).conj()) / size
        rho, is_other = states.conj().T @ self.start @ states, ~np.eye(size, dtype=bool)
        omega = np.where(is_other, energies - energies[:, None], 1.0)  # [n, m] is what m → n gives off
        couplings = [(bath, (states.conj().T * s) @ states) for bath, s in system.felt_baths]
        jumps = [states.conj().T @ c @ states for c in system.collapse]

        def rates_at(shift: np.ndarray | float) -> np.ndarray:
            of_baths = sum(np.abs(S) ** 2 * bath.power_spectrum(omega + shift) for bath, S in couplings)
            return sum((np.abs(c) ** 2 for c in jumps), np.asarray(of_baths)) * is_other

        rates = rates_at(0.0)
        leaving = rates.sum(0)
        widths = (leaving[:, None] + leaving + sum(np.abs(np.diag(c)[:, None] - np.diag(c)) ** 2 for c in jumps)) / 2
        dephasing = sum(
            np.multiply.outer(bath.q(times).real, (np.diag(S)[:, None] - np.diag(S)).real ** 2) for bath, S in couplings
        )
        exponents = np.multiply.outer(times, widths) + dephasing
        self.coherences = np.abs(rho) * np.exp(-exponents) * is_other
        self.populations = expm(np.multiply.outer(times, rates - np.diag(leaving))) @ np.diag(rho).real

        # It neglects the dressing of the states, the coupling between coherences of nearby frequencies, the change of
        # J across a line, and processes of two quanta. The last two add up for as long as the system relaxes.
        dressing = _dressing(liouvillian, np.abs(omega[is_other]).min())
        width = max(widths.max(), (1 / times[exponents.max((1, 2)) > 1]).max(initial=0))
        spacing = np.diff(np.sort(np.r_[0, omega[omega * is_other > 0]])).min()
        slowest = np.sort(np.abs(np.linalg.eigvals(rates - np.diag(leaving))))[1]
        unevenness = max(np.abs(rates_at(shift * width) - rates).max() for shift in NEARBY)
        drift = unevenness + SAFETY * dressing**2 * np.ptp(energies)
        with np.errstate(all="ignore"):
            self.uncertainty = SAFETY * (dressing + width / spacing) + drift * times / (1 + slowest * times)

    @classmethod
    def of(cls, liouvillian: Liouvillian, times: np.ndarray) -> "GoldenRule | None":
        """Return the prediction, or None if H changes or is degenerate, or if the coupling is not weak."""
        system = liouvillian.system
        if not system.is_constant or any(isinstance(bath.density, Delayed) for bath in liouvillian.baths):
            return None
        if any(bath.density.undamped for bath in liouvillian.baths):  # which gives back what it takes
            return None
        bare = constant_hamiltonian(system) + np.diag(system.energy - system.shifted_energy)
        energies, states = np.linalg.eigh(bare)
        gap = np.diff(energies).min()
        if gap * times[-1] < 1 or SAFETY * _dressing(liouvillian, gap) > LARGEST_UNCERTAINTY:
            return None
        return cls(liouvillian, energies, states, times)

    def misses(self, propagator: Evolution) -> np.ndarray:
        """Return by how much the populations, and the sizes of the coherences, are surely off, as (2, times)."""
        system = self.liouvillian.system
        rho, _ = propagator.evolve(propagator.embed(system.to_plain(self.start)), self.times)
        rho = self.states.conj().T @ system.from_plain(rho) @ self.states
        populations = np.einsum("tnn->tn", rho).real
        coherences = np.abs(rho) * ~np.eye(len(self.states), dtype=bool)
        differences = np.abs(populations - self.populations).max(1), np.abs(coherences - self.coherences).max((1, 2))
        return np.maximum(differences - np.nan_to_num(self.uncertainty, nan=np.inf, posinf=np.inf), 0)


def _dressing(liouvillian: Liouvillian, frequency: float) -> float:
    """Return the largest ξ² |q| within a period of this frequency, which is the small parameter of weak coupling."""
    lags = 2 * np.pi / frequency * np.geomspace(1e-3, 1, 12)
    return float(sum(np.ptp(s) ** 2 * np.abs(bath.q(lags)).max() for bath, s in liouvillian.system.felt_baths))
