"""QuTiP's HEOM for Drude baths, with losses and pulses. Nothing here uses the package."""

import numpy as np
import qutip
from qutip.solver.heom import DrudeLorentzPadeBath, HEOMSolver

OPTIONS = {"progress_bar": False, "rtol": 1e-8, "atol": 1e-10, "nsteps": 10**6, "store_ados": True}


class Hierarchy:
    """``baths`` lists (λ, γ, T, operator). A terminator stands for further terms.

    ``pulses`` lists the (V, f) of H, and ``pulsed_collapse`` the (c, f) of Lindblad operators f(t) c.
    """

    def __init__(self, H, baths, collapse=(), pulses=(), terms=3, depth=5, pulsed_collapse=()):
        made = [DrudeLorentzPadeBath(qutip.Qobj(S), lam, gamma, T, terms) for lam, gamma, T, S in baths]
        L = qutip.liouvillian(qutip.Qobj(H), [qutip.Qobj(c) for c in collapse])
        L += sum(bath.terminator()[1] for bath in made)
        driven = [[qutip.liouvillian(qutip.Qobj(V)), f] for V, f in pulses]
        losses = [qutip.lindblad_dissipator(qutip.QobjEvo([qutip.Qobj(c), f])) for c, f in pulsed_collapse]
        self.solver = HEOMSolver(sum(losses, qutip.QobjEvo([L, *driven])), made, depth, options=OPTIONS)

    def _states(self, start, times):
        return np.array([state.full() for state in self.solver.run(start, times).states])

    def rho(self, psi, times):
        """From ``psi`` at the first of the times."""
        return self._states(qutip.ket2dm(qutip.Qobj(psi)), times)

    def correlation(self, psi, a, b, wait, lags):
        """b acts on every member of the hierarchy."""
        waited = self.solver.run(qutip.ket2dm(qutip.Qobj(psi)), [0, wait]).ado_states[-1]
        members = np.array([b @ waited.extract(i).full() for i in range(len(waited.labels))])
        stacked = members.transpose(0, 2, 1)  # QuTiP stacks columns
        return np.einsum("ba,tab->t", a, self._states(stacked, wait + lags))

    def members(self, matrix):
        """The hierarchy (members, d, d) of an uncorrelated start, which may be any matrix."""
        members = np.zeros((len(self.solver.ados.labels), *np.shape(matrix)), complex)
        members[0] = matrix
        return members

    def evolved(self, members, begin, delays):
        """The hierarchy after each delay."""
        times, d = begin + np.union1d(0.0, delays), members.shape[-1]
        if len(times) == 1:
            return members[None]
        states = self.solver.run(members.transpose(0, 2, 1), times).ado_states[-len(delays) :]
        return np.array([state._ado_state.reshape(-1, d, d).transpose(0, 2, 1) for state in states])

    def dynamical_map(self, d, times):
        """Over (time, row, col, row_in, col_in)."""
        images = [self.evolved(self.members(unit), 0, times)[:, 0] for unit in np.eye(d * d).reshape(-1, d, d)]
        return np.stack(images, -1).reshape(len(times), d, d, d, d)

    def multitime(self, members, begin, steps, measured, delays):
        if not steps:
            return np.trace(measured @ members[0])
        (A, side), lags = steps[0], np.atleast_1d(delays[0])
        left, right = A @ members, members @ A
        acted = {"left": left, "right": right, "commutator": left - right, "both": left @ A.conj().T}[side]
        later = zip(self.evolved(acted, begin, lags), begin + lags)
        values = np.array([self.multitime(*each, steps[1:], measured, delays[1:]) for each in later])
        return values.reshape(np.shape(delays[0]) + values.shape[1:])
