"""Functions of time that drive a system. The package gets ``Rows`` as a table, and the others as callables."""

from dataclasses import dataclass

import numpy as np
from scipy.special import erf, erfc

from tests.audit.draws import chance, log_uniform, pick


@dataclass(frozen=True, eq=False)
class Rows:
    """Straight lines between the rows of (t, value), where a repeated time is a jump."""

    rows: np.ndarray

    def __call__(self, t):
        return np.interp(t, *self.rows.T)

    def corners(self):
        return self.rows[:, 0]

    def integral(self, t):
        edges = np.unique(np.clip([0, *self.corners(), t], 0, t))
        return np.diff(edges) @ self((edges[1:] + edges[:-1]) / 2)

    def scaled(self, unit, height):
        return self.rows * [1 / unit, height]


@dataclass(frozen=True)
class Gaussian:
    height: float
    centre: float
    width: float

    def __call__(self, t):
        return self.height * np.exp(-(((t - self.centre) / self.width) ** 2))

    def corners(self):
        return self.centre + self.width * np.array([-5, 0, 5])

    def integral(self, t):
        area = self.height * self.width * np.sqrt(np.pi)
        return area * (erf((t - self.centre) / self.width) + erf(self.centre / self.width)) / 2

    def scaled(self, unit, height):
        return Gaussian(float(self.height * height), float(self.centre / unit), float(self.width / unit))


@dataclass(frozen=True)
class Cosine:
    height: float
    frequency: float

    def __call__(self, t):
        return self.height * np.cos(self.frequency * t)

    def corners(self):
        return []

    def integral(self, t):
        return self.height * np.sin(self.frequency * t) / self.frequency

    def scaled(self, unit, height):
        return Cosine(float(self.height * height), float(self.frequency * unit))


@dataclass(frozen=True)
class Window:
    """It rises smoothly from 0 to 1 around the time ``on``, and falls back around ``off``."""

    on: float
    off: float
    width: float

    def __call__(self, t):
        return erfc((self.on - t) / self.width) * erfc((t - self.off) / self.width) / 4

    def corners(self):
        return []

    def scaled(self, unit, height):
        return Window(float(self.on / unit), float(self.off / unit), float(self.width / unit))


def square(rng, end, rate=1.0):
    """A step, or a square pulse that may be short and tall. It turns a system with the frequency ``rate`` visibly."""
    on = end * rng.uniform(0.05, 0.7)
    if chance(rng, 0.4):
        return Rows(np.array([(on, 0), (on, 1)]))
    width = end * log_uniform(rng, 1e-3, 0.3)
    height = max(1, log_uniform(rng, 0.3, 4) / (rate * width))
    return Rows(np.array([(on, 0), (on, height), (on + width, height), (on + width, 0)]))


def any_shape(rng, end, rate=1.0):
    """A square pulse, a polygon, a Gaussian or a cosine."""
    shape = pick(rng, {"square": 3, "polygon": 1, "gaussian": 1, "cosine": 1})
    if shape == "square":
        return square(rng, end, rate)
    if shape == "polygon":
        return Rows(np.column_stack([np.sort(rng.uniform(0, end, 4)), rng.uniform(-2, 2, 4)]))
    if shape == "cosine":
        return Cosine(log_uniform(rng, 0.1, 2), log_uniform(rng, 1, 60) / end)
    width = end * log_uniform(rng, 3e-3, 0.3)
    return Gaussian(max(1, log_uniform(rng, 0.2, 2) / (rate * width)), end * rng.uniform(0.1, 0.9), width)
