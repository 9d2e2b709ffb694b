"""The hierarchical equations of motion for warm Drude and underdamped baths, at two settings.

The poles of the Bose function are fast and weak, so a member of the hierarchy holds at most two of them. That makes it
much smaller than QuTiP's, against which the tests check it.
"""

from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse
from scipy.integrate import BDF, solve_ivp
from scipy.linalg import eigvalsh_tridiagonal, expm
from scipy.sparse.linalg import splu

from tests.audit.baths import Drude
from tests.audit.oracles.questions import Oracle, acted, chain
from tests.audit.pulses import Cosine
from tests.audit.systems import expectation

LONG = 1e7  # a time after which the drawn systems are at rest


def pade(count):
    """ξ and η of coth(x/2) ≈ 2/x + Σ 4ηx / (x² + ξ²), which is the [N − 1/N] Padé approximant."""

    def roots(first, size):
        odd = first + 2 * np.arange(size)
        return 2 / eigvalsh_tridiagonal(np.zeros(size), 1 / np.sqrt(odd[1:] * odd[:-1]))[::-1][: size // 2]

    xi, zeta = roots(3, 2 * count), roots(5, 2 * count - 1)
    eta = [np.prod(zeta**2 - x**2) / np.prod(np.delete(xi, j) ** 2 - x**2) for j, x in enumerate(xi)]
    return xi, count * (2 * count + 3) / 2 * np.array(eta)


def exponents(bath, count):
    """Rows of (ν, c, c') from the poles of J and from those of coth. C = Σ c exp(−νt), and its conjugate has c'."""
    (xi, eta), T, of_density = pade(count), bath.temperature, []
    for part in bath.parts:
        if isinstance(part, Drude):
            poles = [(-1j * part.gamma, part.lam * part.gamma)]
        else:
            shifted = np.sqrt(part.omega_0**2 - part.gamma**2 / 4)
            poles = [(w - 0.5j * part.gamma, 0.25j * part.lam**2 / w) for w in (shifted, -shifted)]
        for pole, residue in poles:
            coth = 2 * T / pole + np.sum(4 * eta * T * pole / (pole**2 + (xi * T) ** 2))
            of_density.append((1j * pole, -1j * residue * (coth + 1), -1j * residue * (coth - 1)))
    weights = -2j * eta * T * bath.J(-1j * xi * T)
    return of_density, list(zip(xi * T, weights, weights))


def _sides(operator):
    """The superoperators that multiply from the left and from the right."""
    one = np.eye(len(operator))
    return np.kron(operator, one), np.kron(one, operator.T)


def _commutator(operator):
    return -1j * np.subtract(*_sides(operator))


def _factorized(matrix, pivoting=0.0):
    """The hierarchy's pattern is symmetric, and this order fills it in far less than SciPy's default."""
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=pivoting, options={"SymmetricMode": True})


def _settled(state, earlier):
    """NaN unless it has come to rest. Rounding may have changed its norm."""
    overlap = np.vdot(state, earlier) / np.vdot(state, state)
    return state if abs(overlap * state - earlier).max() < 1e-7 * abs(earlier).max() else np.nan * state


def _limit(generator, state):
    """The state at infinite times, by implicit Euler steps that are very long. They keep whatever is conserved."""
    step = _factorized(sparse.identity(len(state)) - LONG * generator, 0.01)
    for _ in range(30):
        earlier, state = state, step.solve(state)
    return _settled(state, earlier)


class SparseBDF(BDF):
    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.lu = _factorized


