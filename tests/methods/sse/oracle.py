"""One realization in plain double-precision NumPy, step by step as docs/method.md gives it."""

import numpy as np
from scipy.linalg import expm


def realization(system, mu, c, r, bias_integral, h, k, dt):
    """The readouts at every grid point, for given fields."""
    s, d = system.s, len(system.s)
    xi, eta = (s[:, None] - s).ravel(), (s[:, None] + s).ravel()
    energy = system.energy - mu * s**2
    dwell = np.exp(-1j * dt * (energy[:, None] - energy).ravel())
    half, whole = (np.kron(U, U.conj()) for U in (expm(-1j * system.tunnelling * tau) for tau in (dt / 2, dt)))
    out = np.zeros((len(h), d * d), complex)
    for eta0 in np.unique(eta):
        field = h + 1j * bias_integral + 1j * eta0 * r
        rho = half @ (system.rho.ravel() * (eta == eta0)) * np.exp(xi * field[0] + (eta - eta0) * k[0])
        for j in range(1, len(h)):
            rho = rho * dwell
            out[j] += half @ (rho * np.exp(-xi * (field[j] + 1j * c * eta)))
            rho = whole * np.exp((xi[:, None] - xi) * (field[j] + 1j * c * eta) + (eta[:, None] - eta) * k[j]) @ rho
    out = out.reshape(-1, d, d)
    out[0] = system.rho
    return (out + out.conj().transpose(0, 2, 1)) / 2
