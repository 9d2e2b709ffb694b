"""The closed forms for a system whose H and Lindblad operators commute with its coupling operators."""

from itertools import combinations, product

import numpy as np

from tests.audit.oracles import lines, quadrature
from tests.audit.oracles.questions import Oracle, acted
from tests.audit.systems import expectation

ROUNDING = 2e-15  # of a phase, relative to its size


class Dephasing(Oracle):
    """It works in the common eigenbasis, where each element of ρ stays in its sector until an operator acts on it."""

    def __init__(self, system):
        self.system = system
        operators = [system.S, *(S for _, S in system.baths), system.ising / (abs(system.ising).max() or 1)]
        self.basis = np.linalg.eigh(sum(operator / np.pi**i for i, operator in enumerate(operators)))[1]
        self.baths = [(bath, self._diagonal(S).real) for bath, S in system.baths]
        shifts = sum(quadrature.mu(bath) * s**2 for bath, s in self.baths)
        energies = self._diagonal(system.ising + system.bias * system.S).real - shifts
        self.frequencies = energies[:, None] - energies
        self.frequencies[abs(self.frequencies) < 1e-14 * abs(energies).max()] = 0
        self.frequency_error = ROUNDING * abs(energies).max() + quadrature.ACCURACY * abs(shifts[:, None] - shifts)
        self.rates = -1j * self.frequencies
        for c in map(self._diagonal, system.collapse):
            self.rates -= abs(c[:, None] - c) ** 2 / 2 - 1j * (np.outer(c.imag, c.real) - np.outer(c.real, c.imag))

    def _inward(self, operator):
        return self.basis.conj().T @ operator @ self.basis

    def _diagonal(self, operator):
        return np.diag(self._inward(operator))

    def _outward(self, rho, uncertainty):
        return self.basis @ rho @ self.basis.conj().T, abs(self.basis) @ uncertainty @ abs(self.basis).T

    def _differences(self, s):
        xi = s[:, None] - s
        return np.where(abs(xi) < 1e-12, 0, xi)

    def _free(self, start, times):
        """The logarithm of the propagator of each element without q, and its uncertainty."""
        area = self.system.ramp * (times**2 - start**2) / 2
        if self.system.epsilon is not None:
            area = area + [self.system.epsilon.integral(t) - self.system.epsilon.integral(start) for t in times]
        t, xi = (times - start)[:, None, None], self._differences(self._diagonal(self.system.S).real)
        return self.rates * t - 1j * xi * area[:, None, None], self.frequency_error * t * (1 - np.eye(len(xi)))

    def simulate(self, times):
        exponent, error = self._free(0.0, times)
        for bath, s in self.baths:
            q, xi = quadrature.q(bath, times)[:, None, None], self._differences(s)
            exponent = exponent - xi**2 * q.real - 1j * xi * (s[:, None] + s) * q.imag
            error = error + quadrature.ACCURACY * abs(xi * q) * 2 * abs(s).max()
        rho = self._inward(self.system.rho) * np.exp(exponent)
        return self._outward(rho, abs(rho) * error)

    def survivors(self):
        """The factor by which the modulus of each element has fallen at infinite times."""
        factors = 1.0 * (self.rates.real > -1e-25)
        for bath, s in self.baths:
            xi = self._differences(s)
            factors[xi != 0] *= np.exp(-(xi[xi != 0] ** 2) * quadrature.plateau(bath))
        return factors

    def without_beats(self):
        """The start, less the coherences between different energies if any of those would oscillate for ever."""
        if not np.any(self.survivors() * self.rates.imag):
            return self.system.rho
        return self.basis @ (self._inward(self.system.rho) * (self.rates == 0)) @ self.basis.conj().T

    def _steady(self):
        return self._inward(self.system.rho) * self.survivors() * (self.rates == 0)

    def steady_state(self):
        return self._outward(self._steady(), 100 * quadrature.ACCURACY * abs(self._steady()))

    def correlation(self, a, b, wait, times):
        """A path is in the sector (m, n) while it waits, and in (k, n) during the lag. The axes are t, k, m and n."""
        is_steady = wait == "steady"
        start = 0.0 if is_steady else wait
        rho = self._steady() if is_steady else self._inward(self.system.rho)
        waited, waited_error = self._free(0.0, np.array([start]))
        exponent, error = self._free(start, start + times)
        exponent, error = exponent[:, :, None] + waited, error[:, :, None] + waited_error
        for bath, s in self.baths:
            xi = self._differences(s)
            first, jump, last = xi, xi[:, :, None], -xi[:, None, :]
            terms = [(last, jump, jump, times)]
            if not is_steady:
                eta = 0 if bath.is_relaxed else s[:, None] + s
                terms += [(jump, first, eta, [wait]), (last, first, eta, wait + times)]
            for later, earlier_xi, earlier_eta, lags in terms:
                q = quadrature.q(bath, lags)[:, None, None, None]
                term = later * (earlier_xi * q.real + 1j * earlier_eta * q.imag)
                exponent, error = exponent + term, error + quadrature.ACCURACY * abs(term)
        paths = self._inward(b)[:, :, None] * rho * np.exp(exponent)
        a = self._inward(a)
        return expectation(a, paths.sum(axis=2)), expectation(abs(a), (abs(paths) * (error + 1e-8)).sum(axis=2))

    def multitime(self, steps, measured, delays, wait):
        """The sum over all paths. Axis k holds the element of ρ in which a path is after k steps."""
        size, count, is_steady = self.system.size**2, len(steps) + 1, wait == "steady"
        units = np.eye(size).reshape(size, *measured.shape)
        weights = (self._steady() if is_steady else self._inward(self.system.rho)).ravel()
        for operator, side in steps:
            weights = weights[..., None] * acted(self._inward(operator), side, units).reshape(size, size)
        weights = weights * self._inward(measured).T.ravel()

        def along(k, matrix):
            return matrix.reshape(size, *[1] * (count - 1 - k))

        found = []
        for chosen in product(*map(np.atleast_1d, delays)):
            spans = np.array([0.0 if is_steady else wait, *chosen])
            edges = np.cumsum([0, *spans])
            free = [self._free(edges[k], edges[k + 1 : k + 2]) for k in range(count)]
            exponent, error = (sum(along(k, own[part]) for k, own in enumerate(free)) for part in range(2))
            for bath, s in self.baths:
                xi = [0, *(along(k, self._differences(s)) for k in range(count)), 0]
                eta = [along(k, s[:, None] + s) for k in range(count)]
                eta = [eta[0] * bath.is_relaxed, *eta]
                pairs = list(combinations(range(int(is_steady), count + 1), 2))
                for (j, k), q in zip(pairs, quadrature.q(bath, [spans[j:k].sum() for j, k in pairs])):
                    term = (xi[k + 1] - xi[k]) * ((xi[j + 1] - xi[j]) * q.real + 1j * (eta[j + 1] - eta[j]) * q.imag)
                    exponent, error = exponent + term, error + quadrature.ACCURACY * abs(term)
            paths = weights * np.exp(np.where(weights == 0, 0, exponent))
            found.append((paths.sum(), np.sum(abs(paths) * (error + 1e-8))))
        values, errors = np.transpose(found).reshape(2, *map(np.size, delays))
        return values, errors.real

    def moving(self):
        """Which elements change in time."""
        return (self.rates != 0) | np.any([self._differences(s) != 0 for _, s in self.baths], axis=0)

    def _envelopes(self, times):
        """The factor of each moving element after the steady state, without its phase from H."""
        moving = self.moving()
        exponent = np.multiply.outer(self.rates.real[moving], times)
        for bath, s in self.baths:
            exponent = exponent - np.multiply.outer(self._differences(s)[moving] ** 2, quadrature.q(bath, times))
        return np.exp(exponent)

    def lifetimes(self):
        """For each moving element, ∫ |envelope| dt and the time by which it has died out."""
        return np.array([lines.lifetime(abs(envelope) + 1e-300) for envelope in self._envelopes(lines.PROBES)]).T

    def weights(self, a, b):
        """The weight of the line of each moving element."""
        return (self._inward(a).T * (self._inward(b) @ self._steady()))[self.moving()]

    def spectrum(self, a, b, frequencies):
        (lifetimes, ends), weights = self.lifetimes(), self.weights(a, b)
        detunings = frequencies - self.rates.imag[self.moving()][:, None]
        shapes, errors = lines.transform(self._envelopes, ends.max(), [bath for bath, _ in self.baths], detunings)
        errors = errors + 10 * self.frequency_error[self.moving()] * lifetimes**2
        return 2 * (weights @ shapes).real, 2 * abs(weights) @ errors