class Hierarchy:
    def __init__(self, system, is_fine):
        self.system, self.accuracy = system, 1e-8 if is_fine else 1e-7
        slow, fast = [], []
        for bath, S in system.baths:
            has_drude = any(isinstance(part, Drude) for part in bath.parts)
            counts = (2, 3) if len(system.baths) > 1 else (4, 7) if has_drude else (3, 4)
            of_density, of_coth = exponents(bath, counts[is_fine])
            slow += [(*row, S) for row in of_density]
            fast += [(*row, S) for row in of_coth]
        load = sum(np.ptp(np.linalg.eigvalsh(S)) ** 2 * abs(c) / abs(nu) / nu.real for nu, c, _, S in slow)
        depth = int(3 + 4 * np.sqrt(load) + load) + 2 * is_fine
        self.terms, self.depth, self.slow = slow + fast, depth, len(slow)
        self.most_fast = 1 + is_fine

    def members(self):
        """Each is a sorted tuple of the exponents that it holds. A fast one counts twice towards the depth."""
        slow, fast = range(self.slow), range(self.slow, len(self.terms))
        return [
            first + second
            for count in range(self.most_fast + 1)
            for second in combinations_with_replacement(fast, count)
            for level in range(self.depth - 2 * count + 1)
            for first in combinations_with_replacement(slow, level)
        ]

    def build(self):
        members, system = self.members(), self.system
        index, self.block = {member: i for i, member in enumerate(members)}, system.size**2
        each = sparse.identity(len(members))
        own = _commutator(system.ising + system.bias * system.S)
        for c in system.collapse:
            own = own + np.kron(c, c.conj()) - np.add(*_sides(c.conj().T @ c)) / 2
        decay = [sum(self.terms[k][0] for k in member) + 0j for member in members]
        L = sparse.kron(each, own) - sparse.kron(sparse.diags(decay), np.eye(self.block))
        for k, (_, c, conjugate, S) in enumerate(self.terms):
            upper = [member for member in members if k in member]
            lower = [index[member[: member.index(k)] + member[member.index(k) + 1 :]] for member in upper]
            roots = np.sqrt([member.count(k) for member in upper])
            link = sparse.coo_matrix((roots, (lower, [index[member] for member in upper])), each.shape)
            (left, right), scale = _sides(S), np.sqrt(max(abs(c), abs(conjugate)))
            L = L + sparse.kron(link, scale * _commutator(S))
            L = L + sparse.kron(link.T, -1j * (c * left - conjugate * right) / scale)
        self.constant = L.tocsc()
        self.tunnelling, self.bias = (sparse.kron(each, _commutator(V), "csc") for V in (system.tunnelling, system.S))
        self.controls = [(sparse.kron(each, _commutator(V), "csc"), pulse) for V, pulse in system.controls]
        for matrix in (self.constant, self.tunnelling, self.bias):
            matrix.eliminate_zeros()
        return self

    def _coefficients(self, t):
        factor, epsilon = self.system.delta_factor, self.system.epsilon
        return 1.0 if factor is None else factor(t), 0.0 if epsilon is None else epsilon(t)

    def generator(self, t=0.0):
        factor, epsilon = self._coefficients(t)
        return self.constant + factor * self.tunnelling + epsilon * self.bias + sum(f(t) * V for V, f in self.controls)

    def _evolve(self, state, start, times):
        if np.isnan(state).any():
            return np.tile(state, (len(times), 1))
        found = []
        for left, right, inside in self.system.stretches(start, times):
            if right == left:
                found += [state] * len(inside)
                continue

            def within(t, left=left, right=right):
                return left + min(max(t, 1e-9 * (right - left)), (1 - 1e-9) * (right - left))

            def slope(t, y):
                factor, epsilon = self._coefficients(within(t))
                driven = (epsilon and epsilon * (self.bias @ y)) + sum(f(within(t)) * (V @ y) for V, f in self.controls)
                return self.constant @ y + factor * (self.tunnelling @ y) + driven

            options = {"jac": lambda t, _: self.generator(within(t)), "rtol": self.accuracy, "atol": self.accuracy / 30}
            outputs = np.union1d(inside - left, [right - left])
            states = solve_ivp(slope, (0, right - left), state, SparseBDF, outputs, **options).y.T
            found, state = found + list(states[np.searchsorted(outputs, inside - left)]), states[-1]
        return np.array(found)

    def reduced(self, states):
        return states[..., : self.block].reshape(*states.shape[:-1], self.system.size, self.system.size)

    def padded(self, rho):
        return np.pad(rho.astype(complex).ravel(), (0, self.constant.shape[0] - self.block))

    def _resolve(self, omega, vector):
        """(iω − L)⁻¹ of a traceless vector. The trace is added to the first row, which makes it regular at ω = 0."""
        diagonal = np.arange(0, self.block, self.system.size + 1)
        trace = sparse.csc_matrix((np.ones(len(diagonal)), (0 * diagonal, diagonal)), self.constant.shape)
        matrix = 1j * omega * sparse.identity(len(vector)) - self.generator() + trace
        return _factorized(matrix, 0.01).solve(vector)

    def _normalized(self, state):
        return state * (1 / self.reduced(state).trace().real)

    def _steady(self):
        if self.system.may_conserve:
            return self._normalized(_limit(self.generator(), self.padded(self.system.rho)))
        return self._resolve(0.0, np.eye(1, self.constant.shape[0], dtype=complex)[0])

    def _acted(self, b, side, state):
        return acted(b, side, state.reshape(-1, *b.shape)).ravel()

    def _read(self, state, start, times):
        return self.reduced(self._evolve(state, start, times))

    def simulate(self, times):
        return self.reduced(self._evolve(self.padded(self.system.rho), 0.0, times))

    def steady_state(self):
        return self.reduced(self._steady())

    def _under_cosine(self, pulse, times):
        """The periodic state as a Fourier series, whose coefficients have a constant generator."""
        quarter = self.generator(np.pi / 2 / pulse.frequency)
        reach = np.ptp(np.linalg.eigvalsh(self.system.H() - self.system.H(np.pi / 2 / pulse.frequency)))
        most = int(1.5 * reach / pulse.frequency) + 4 + 2 * self.most_fast
        orders, one = np.arange(-most, most + 1), sparse.identity(quarter.shape[0])
        neighbours = sparse.eye(len(orders), k=1) + sparse.eye(len(orders), k=-1)
        L = sparse.kron(sparse.identity(len(orders)), quarter) + sparse.kron(neighbours, self.generator() - quarter) / 2
        L = L - sparse.kron(sparse.diags(1j * pulse.frequency * orders), one)
        series = _limit(L, np.kron(orders == 0, self.padded(self.system.rho))).reshape(len(orders), -1)
        rho = self.reduced(np.exp(1j * pulse.frequency * np.outer(times, orders)) @ series)
        return rho * (1 / rho[0].trace().real)

    def periodic_state(self, times):
        """The one pulse is a cosine, or is constant between its corners. Then the map of a period is squared."""
        (pulse,) = self.system.pulses
        if isinstance(pulse, Cosine):
            return self._under_cosine(pulse, times)
        cycle, state = np.eye(self.constant.shape[0]), self.padded(self.system.rho)
        for left, right, _ in self.system.stretches(0.0, times):
            cycle = expm(self.generator((left + right) / 2).toarray() * (right - left)) @ cycle
        for _ in range(int(np.log2(LONG / times[-1])) + 2):
            earlier, state, cycle = state, cycle @ state, cycle @ cycle
        return self._read(self._normalized(_settled(state, earlier)), 0.0, times)

    def multitime(self, steps, measured, delays, wait):
        if wait == "steady":
            state, wait = self._steady(), 0.0
        else:
            (state,) = self._evolve(self.padded(self.system.rho), 0.0, np.array([wait]))
        return expectation(measured, chain(state, wait, steps, delays, self._acted, self._evolve, self._read))

    def correlation(self, a, b, wait, times):
        return self.multitime([(b, "left")], a, [times], wait)

    def spectrum_2d(self, up, omega_1, omega_3, waiting):
        """The rephasing and the nonrephasing spectrum, over waiting, ω₁ and ω₃."""
        steady, down, found = self._steady(), up.conj().T, []
        for sign, first, second in [(1, down, up), (-1, up, down)]:
            excited = [self._resolve(sign * w, self._acted(first, "commutator", steady)) for w in omega_1]
            waited = [self._evolve(self._acted(second, "commutator", state), 0.0, waiting) for state in excited]
            found.append([[self._acted(up, "commutator", state) for state in row] for row in zip(*waited)])
        columns = np.reshape(found, (-1, len(steady))).T
        signals = [expectation(down, self.reduced(self._resolve(-w, columns).T)) for w in omega_3]
        return np.transpose(signals).reshape(2, len(waiting), len(omega_1), len(omega_3))

    def spectrum(self, a, b, frequencies):
        steady = self._steady()
        start = self._acted(b, "left", steady) - steady * expectation(b, self.reduced(steady))
        return 2 * expectation(a, self.reduced(np.array([self._resolve(w, start) for w in frequencies]))).real


