"""Spins, dimers and custom models as matrices, together with their baths. Nothing here uses the package."""

from dataclasses import dataclass, field, replace

import numpy as np

from tests.audit import draws
from tests.audit.oracles import quadrature
from tests.exact import SX, SY, SZ, on_spin, total

SITES = [on_spin(SZ, p, 2) / 2 for p in range(2)]
PAIR_STATES = {"T_plus": [1, 0, 0, 0], "T_zero": [0, 1, 1, 0], "T_minus": [0, 0, 0, 1], "singlet": [0, 1, -1, 0]}


@dataclass(eq=False)
class System:
    """H(t) = ``ising`` + ``tunnelling`` × delta_factor(t) + (bias + ramp t + epsilon(t)) S.

    A custom model has ``ising`` as its constant part and ``tunnelling`` as the part that a pulse may multiply.
    ``energies`` are the keywords of a spin model. ``baths`` lists (bath, operator). ``controls`` lists further
    terms (operator, pulse) of H. The steady state depends on the start only if the system ``may_conserve``.
    """

    kind: str
    energies: dict
    ising: np.ndarray
    tunnelling: np.ndarray
    S: np.ndarray
    observables: dict
    rho: np.ndarray | None = None
    baths: list = field(default_factory=list)
    collapse: list = field(default_factory=list)
    bias: float = 0.0
    ramp: float = 0.0
    epsilon: object = None
    delta_factor: object = None
    controls: list = field(default_factory=list)
    may_conserve: bool = False

    @property
    def size(self):
        return len(self.S)

    @property
    def pulses(self):
        own = [pulse for pulse in (self.epsilon, self.delta_factor) if pulse is not None]
        return own + [pulse for _, pulse in self.controls]

    def H(self, t=0.0):
        factor = 1 if self.delta_factor is None else self.delta_factor(t)
        bias = self.bias + self.ramp * t + (0 if self.epsilon is None else self.epsilon(t))
        return self.ising + factor * self.tunnelling + bias * self.S + sum(f(t) * V for V, f in self.controls)

    def stretches(self, start, times):
        """The intervals between the corners of the pulses, each with those of the rising ``times`` that lie in it."""
        corners = [t for pulse in self.pulses for t in pulse.corners() if start < t < times[-1]]
        edges = [start, *np.unique([*corners, times[-1]])]
        groups = np.split(times, np.searchsorted(times, edges[1:-1], side="right"))
        return zip(edges[:-1], edges[1:], groups)

    def initial_value(self, operator):
        return np.trace(operator @ self.rho).real

    def unshifted(self):
        """The same dynamics with no relaxed bath, which is found by displacing each one to the start's value of S."""
        ising, baths = self.ising, []
        for bath, operator in self.baths:
            value = self.initial_value(operator) if bath.is_relaxed else 0.0
            ising = ising - 2 * quadrature.mu(bath) * value * operator
            baths.append((replace(bath, is_relaxed=False), operator - value * np.eye(self.size)))
        return replace(self, ising=ising, baths=baths)

    def relax(self, rng):
        """Start from an eigenstate of the coupling operators, with each bath in equilibrium with it."""
        generic = sum(operator * np.pi**i for i, (_, operator) in enumerate(self.baths))
        vector = np.linalg.eigh(generic)[1][:, rng.integers(self.size)]
        self.rho = np.outer(vector, vector.conj())
        self.baths = [(replace(bath, is_relaxed=True), operator) for bath, operator in self.baths]

    def variables(self, rho, uncertainty):
        """Every variable of a dataset with its uncertainty, from those of ρ. What rests on a NaN is NaN."""
        uncertainty = np.broadcast_to(uncertainty, rho.shape)
        found = {"rho": (rho, uncertainty)}
        for name, operators in {"population": [np.diag(row) for row in np.eye(self.size)], **self.observables}.items():
            values = np.einsum("pba,...ab->...p", operators, np.nan_to_num(rho)).real
            values[np.einsum("pba,...ab->...p", np.abs(operators), np.isnan(rho)) > 0] = np.nan
            found[name] = values, np.einsum("pba,...ab->...p", np.abs(operators), uncertainty)
        return found


def _paulis(spins):
    return {name: [on_spin(s, p, spins) for p in range(spins)] for name, s in {"sx": SX, "sy": SY, "sz": SZ}.items()}


def spin(delta, **rest):
    return System("spin", {"delta": delta}, np.zeros((2, 2)), delta * SX / 2, SZ / 2, _paulis(1), **rest)


def dimer(delta, delta2, K, **rest):
    observables = _paulis(2) | {"szsz": [np.kron(SZ, SZ)]}
    observables |= {f"p_{name}": [np.outer(v, v) / np.dot(v, v)] for name, v in PAIR_STATES.items()}
    tunnelling = (delta * on_spin(SX, 0, 2) + delta2 * on_spin(SX, 1, 2)) / 2
    energies = {"delta": delta, "delta2": delta2, "K": K}
    return System("dimer", energies, -K * np.kron(SZ, SZ), tunnelling, total(SZ, 2) / 2, observables, **rest)


def custom(rng, H, S, tunnelling=None, **rest):
    """It has one random observable, named ``probe``."""
    tunnelling = np.zeros(H.shape) if tunnelling is None else tunnelling
    return System("custom", {}, H, tunnelling, S, {"probe": [draws.hermitian(rng, len(H))]}, **rest)


def random_system(rng, kinds):
    """A system with a start, perhaps a bias, and tunnelling of order 1."""
    kind = draws.pick(rng, kinds)
    if kind == "spin":
        system = spin(1.0)
    elif kind == "dimer":
        system = dimer(1.0, 1.0 if draws.chance(rng, 0.4) else rng.uniform(0.3, 0.9), draws.signed(rng, 0.02, 2))
    else:
        S = np.diag(rng.uniform(-0.7, 0.7, 3)) if draws.chance(rng, 0.5) else 0.7 * draws.hermitian(rng, 3)
        system = custom(rng, np.diag(rng.uniform(-1, 1, 3)), S, draws.hermitian(rng, 3))
    system.bias = draws.signed(rng, 0.02, 3) if draws.chance(rng, 0.5) else 0.0
    is_level = draws.chance(rng, 0.4)
    system.rho = draws.level(system.size, rng.integers(system.size)) if is_level else draws.state(rng, system.size)
    return system


def expectation(a, states):
    return np.einsum("ba,...ab->...", a, states)
