"""The heat of Drude baths from QuTiP's HEOM, read from the first tier. Nothing here uses the package.

With C(t) = Σ c exp(−νt), a bath has ⟨S B⟩ = Σ tr(S ρ_ν) and the current Σ ν tr(S ρ_ν) − 2 Im C(0) ⟨S²⟩. The gain is the
integral of that current over a fine grid.
"""

import numpy as np
import qutip
from qutip.solver.heom import DrudeLorentzPadeBath
from scipy.integrate import cumulative_simpson

from tests.hierarchy import Hierarchy

FINE = 200  # intervals of the grid, which is densest at the start


class HeatHierarchy(Hierarchy):
    def __init__(self, H, baths, collapse=(), pulses=(), terms=3, depth=5):
        super().__init__(H, baths, collapse, pulses, terms, depth)
        self.H, self.baths, self.pulses, self.sizes = H, baths, pulses, {"terms": terms, "depth": depth}
        made = [DrudeLorentzPadeBath(qutip.Qobj(S), lam, gamma, T, terms) for lam, gamma, T, S in baths]
        self.white = [bath.terminator()[0].real for bath in made]
        owners = np.repeat(np.arange(len(made)), [len(bath.exponents) for bath in made])
        ados = self.solver.ados
        self.first_tier = [
            [(ados.idx(tuple(np.eye(len(owners), dtype=int)[k])), ados.vk[k].real) for k in np.flatnonzero(owners == i)]
            for i in range(len(made))
        ]

    def read(self, t, state):
        """Return the current and the interaction energy of each bath."""
        found, d = [], len(self.H)
        members = np.zeros((len(state.labels), d, d), complex)  # no deeper tier acts on ρ
        for i in [0, *(i for tier in self.first_tier for i, _ in tier)]:
            members[i] = state.extract(i).full()
        for (lam, gamma, _, S), white, tier in zip(self.baths, self.white, self.first_tier):
            parts = np.array([np.trace(S @ members[i]) for i, _ in tier])
            current = parts @ [rate for _, rate in tier] + 2 * lam * gamma * np.trace(S @ S @ members[0])
            # The terms behind the terminator follow ρ at once. They pass on whatever the rest of the equation adds.
            rest = (-1j * white * (S @ members - members @ S)).transpose(0, 2, 1).reshape(-1, 1)
            change = self.solver.rhs.matmul_data(t, qutip.data.Dense(rest)).to_array()[: d * d].reshape(d, d).T
            found.append([current + np.trace(S @ change), parts.sum()])
        return np.real(found).T

    def heat(self, psi, times, *, is_relaxed=False):
        """Return the four variables by name. Relaxed baths first settle around ``psi``, which is held still."""
        start = qutip.ket2dm(qutip.Qobj(np.asarray(psi)))
        if is_relaxed:
            held = Hierarchy(0 * self.H, self.baths, **self.sizes)
            start = held.solver.run(start, [0, 20 / min(gamma for _, gamma, _, _ in self.baths)]).ado_states[-1]
        grid = np.union1d(np.round(times[-1] * np.linspace(0, 1, FINE + 1) ** 2, 9), np.round(times, 9))
        states = self.solver.run(start, grid).ado_states
        current, interaction = np.moveaxis([self.read(t, state) for t, state in zip(grid, states)], 1, 0)
        energy = [
            np.trace((self.H + sum(f(t) * V for V, f in self.pulses)) @ state.rho.full()).real
            for t, state in zip(grid, states)
        ]
        gain = cumulative_simpson(current, x=grid, axis=0, initial=0)
        found = {"heat_current": current, "interaction_energy": interaction, "heat": gain, "system_energy": energy}
        return {name: np.array(values)[np.searchsorted(grid, np.round(times, 9))] for name, values in found.items()}
