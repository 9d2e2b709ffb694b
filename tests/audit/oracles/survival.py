"""The Landau-Zener formula, which a bath at T = 0 leaves as it is if it couples through σz.

The level that starts lowest crosses one level for each state of the bath, and their weights add up to 1. The formula
needs all of those crossings to lie where the tunnelling is fully on, and the bath to be at rest before them.
"""

import numpy as np

from tests.audit.oracles import quadrature

MARGIN = 8.5  # in √v, from the outermost crossing to the middle of the switch. It leaves a ripple of exp(−MARGIN²/4)
RIPPLE = 1e-6  # a bound on that, which the tests check against the Schrödinger equation


def weight_above(bath, xi, energies):
    """Chernoff's bound on the chance that a jump of S by ``xi`` leaves more than each of the ``energies`` in the bath.

    The quanta are Poisson distributed. Those above a cut are counted alone, so that the bound holds for a slow tail.
    """
    panels = quadrature.frequency_panels(bath)
    w, counts = panels.nodes.ravel(), xi**2 * (panels.weights * bath.J(panels.nodes) / panels.nodes**2).ravel() / np.pi
    above = np.cumsum(counts[::-1])[::-1] - counts
    bounds = np.ones(len(energies))
    for theta in np.geomspace(0.02, 100, 40):
        generating = np.cumsum(counts * np.expm1(np.minimum(theta * w, 300)))
        trial = above + np.exp(np.minimum(generating - theta * energies[:, None], 0))
        bounds = np.minimum(bounds, trial.min(axis=1))
    return bounds


class Survival:
    """The system's ``delta_factor`` is a ``Window``, and it starts in the level that the bias makes the lowest."""

    def __init__(self, system):
        self.system, self.speed = system, abs(system.ramp)
        ((self.bath, _),) = system.baths
        self.spins = system.size // 2
        self.level = int(np.argmax(np.diag(system.rho)))
        self.exponent = 2 * np.pi * np.sum(system.tunnelling[self.level] ** 2) / self.speed

    def spread(self):
        """How far from zero bias the levels cross when the bath takes up no energy."""
        return (self.spins - 1) * (2 * abs(self.system.energies.get("K", 0)) + quadrature.mu(self.bath))

    def unrest(self):
        """The relative change of the speed near the crossings by the force of a bath that starts unshifted."""
        if self.bath.is_relaxed:
            return 0.0
        panels = quadrature.frequency_panels(self.bath)
        times = np.linspace(self.system.delta_factor.on, self.system.delta_factor.off, 100)
        J = self.bath.J(panels.nodes)
        return self.spins * max(abs(panels.fourier(J, t).imag) for t in times) / (np.pi * self.speed)

    def simulate(self, times):
        reach = self.speed * self.system.delta_factor.off - abs(self.system.bias)
        covered = reach - self.spread() - MARGIN * np.sqrt(self.speed)
        missed = weight_above(self.bath, self.spins, np.array([covered]))[0]
        stay = np.exp(-self.exponent)
        rho = np.full((len(times), *self.system.rho.shape), np.nan)
        if self.spins == 1:
            rho[-1, 1 - self.level, 1 - self.level] = 1 - stay
        rho[-1, self.level, self.level] = stay
        return rho, RIPPLE + 2 * self.exponent * stay * (missed + self.unrest())
