"""Lindblad's equation in decimal arithmetic of 100 digits, which no spread of the rates can exhaust.

H may jump, and is otherwise constant. A matrix X is held as M = [(1 − i) X + (1 + i) Xᵀ] / 2. That is real where X is
Hermitian, so the generator is real.
"""

from decimal import Context, Decimal, localcontext

import numpy as np

from tests.audit.oracles.questions import Oracle, acted, chain, most_growth
from tests.audit.systems import expectation

DIGITS = Context(prec=100)
SHORTEST, LONGEST = -60, 72  # the powers of two between which the propagators are kept
ROUNDING = 2e-15  # of H, when it is converted to the unit of the run

exact = np.vectorize(lambda x: Decimal(float(x)), otypes=[object])


def _generator(H, collapse):
    size = len(H)
    one, real, imag = exact(np.eye(size)), exact(H.imag), -exact(H.real)  # the parts of −iH − Σ c†c / 2
    jumps_real = jumps_imag = 0
    for c in collapse:
        x, y = exact(c.real), exact(c.imag)
        real, imag = real - (x.T @ x + y.T @ y) / 2, imag - (x.T @ y - y.T @ x) / 2
        jumps_real, jumps_imag = jumps_real + np.kron(x, x) + np.kron(y, y), jumps_imag + np.kron(y, x) - np.kron(x, y)
    real = np.kron(real, one) + np.kron(one, real) + jumps_real
    imag = np.kron(imag, one) - np.kron(one, imag) + jumps_imag
    return real + imag[:, np.arange(size**2).reshape(size, size).T.ravel()]


def _packed(X):
    M = (((1 - 1j) * X + (1 + 1j) * X.T) / 2).ravel()
    return exact(np.column_stack([M.real, M.imag]))


def _unpacked(columns):
    M = (columns.astype(float) @ [1, 1j]).reshape(round(len(columns) ** 0.5), -1)
    return ((1 + 1j) * M + (1 - 1j) * M.T) / 2


def _solve(matrix, vector):
    """Gauss-Jordan elimination with partial pivoting."""
    rows = np.column_stack([matrix, vector])
    for i in range(len(rows)):
        pivot = i + np.argmax(abs(rows[i:, i]))
        rows[[i, pivot]] = rows[[pivot, i]]
        row = rows[i, i:] / rows[i, i]
        rows[:, i:] -= np.outer(rows[:, i], row)
        rows[i, i:] = row
    return rows[:, -1]


class Propagator:
    """exp(Lt) as a product over the binary digits of t."""

    def __init__(self, H, collapse):
        self.generator = _generator((H + H.conj().T) / 2, collapse)
        step = self.generator * Decimal(2) ** SHORTEST
        self.powers = [exact(np.eye(len(step))) + step + step @ step / 2]

    def apply(self, columns, t):
        count = int(t * 2.0**-SHORTEST)
        while len(self.powers) < count.bit_length():
            self.powers.append(self.powers[-1] @ self.powers[-1])
        for digit in range(count.bit_length()):
            if count >> digit & 1:
                columns = self.powers[digit] @ columns
        return columns


class MasterEquation(Oracle):
    def __init__(self, system):
        self.system, self.propagators = system, {}

    def started(self, rho):
        other = super().started(rho)
        other.propagators = self.propagators
        return other

    def _propagator(self, t=0.0):
        H = self.system.H(t)
        if H.tobytes() not in self.propagators:
            self.propagators[H.tobytes()] = Propagator(H, self.system.collapse)
        return self.propagators[H.tobytes()]

    def _evolve(self, X, start, times):
        found, columns = [], _packed(X)
        with localcontext(DIGITS):
            for left, right, inside in self.system.stretches(start, times):
                propagator = self._propagator((left + right) / 2)
                found += [_unpacked(propagator.apply(columns, t - left)) for t in inside]
                columns = propagator.apply(columns, right - left)
        return np.array(found)

    def eigenvalues(self):
        """Those of the generator, in double precision only."""
        with localcontext(DIGITS):
            return np.linalg.eigvals(self._propagator().generator.astype(float))

    def _rounding(self, times):
        """The phase that the rounding of H adds, as far as any oscillation is left to show it."""
        rates = self.eigenvalues()
        rates = rates.real[abs(rates.imag) > 1e-13] if not self.system.pulses else np.zeros(1)
        left = np.exp(np.minimum(rates + 1e-13, 0).max(initial=-1.0) * times / 2)
        return ROUNDING * (10 + np.linalg.norm(self.system.H(times[-1]), 2) * times * left)

    def simulate(self, times):
        return self._evolve(self.system.rho, 0.0, times), self._rounding(times)[:, None, None]

    def steady_state(self):
        late, later = self._evolve(self.system.rho, 0.0, 2.0**LONGEST * np.array([0.625, 1]))
        return later, 10 * ROUNDING + 2 * abs(later - late).max()

    def _waited(self, wait):
        """The state, its uncertainty and the time."""
        if wait == "steady":
            return *self.steady_state(), 0.0
        (rho,), error = self.simulate(np.array([wait]))
        return rho, error, wait

    def multitime(self, steps, measured, delays, wait):
        rho, error, wait = self._waited(wait)
        found = expectation(measured, chain(rho, wait, steps, delays, acted, self._evolve, self._evolve))
        # Each delay is added to the time before it, which rounds it.
        rounded = ROUNDING * (wait + sum(map(np.max, delays[:-1]))) * abs(self.eigenvalues()).max()
        error = np.max(error) + rounded + sum(self._rounding(np.atleast_1d(delay)).max() for delay in delays)
        return found, error * most_growth(steps, measured)

    def correlation(self, a, b, wait, times):
        rho, error, wait = self._waited(wait)
        states = self._evolve(b @ rho, wait, wait + times)
        # The sum of the wait and a lag is rounded too.
        error = np.max(error) + self._rounding(times) + ROUNDING * wait * abs(self.eigenvalues()).max()
        return expectation(a, states), error * abs(a).sum() * np.linalg.norm(b, 2)

    def spectrum(self, a, b, frequencies):
        rho, error = self.steady_state()
        found = []
        with localcontext(DIGITS):
            propagator, start = self._propagator(), _packed(b @ rho)
            start = (start - propagator.apply(start, 2.0**LONGEST)).T.ravel()
            one = exact(np.eye(len(propagator.generator)))
            damped = one * Decimal("1e-35") - propagator.generator  # which makes it regular at ω = 0
            for omega in exact(frequencies):
                solved = _solve(np.block([[damped, -omega * one], [omega * one, damped]]), start)
                found.append(_unpacked(solved.reshape(2, -1).T))
        found, rates = np.array(found), self.eigenvalues()
        rates = rates[abs(rates) > 1e-15]
        resolvent = 1 / np.maximum(abs(1j * frequencies[:, None] - rates).min(axis=1), 1e-15)
        moved = ROUNDING * np.linalg.norm(self.system.H(), 2) * abs(found).max(axis=(1, 2))
        return 2 * expectation(a, found).real, 2 * abs(a).sum() * resolvent * (error + moved)
