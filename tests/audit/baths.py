"""Spectral densities by their formulas, and random baths of every kind. Nothing here uses the package."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gamma as gamma_function

from tests.audit.draws import chance, log_uniform, pick

KINDS = {"ohmic": 5, "drude": 1.5, "underdamped": 1.5, "table": 1, "sum": 1}


@dataclass(frozen=True)
class Ohmic:
    alpha: float
    omega_c: float
    s: float = 1.0
    cutoff: str = "exponential"

    def __call__(self, w):
        x = np.minimum(w / self.omega_c, 1e3)
        cut = {"exponential": np.exp(-x), "gaussian": np.exp(-(x**2)), "sharp": x < 1}[self.cutoff]
        return 2 * np.pi * self.alpha * self.omega_c * x**self.s * cut

    def edges(self):
        """Frequencies between which J is smooth. It is negligible above the last."""
        last = {"exponential": 2 * self.s + 45, "gaussian": self.s**0.5 + 7, "sharp": 1}[self.cutoff]
        return np.linspace(0, last * self.omega_c, 20)[1:]


@dataclass(frozen=True)
class Drude:
    lam: float
    gamma: float
    s = 1.0

    def __call__(self, w):
        return 2 * self.lam * self.gamma * w / (w**2 + self.gamma**2)

    def edges(self):
        return self.gamma * np.array([1, 1e13])


@dataclass(frozen=True)
class Underdamped:
    lam: float
    gamma: float
    omega_0: float
    s = 1.0

    def __call__(self, w):
        detuning = (self.omega_0 - w) * (self.omega_0 + w)
        return self.lam**2 * self.gamma * w / (detuning**2 + (self.gamma * w) ** 2)

    def edges(self):
        offsets = self.gamma / 8 * 1.6 ** np.arange(45)
        offsets = offsets[offsets < 0.7 * self.omega_0]
        return self.omega_0 + np.concatenate([-offsets, [0], offsets, [1e5 * max(self.omega_0, self.gamma)]])


@dataclass(frozen=True, eq=False)
class Table:
    rows: np.ndarray

    @property
    def s(self):
        return 1.0 if self.rows[0, 0] == 0 else np.inf

    def __call__(self, w):
        return np.interp(w, *self.rows.T, left=0, right=0)

    def edges(self):
        return self.rows[self.rows[:, 0] > 0, 0]


@dataclass(frozen=True)
class Bath:
    """J is the sum of the ``parts``."""

    parts: tuple
    temperature: float = 0.0
    is_relaxed: bool = False

    def J(self, w):
        return sum(part(w) for part in self.parts)

    def coth(self, w):
        return 1 / np.tanh(w / (2 * self.temperature)) if self.temperature else np.ones_like(w)

    @property
    def s(self):
        """The exponent of J at low frequencies."""
        return min(part.s for part in self.parts)

    @property
    def has_plateau(self):
        """Whether q2 stays finite at long times."""
        return self.s > (2 if self.temperature else 1)


def _ohmic(rng, strength, frequency):
    s = pick(rng, {1.0: 4, 3.0: 1, log_uniform(rng, 0.2, 5): 4, log_uniform(rng, 0.01, 20): 1})
    cutoff = pick(rng, {"exponential": 3, "gaussian": 1, "sharp": 1})
    weight = {"exponential": gamma_function(s), "gaussian": gamma_function(s / 2) / 2, "sharp": 1}[cutoff]
    return Ohmic(strength / max(weight, 1) if s > 1 else strength, frequency, s, cutoff)


def _table(rng, strength, frequency):
    """A smooth or rough hump from ω = 0, or a band with a gap below it."""
    count = int(log_uniform(rng, 3, 100))
    x = np.linspace(0 if chance(rng, 0.75) else rng.uniform(0.2, 1.5), rng.uniform(3, 8), count)
    roughness = 1 + log_uniform(rng, 1e-3, 0.5) * rng.uniform(-1, 1, count)
    return Table(frequency * np.column_stack([x, 2 * np.pi * strength * x * np.exp(-x) * roughness]))


def random_parts(rng, strength, frequency, narrowest=1e-2, kinds=KINDS):
    """Parts of J around ``frequency``, with μ near 2 × strength × frequency as for an ohmic bath with α = strength.

    ``narrowest`` is the least γ/ω0 of an underdamped line.
    """
    kind, mu = pick(rng, kinds), 2 * strength * frequency
    if kind == "sum":
        single = {name: weight for name, weight in kinds.items() if name != "sum"}
        second = strength * log_uniform(rng, 0.03, 1), frequency * log_uniform(rng, 0.1, 3)
        return random_parts(rng, strength, frequency, narrowest, single) + random_parts(rng, *second, narrowest, single)
    if kind == "drude":
        return (Drude(mu, frequency),)
    if kind == "underdamped":
        return (Underdamped(frequency * np.sqrt(2 * mu), frequency * log_uniform(rng, narrowest, 1.9), frequency),)
    return ((_ohmic if kind == "ohmic" else _table)(rng, strength, frequency),)
