"""The questions that follow from an oracle's ρ(t), its correlations of several times, or its spectrum."""

from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from tests.audit.pulses import Rows


def acted(operator, side, states):
    """What a step of a correlation makes of each matrix."""
    if side == "commutator":
        return operator @ states - states @ operator
    if side == "both":
        return operator @ states @ operator.conj().T
    return operator @ states if side == "left" else states @ operator


def most_growth(steps, measured):
    """A bound on the factor by which the steps and the measurement enlarge an error of the state."""
    norms = [(np.linalg.norm(operator, 2), side) for operator, side in steps]
    return abs(measured).sum() * np.prod([{"commutator": 2 * x, "both": x**2}.get(side, x) for x, side in norms])


def chain(state, start, steps, delays, act, evolve, read):
    """The reduced matrices after all steps, with an axis for each delay.

    ``evolve(state, start, times)`` gives the whole states at these times, and ``read`` gives the reduced ones.
    """
    state, times = act(*steps[0], state), start + np.atleast_1d(delays[0])
    if len(steps) == 1:
        return read(state, start, times)
    later = zip(evolve(state, start, times), times)
    return np.array([chain(state, t, steps[1:], delays[1:], act, evolve, read) for state, t in later])


class Oracle:
    """Each answer comes with its uncertainty."""

    def started(self, rho):
        return type(self)(replace(self.system, rho=rho))

    def dynamical_map(self, times, levels=None):
        """The images of the matrices |i⟩⟨j|. Those that are not among the ``levels`` are left at zero."""
        one = np.eye(self.system.size)
        shape = (len(times), *[len(one)] * 4)
        found, errors = np.zeros(shape, complex), np.zeros(shape)
        for i, j in combinations_with_replacement(levels or range(len(one)), 2):
            found[..., i, j], errors[..., i, j] = self.started(np.outer(one[i], one[j]) + 0j).simulate(times)
            found[..., j, i], errors[..., j, i] = (
                found[..., i, j].conj().swapaxes(1, 2),
                errors[..., i, j].swapaxes(1, 2),
            )
        return found, errors

    def g2(self, a, times, wait):
        number, unchanged = a.conj().T @ a, [(np.eye(len(a)), "left")]
        pairs, error = self.multitime([(a, "both")], number, [times], wait)
        singles, single_error = self.multitime(unchanged, number, [np.union1d(0, times)], wait)
        singles, relative = singles.real, single_error / abs(singles)
        product = singles[0] * singles[-len(times) :]
        return pairs.real / product, (error + abs(pairs) * (relative[0] + relative[-len(times) :])) / abs(product)

    def absorption(self, dipole, frequencies):
        absorbed, first = self.spectrum(dipole.conj().T, dipole, -frequencies)
        emitted, second = self.spectrum(dipole, dipole.conj().T, frequencies)
        return absorbed - emitted, first + second

    def fidelity(self, controls, amplitudes, duration, target=None, gate=None, subspace=None):
        """The variables of ``optimize`` for this pulse."""
        edges = np.repeat(np.linspace(0, duration, amplitudes.shape[1] + 1), 2)[1:-1]
        pulses = [Rows(np.column_stack([edges, np.repeat(row, 2)])) for row in amplitudes]
        driven, end = type(self)(replace(self.system, controls=list(zip(controls, pulses)))), np.array([duration])
        if gate is None:
            (values, errors), weights = driven.simulate(end), {"fidelity": np.outer(target.conj(), target)}
        else:
            k, levels = len(gate), subspace or list(range(len(gate)))
            into, (values, errors) = np.eye(self.system.size)[:, levels], driven.dynamical_map(end, levels)
            inside, U = into @ into.T, into @ gate @ into.T
            kept, overlap = np.einsum("ab,ij->abij", inside, inside), np.einsum("ai,bj->abij", U.conj(), U)
            weights = {"fidelity": (overlap + kept) / (k * (k + 1))}
            if k < len(inside):
                weights["leakage"] = np.einsum("ab,ij->abij", np.eye(len(inside)) - inside, inside) / k
        return {name: (np.sum(w * values).real, np.sum(abs(w) * errors)) for name, w in weights.items()}
