"""The golden rule with the Lamb shift, for one weak bath and a system with distinct Bohr frequencies."""

import numpy as np
from scipy.linalg import expm

from tests.audit.baths import Underdamped
from tests.audit.oracles import lines, quadrature
from tests.audit.oracles.questions import Oracle
from tests.audit.systems import expectation

SAFETY = 2  # on the estimates of the neglected orders. The tests check it against the hierarchy
NARROW = 0.2  # of its distance from the nearest Bohr frequency: the width below which a line only shifts the levels


class Davies(Oracle):
    """It works in the eigenbasis of H − μS².

    The diagonal of S dephases through the exact q(t), since that part is not Markovian in a cold or sub-ohmic bath.
    Two estimates stand for what is neglected. ``slip`` is the change of any element by the dressing of the levels and
    by the terms that are not secular. ``rate_error`` is that of any rate or frequency by the fourth order.
    """

    def __init__(self, system):
        self.system = system
        ((self.bath, S),) = system.baths
        self.energies, self.basis = np.linalg.eigh(system.H() - quadrature.mu(self.bath) * S @ S)
        self.rho, coupling = self._inward(system.rho), self._inward(S)
        self.is_off = ~np.eye(system.size, dtype=bool)
        bohr, s = self.energies[:, None] - self.energies, np.diag(coupling).real
        self.xi = s[:, None] - s
        self.eta = s[:, None] + s - 2 * self.bath.is_relaxed * system.initial_value(S)
        self.gap = np.diff(np.sort([0, *bohr[self.is_off]])).min()

        responses, nearby = np.zeros((2, *bohr.shape), complex)
        responses[self.is_off] = [quadrature.response(self.bath, w) for w in bohr[self.is_off]]
        nearby[self.is_off] = [quadrature.response(self.bath, w + 1e-4 * self.gap) for w in bohr[self.is_off]]
        leaving = abs(coupling) ** 2 * responses
        self.master = 2 * (leaving.real.T - np.diag(leaving.real.sum(axis=1)))
        self.rates = -1j * bohr - leaving.sum(axis=1)[:, None] - leaving.sum(axis=1).conj()
        self.relaxation_rate = np.sort(-np.linalg.eigvals(self.master).real)[1]

        self.norm = np.linalg.norm(S, 2) ** 2
        products = np.sqrt(self.norm) * abs(coupling[self.is_off])
        strength = (products * abs(responses[self.is_off])).max()
        slope = (products * abs(nearby - responses)[self.is_off]).max() / (1e-4 * self.gap)
        dressing = (products * abs(quadrature.q(self.bath, np.outer([1, 2], 1 / abs(bohr[self.is_off]))))).max()
        self.slip = SAFETY * (strength / self.gap + slope + dressing)
        self.rate_error = strength * self.slip + 2e-15 * abs(self.energies).max()
        for part in self.bath.parts:
            if isinstance(part, Underdamped) and self.bath.temperature:
                self._add_shot_noise(part, coupling, bohr)

    def _add_shot_noise(self, line, coupling, bohr):
        """Each quantum of a narrow line shifts the levels, and their number changes so slowly that it dephases them.

        This is of fourth order, but grows as n(n + 1)/γ, which the estimates of that order do not allow for.
        """
        omega = np.array(line.omega_0)
        narrowness = line.gamma / abs(abs(bohr) - omega).min()
        if narrowness < NARROW:
            pulls = (abs(coupling) ** 2 * bohr / (bohr**2 - omega**2)).sum(axis=1)
            noise = line(omega) ** 2 * (self.bath.coth(omega) ** 2 - 1) * line.gamma / 4
            dephasing = (pulls[:, None] - pulls) ** 2 * noise
            self.rates -= dephasing
            self.rate_error += narrowness * dephasing.max()

    def _inward(self, operator):
        return self.basis.conj().T @ operator @ self.basis

    def _outward(self, rho, uncertainty):
        return self.basis @ rho @ self.basis.conj().T, abs(self.basis) @ uncertainty @ abs(self.basis).T

    def _slow_noise(self, times):
        """The error of a coherence's logarithm from noise below the Bohr frequencies, which moves them in second order.

        Noise that is constant over a time τ adds a random phase of about q2(τ) / (τ gap) in each such interval.
        """
        spans = np.geomspace(1 / self.gap, max(times.max(), 2 / self.gap), 40)
        phases = 2 * self.norm * abs(quadrature.q(self.bath, spans)) / (spans * self.gap)
        is_past = spans <= 2 * times[:, None]
        alone = (is_past * phases**2 * times[:, None] / spans).max(axis=1)
        with_first_order = (
            (is_past * phases).max(axis=1) * abs(self.xi).max() ** 2 * abs(quadrature.q(self.bath, times))
        )
        return SAFETY * (alone + with_first_order)

    def _evolve(self, start, times, eta):
        q, t = quadrature.q(self.bath, times)[:, None, None], times[:, None, None]
        states = self.is_off * start * np.exp(self.rates * t - self.xi**2 * q.real - 1j * self.xi * eta * q.imag)
        error = abs(states) * np.minimum(2, self.rate_error * t + self._slow_noise(times)[:, None, None])
        states[:, ~self.is_off] = expm(self.master * t) @ np.diag(start)
        error[:, ~self.is_off] = self.rate_error * np.minimum(times, 1 / self.relaxation_rate)[:, None]
        return states, error + self.slip

    def simulate(self, times):
        return self._outward(*self._evolve(self.rho, times, self.eta))

    def _gibbs(self):
        excess = self.energies - self.energies[0]
        weights = np.exp(-excess / self.bath.temperature) if self.bath.temperature else 1.0 * (excess == 0)
        return np.diag(weights / weights.sum())

    def steady_state(self):
        return self._outward(self._gibbs(), np.full(self.rho.shape, self.slip))

    def correlation(self, a, b, wait, times):
        assert wait == "steady"
        states, error = self._evolve(self._inward(b) @ self._gibbs(), times, self.xi)
        return expectation(self._inward(a), states), expectation(abs(self._inward(a)), error) * np.linalg.norm(b, 2)

    def _envelopes(self, times):
        decay = np.multiply.outer(self.rates.real[self.is_off], times)
        return np.exp(decay - np.multiply.outer(self.xi[self.is_off] ** 2, quadrature.q(self.bath, times)))

    def lifetimes(self):
        """For each coherence, ∫ |envelope| dt and the time by which it has died out."""
        return np.array([lines.lifetime(abs(envelope) + 1e-300) for envelope in self._envelopes(lines.PROBES)]).T

    def weights(self, a, b):
        """The weight of the line of each coherence."""
        return (self._inward(a).T * (self._inward(b) @ self._gibbs()))[self.is_off]

    def spectrum(self, a, b, frequencies):
        """It holds near the lines. At ω = 0 it needs a bath whose noise is finite there."""
        (lifetimes, ends), weights = self.lifetimes(), self.weights(a, b)
        detunings = frequencies - self.rates.imag[self.is_off][:, None]
        shapes, errors = lines.transform(self._envelopes, ends.max(), [], detunings)
        drift = self.rate_error + self._slow_noise(2 * lifetimes) / lifetimes
        error = abs(weights) @ (errors[:, None] + 2 * drift[:, None] * abs(shapes) ** 2)

        gibbs, start = np.diag(self._gibbs()), np.diag(self._inward(b) @ self._gibbs())
        regular = self.master - self.relaxation_rate * gibbs[:, None]  # which also damps the stationary mode
        resolvents = np.linalg.inv(1j * frequencies[:, None, None] * np.eye(len(gibbs)) - regular)
        central = resolvents @ (start - gibbs * start.sum()) @ np.diag(self._inward(a))
        height = 1 / abs(1j * frequencies + self.relaxation_rate)
        noise = self.norm * quadrature.q(self.bath, [1 / self.relaxation_rate])[0].real * self.relaxation_rate
        background = SAFETY * noise / self.gap**2 * (abs(frequencies) < self.gap / 2)
        norms = np.linalg.norm(a, 2) * np.linalg.norm(b, 2)
        error += norms * (self.slip * (abs(shapes).sum(axis=0) + height) + self.rate_error * height**2 + background)
        return 2 * (weights @ shapes + central).real, 2 * error
