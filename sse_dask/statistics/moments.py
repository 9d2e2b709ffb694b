"""Means and central moments that can be merged without loss of precision."""

from dataclasses import dataclass

import numpy as np

from sse_dask.statistics.packing import for_pickling

# A control that hardly scatters may be mostly rounding, whose mean is not 0. Regressing on it would magnify that,
# so its variance has a floor and the slope a ceiling. A true slope is about the size of the value itself.
ROUNDING = 3e-3
STEEPEST = 2.0


@dataclass(frozen=True, eq=False)
class Moments:
    """The mean and the second central moments of ``count`` samples, with channels along the last axis.

    Channel 0 is a control variate whose true mean is 0.
    """

    count: int
    mean: np.ndarray
    m2: np.ndarray  # Σ (x − mean)²
    cross: np.ndarray  # Σ (x − mean)(control − its mean)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Moments, (self.count, *map(for_pickling, (self.mean, self.m2, self.cross)))

    @classmethod
    def of(cls, samples: np.ndarray) -> "Moments":
        """Return the moments of samples that lie along the first axis."""
        if len(samples) == 1:  # the same, but sooner. A sample that is not finite has no moments
            return cls(1, samples[0].copy(), 0 * samples[0], 0 * samples[0] * samples[0, ..., :1])
        return cls.pooled(1, samples, np.zeros_like(samples), np.zeros_like(samples))

    @classmethod
    def pooled(cls, each: int, mean: np.ndarray, m2: np.ndarray, cross: np.ndarray) -> "Moments":
        """Combine the moments of parts that lie along the first axis and hold ``each`` samples each."""
        total = mean.mean(0)
        offset = mean - total
        return cls(
            each * len(mean),
            total,
            m2.sum(0) + each * np.einsum("i...,i...->...", offset, offset),
            cross.sum(0) + each * np.einsum("i...c,i...->...c", offset, offset[..., 0]),
        )

    def merge(self, other: "Moments") -> "Moments":
        """Return the moments of both sets of samples together, by the update of Chan, Golub and LeVeque."""
        count = self.count + other.count
        offset = other.mean - self.mean
        weighted = offset * (self.count * other.count / count)
        return Moments(
            count,
            self.mean + offset * (other.count / count),
            self.m2 + other.m2 + weighted * offset,
            self.cross + other.cross + weighted * offset[..., :1],
        )

    @property
    def stderr(self) -> np.ndarray:
        """The standard error of the plain mean, without the control variate."""
        return np.sqrt(self.m2 / (self.count * max(self.count - 1.0, 0.0)))

    @property
    def slope(self) -> np.ndarray:
        """The coefficient of the regression of each channel on the control variate."""
        return np.clip(self.cross / (self.m2[..., :1] + self.count * ROUNDING**2), -STEEPEST, STEEPEST)

    def controlled(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean corrected by its regression on the control variate, and the standard error of that."""
        slope, control = self.slope, self.mean[..., :1]
        residual = np.maximum(self.m2 - slope * (2 * self.cross - slope * self.m2[..., :1]), 0)
        leverage = 1 / self.count + control**2 / (self.m2[..., :1] + self.count * ROUNDING**2)
        return self.mean - slope * control, np.sqrt(residual / max(self.count - 2.0, 0.0) * leverage)
