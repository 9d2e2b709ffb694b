"""Answers from closed forms and independent solvers. Nothing here uses the package."""

import re
from functools import reduce
from pathlib import Path

import numpy as np
from scipy.integrate import quad, solve_ivp
from scipy.special import loggamma

REFERENCE = Path(__file__).parent / "reference"
SX, SY, SZ = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])


def on_spin(operator, p, spins):
    return reduce(np.kron, [operator if i == p else np.eye(2) for i in range(spins)])


def total(operator, spins):
    return sum(on_spin(operator, p, spins) for p in range(spins))


def reference_table(name):
    """Times, density matrices and their uncertainty."""
    path = REFERENCE / f"{name}.csv"
    table = np.loadtxt(path, delimiter=",")
    entries = table[:, 1::2] + 1j * table[:, 2::2]
    size = int(np.sqrt(2 * entries.shape[1]))
    upper = np.zeros((len(table), size, size), complex)
    upper[:, *np.triu_indices(size)] = entries
    rho = upper + np.triu(upper, 1).conj().transpose(0, 2, 1)
    return table[:, 0], rho, float(re.search(r"uncertainty: (\S+)", path.read_text())[1])


def fine_table(name):
    """Times, populations and the change at HEOM's last refinement, which is an estimate of their error."""
    path = REFERENCE / "fine" / f"{name}.csv"
    table = np.loadtxt(path, delimiter=",")
    return table[:, 0], table[:, 1:], float(re.search(r"uncertainty: (\S+)", path.read_text())[1])


def share_of_allowance(ds, name):
    """The worst error over 4.5 standard errors, the table's uncertainty and 0.002 (0.01 off the diagonal)."""
    times, rho, uncertainty = reference_table(name)
    np.testing.assert_allclose(ds.time, times, atol=1e-6)
    allowed = 4.5 * ds.rho_stderr.values + uncertainty + np.where(np.eye(rho.shape[1]), 0.002, 0.01)
    return (abs(ds.rho.values - rho) / allowed).max()


def ohmic_q(t, alpha, omega_c, temperature=0.0):
    """q2 + i q1."""
    z = 1 + temperature / omega_c + 0j
    return (
        2 * alpha * np.log(1 + 1j * omega_c * t) + 4 * alpha * (loggamma(z) - loggamma(z + 1j * temperature * t)).real
    )


def dephased(rho, s, t, q, mu):
    """ρ(t) without tunnelling, bias or Ising coupling."""
    xi, eta, t, q = s[:, None] - s, s[:, None] + s, t[:, None, None], q[:, None, None]
    return rho * np.exp(-(xi**2) * q.real - 1j * xi * eta * (q.imag - mu * t))


def schroedinger(hamiltonian, psi, times, max_step=np.inf):
    """ρ(t) under ``hamiltonian(t, psi)``."""
    solution = solve_ivp(
        lambda t, y: -1j * hamiltonian(t, y) @ y,
        (0, times[-1]),
        np.asarray(psi, complex),
        "DOP853",
        times,
        rtol=1e-11,
        atol=1e-12,
        max_step=max_step,
    )
    return np.einsum("at,bt->tab", solution.y, solution.y.conj())


def sliced_thermal_spin(delta, bias, beta, alpha, omega_c, s, slices):
    """⟨σx⟩, ⟨σz⟩ and ⟨m²⟩ in a bath with a sharp cutoff, summed over every path on slices of imaginary time.

    The error is a series in 1 / slices².
    """
    width = beta / slices

    def bond(k):
        """The bath's kernel, integrated over two slices that are k apart. The quadrature supplies ω^(s − 1)."""

        def smooth(w):
            w = max(w, 1e-12 / beta)
            return np.cosh(w * (beta / 2 - k * width)) / np.sinh(w * beta / 2) * 4 * np.sinh(w * width / 2) ** 2 / w

        return 2 * alpha * omega_c ** (1 - s) * quad(smooth, 0, omega_c, weight="alg", wvar=(s - 1, 0))[0]

    paths = 1 - 2 * (np.arange(2**slices)[:, None] >> np.arange(slices) & 1)
    overlaps = [(paths * np.roll(paths, k, axis=1)).sum(axis=1) for k in range(slices)]
    m, flips, angle = paths.mean(axis=1), (slices - overlaps[1]) / 2, width * delta / 2
    exponent = sum(bond(k) * overlaps[k] for k in range(1, slices)) / 8 - beta * bias * m / 2
    weights = np.tanh(angle) ** flips * np.exp(exponent)
    sx = -np.tanh(angle) - 2 * flips / (slices * np.sinh(2 * angle))
    return np.array([sx, m, m**2]) @ weights / weights.sum()


def assert_agrees(ds, name, expected, slack=0.0):
    """Within 4.5 standard errors and the reported error of the step."""
    allowed = 4.5 * ds[f"{name}_stderr"].values + float(ds[f"{name}_systematic"]) + slack
    worst = (abs(ds[name].values - expected) - allowed).max()
    assert worst <= 0, f"{name} is {worst:.3g} outside its error bars"
