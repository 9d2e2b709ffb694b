"""Narrow underdamped lines as undamped modes, by exact diagonalization. H may jump, and is otherwise constant."""

from functools import partial, reduce

import numpy as np

from tests.audit.oracles.questions import Oracle, acted, chain, most_growth
from tests.audit.systems import expectation


class Diagonalization(Oracle):
    def __init__(self, system):
        self.system = system.unshifted()
        self.modes = [(part, bath.temperature, S) for bath, S in self.system.baths for part in bath.parts]

    def _displacement(self, part, S):
        """g |S| / ω0, where the line J = π g² δ(ω − ω0) has g² = λ² / 2ω0."""
        return part.lam / np.sqrt(2 * part.omega_0**3) * np.linalg.norm(S, 2)

    def fock_sizes(self, is_fine=True):
        sizes = []
        for part, temperature, S in self.modes:
            thermal, spread = (17, 3.0) if is_fine else (14, 2.5)
            radius = np.sqrt(thermal * temperature / part.omega_0 + spread**2) + 1.1 * spread * self._displacement(
                part, S
            )
            sizes.append(int(radius**2) + 1)
        return sizes

    def _damping(self, times):
        """An estimate from above of what the widths of the lines change by these times.

        A mode loses and gains quanta at the rate γ (2n + 1). That matters in proportion to the square of its
        displacement, or to its part in a resonant exchange. Since 2n + 1 > 2T/ω0, this covers J's low frequencies too.
        """
        total = 0
        for part, temperature, S in self.modes:
            noise = 1 / np.tanh(part.omega_0 / (2 * temperature)) if temperature else 1
            separation = (2 * self._displacement(part, S)) ** 2
            exchange = np.minimum(noise, noise * separation * (part.omega_0 * times) ** 2)
            total = total + part.gamma * (times + 1 / part.omega_0) * (noise * separation + exchange)
        return total

    def _embedded(self, sizes):
        """The Hamiltonian of the modes with their coupling, and their thermal state."""
        H, thermal = 0, []
        for i, ((part, temperature, S), size) in enumerate(zip(self.modes, sizes)):
            before, after, n = np.eye(int(np.prod(sizes[:i]))), np.eye(int(np.prod(sizes[i + 1 :]))), np.arange(size)
            position = np.diag(np.sqrt(n[1:]), 1) + np.diag(np.sqrt(n[1:]), -1)
            H = H + reduce(np.kron, [np.eye(len(S)), before, np.diag(part.omega_0 * n), after])
            H = H + reduce(np.kron, [S, before, part.lam / np.sqrt(2 * part.omega_0) * position, after])
            weights = np.exp(-n * part.omega_0 / temperature) if temperature else 1.0 * (n == 0)
            thermal.append(weights / weights.sum())
        return H, np.diag(reduce(np.kron, thermal))

    def _reduced(self, steps, delays, wait, is_fine):
        """The trace over the modes of what the steps make of ρ(wait), after each of the delays."""
        of_modes, thermal = self._embedded(self.fock_sizes(is_fine))
        identity, size, solved = np.eye(len(thermal)), self.system.size, {}

        def evolve(state, start, outputs, is_read):
            found = []
            for left, right, inside in self.system.stretches(start, outputs):
                H = self.system.H((left + right) / 2)
                if H.tobytes() not in solved:
                    solved[H.tobytes()] = np.linalg.eigh(np.kron(H, identity) + of_modes)
                energies, vectors = solved[H.tobytes()]
                state = vectors.conj().T @ state @ vectors
                if is_read and len(inside):
                    phases, blocks = np.exp(-1j * np.outer(inside - left, energies)), np.split(vectors, size)
                    overlaps = (row.T @ column.conj() for row in blocks for column in blocks)
                    found.append([(phases @ (state * overlap) * phases.conj()).sum(axis=1) for overlap in overlaps])
                if not (is_read and right == outputs[-1]):
                    turned = vectors * np.exp(-1j * energies * (right - left))
                    state = turned @ state @ turned.conj().T
            return np.concatenate(found, axis=1).T.reshape(-1, size, size) if is_read else state

        def act(operator, side, state):
            return acted(np.kron(operator, identity), side, state)

        def states(state, start, outputs):
            return (evolve(state, start, np.array([t]), False) for t in outputs)

        state = np.kron(self.system.rho, thermal)
        state = evolve(state, 0.0, np.array([wait]), False) if wait else state
        return chain(state, wait, steps, delays, act, states, partial(evolve, is_read=True))

    def _checked(self, b, wait, times):
        fine, coarse = (self._reduced([(b, "left")], [times], wait, is_fine) for is_fine in (True, False))
        return fine, 2 * abs(fine - coarse).max() + np.linalg.norm(b, 2) * self._damping(wait + times)

    def simulate(self, times):
        rho, uncertainty = self._checked(np.eye(self.system.size), 0.0, times)
        return rho, uncertainty[:, None, None]

    def multitime(self, steps, measured, delays, wait):
        fine, coarse = (expectation(measured, self._reduced(steps, delays, wait, is_fine)) for is_fine in (True, False))
        ends = wait + reduce(np.add.outer, map(np.atleast_1d, delays))
        return fine, 2 * abs(fine - coarse).max() + most_growth(steps, measured) * self._damping(ends)

    def correlation(self, a, b, wait, times):
        states, uncertainty = self._checked(b, wait, times)
        return expectation(a, states), np.linalg.norm(a, "nuc") * uncertainty