UNSETTLED = 0.05


class Heom(Oracle):
    """Its uncertainty is the largest difference between the two settings."""

    def __init__(self, system):
        self.system = system.unshifted()

    def _checked(self, question, *arguments):
        settings = (Hierarchy(self.system, is_fine).build() for is_fine in (True, False))
        fine, coarse = (getattr(hierarchy, question)(*arguments) for hierarchy in settings)
        change, size = abs(fine - coarse).max(), min(abs(fine).max(), abs(coarse).max())
        if not change <= UNSETTLED * size:  # then their difference is no measure of the error, and the truth is unknown
            fine = np.full_like(fine, np.nan)
        return fine, change + 3e-7 * size

    def simulate(self, times):
        return self._checked("simulate", times)

    def steady_state(self, period=None, points=101):
        if period is None:
            return self._checked("steady_state")
        return self._checked("periodic_state", np.linspace(0, period, points))

    def multitime(self, steps, measured, delays, wait):
        return self._checked("multitime", steps, measured, delays, wait)

    def spectrum_2d(self, dipole, omega_1, omega_3=None, waiting=0.0):
        if np.allclose(dipole, dipole.conj().T):
            energies, basis = np.linalg.eigh(self.system.H())
            rises = energies[:, None] - energies > 1e-9
            dipole = basis @ (basis.conj().T @ dipole @ basis * rises) @ basis.conj().T
        omega_3 = omega_1 if omega_3 is None else omega_3
        return self._checked("spectrum_2d", dipole, omega_1, omega_3, np.atleast_1d(waiting))

    def correlation(self, a, b, wait, times):
        return self._checked("correlation", a, b, wait, times)

    def spectrum(self, a, b, frequencies):
        return self._checked("spectrum", a, b, frequencies)
