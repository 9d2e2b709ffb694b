"""The terminator of a weakly damped system: what a memory lacks of its baths at the Bohr frequencies of a constant H.

A weak bath acts almost only through Γ(ω) = ∫ C(τ) exp(iωτ) dτ at those frequencies, but its states must serve all
frequencies at once, over as many decades as the run lasts. The small δΓ that they miss is added as a term of
Redfield's form, −[S, Λz − zΛ†] with Λ_nm = S_nm δΓ(E_m − E_n), on the matrix z of every tuple. It vanishes as the rank
grows. It takes δΓ to be constant across each line, and the check on the golden rule measures how true that is.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from sse_dask.memory.lab.memory import LabMemory
from sse_dask.propagation.lab.liouvillian import LabLiouvillian
from sse_dask.propagation.lab.superoperators import superoperator

if TYPE_CHECKING:
    from scipy.sparse import csr_array

WEAK = 3e-3  # ξ² |q| within one period, below which the baths leave a line narrow
MANY_RADIANS = 300  # of a Bohr frequency by the horizon


@dataclass(frozen=True, eq=False)
class Terminator:
    """The terminator for a memory and the Hamiltonian ``H``, which is in the basis of the Liouvillian's system."""

    liouvillian: LabLiouvillian
    memory: LabMemory
    H: np.ndarray

    def _is_narrow(self, omega: np.ndarray) -> np.ndarray:
        """Return whether the run resolves a line at each of these frequencies, and no bath broadens it much."""
        is_narrow = np.abs(omega) * self.memory.baths[0].horizon >= MANY_RADIANS
        periods = 2 * np.pi / np.abs(omega[is_narrow])
        sizes = [bath.effect(np.outer([0.03, 0.3, 1], periods)).max(0) for bath in self.memory.baths]
        is_narrow[is_narrow] = np.max(sizes, 0) < WEAK
        return is_narrow

    def rates(self, bath: int, i: int, j: int, omega: np.ndarray) -> np.ndarray:
        """Return the δΓ(ω) that it adds to ⟨B_i(t) B_j(0)⟩ between two channels of a bath."""
        rates, is_narrow = np.zeros(omega.shape, complex), self._is_narrow(omega)
        if is_narrow.any():
            rates[is_narrow] = self.memory.baths[bath].lacking(self.memory.factors(bath), omega[is_narrow], i, j)
        return rates

    @cached_property
    def fields(self) -> list[list["csr_array"]]:
        """For each channel of each bath the map z → −i (Λz − zΛ†), which is its share in tr_B(B z)."""
        energies, states = np.linalg.eigh(self.H)
        one, released, fields = np.eye(len(states)), energies - energies[:, None], []
        for bath, operators in enumerate(self.liouvillian.channel_operators):
            elements, maps = states.conj().T @ np.array(operators) @ states, []
            for i in range(len(operators)):
                weighted = sum(S * self.rates(bath, i, j, released) for j, S in enumerate(elements))
                Lambda = states @ weighted @ states.conj().T
                maps.append(superoperator([(-1j * Lambda, one), (one, 1j * Lambda.conj().T)], len(one)))
            fields.append(maps)
        return fields
