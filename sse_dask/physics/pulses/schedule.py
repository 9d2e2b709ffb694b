"""The drive at a single point of a scan, which is the bias ε(t) and a factor on Δ."""

from dataclasses import dataclass, replace

import numpy as np

from sse_dask.physics.inputs.functions import Rows
from sse_dask.physics.pulses import waveforms
from sse_dask.physics.pulses.waveforms import Waveform


@dataclass(frozen=True)
class Sweep:
    """A ramp that turns at ``epsilon1``, and goes from one end to the other ``passages`` times in ``duration``."""

    epsilon1: float
    passages: int
    duration: float


@dataclass(frozen=True)
class SingleDrive:
    """A drive in the form that the solvers use, with ε(t) = ramp + amplitude cos(frequency t + phase) + epsilon(t).

    The ramp is epsilon0 + v t, unless ``turning`` makes it go back and forth.
    """

    epsilon0: float = 0.0
    v: float = 0.0
    amplitude: float = 0.0
    frequency: float = 0.0
    turning: Sweep | None = None
    epsilon: Waveform | None = None
    delta_factor: Waveform | None = None
    strength: float = 1.0  # a factor on all of ε(t)
    phase: float = 0.0  # of the cosine at t = 0

    def scaled(self, factor: float) -> "SingleDrive":
        """Return the same drive with its bias multiplied by ``factor``."""
        return replace(self, strength=factor * self.strength)

    def shifted(self, start: float) -> "SingleDrive":
        """Return the same drive with time counted from ``start``."""
        return replace(
            self,
            epsilon0=self.epsilon0 + self.v * start,
            phase=self.phase + self.frequency * start,
            epsilon=None if self.epsilon is None else waveforms.shifted(self.epsilon, start),
            delta_factor=None if self.delta_factor is None else waveforms.shifted(self.delta_factor, start),
        )

    @property
    def is_idle(self) -> bool:
        """Whether there is no bias at any time. There may still be a factor on Δ."""
        return not (self.epsilon0 or self.v or self.amplitude) and self.epsilon is None

    @property
    def _has_no_waveform(self) -> bool:
        """Whether it has at most a constant bias and the cosine, which are quick to evaluate."""
        return self.v == 0 and self.turning is None and self.epsilon is None and self.delta_factor is None

    def _bias_waveforms(self, end: float) -> list[Waveform]:
        """Return the ramp up to ``end``, and ``epsilon`` if there is one. With the cosine they make up ε(t)."""
        if self.turning is None:
            ramp = [(0.0, self.epsilon0), (end, self.epsilon0 + self.v * end)]
        else:
            ends, passages = (self.epsilon0, self.turning.epsilon1), self.turning.passages
            ramp = [(self.turning.duration * i / passages, ends[i % 2]) for i in range(passages + 1)]
        return [Rows(np.array(ramp))] + ([] if self.epsilon is None else [self.epsilon])

    def start(self) -> tuple[float, float]:
        """Return the bias and the factor on Δ at t = 0."""
        zero = np.zeros(1)
        bias = self.epsilon0 + self.amplitude * np.cos(self.phase)
        if self.epsilon is not None:
            bias += waveforms.value_at(self.epsilon, zero).item()
        factor = 1.0 if self.delta_factor is None else waveforms.value_at(self.delta_factor, zero).item()
        return self.strength * bias, factor

    def bias(self, t: np.ndarray) -> np.ndarray:
        """Return the bias ε at each t. At a jump, it is the value just after."""
        wave = self.amplitude * np.cos(self.frequency * t + self.phase)
        if self._has_no_waveform:
            return self.strength * (wave + self.epsilon0)
        parts = sum(waveforms.value_at(part, t.ravel()) for part in self._bias_waveforms(float(t.max())))
        return self.strength * (wave + np.reshape(parts, t.shape))

    def factor(self, t: np.ndarray) -> np.ndarray:
        """Return the factor on Δ at each t. At a jump, it is the value just after."""
        if self.delta_factor is None:
            return np.ones(t.shape)
        return waveforms.value_at(self.delta_factor, t.ravel()).reshape(t.shape)

    @property
    def is_constant(self) -> bool:
        waves = self.amplitude != 0 and self.frequency != 0
        pulses = [part for part in (self.epsilon, self.delta_factor) if part is not None]
        return self.v == 0 and not waves and all(map(waveforms.is_constant, pulses))

    def bias_integral(self, t: np.ndarray) -> np.ndarray:
        """Return ∫ ε dt from 0 to each of the times t, which must be in rising order."""
        turn = self.frequency * t
        wave = self.amplitude * t * np.sinc(turn / np.pi)
        if self.phase:
            wave = self.amplitude * t * np.sinc(turn / (2 * np.pi)) * np.cos(self.phase + turn / 2)
        return self.strength * (wave + sum(waveforms.integral(part, t) for part in self._bias_waveforms(t[-1])))

    def delta_integral(self, t: np.ndarray) -> np.ndarray:
        """Return the integral of the factor on Δ from 0 to each t."""
        return t if self.delta_factor is None else waveforms.integral(self.delta_factor, t)

    def peaks(self, marks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return bounds on |ε| and on the size of the factor on Δ in each interval between the times ``marks``.

        ``marks`` must include all ``corners``.
        """
        if self._has_no_waveform:
            ones = np.ones(len(marks) - 1)
            return self.strength * (abs(self.amplitude) + abs(self.epsilon0)) * ones, ones
        parts = [waveforms.local_peaks(part, marks) for part in self._bias_waveforms(marks[-1])]
        bias = self.strength * (abs(self.amplitude) + np.sum(parts, 0))
        if self.delta_factor is None:
            return bias, np.ones_like(bias)
        return bias, waveforms.local_peaks(self.delta_factor, marks)

    def corners(self, end: float) -> np.ndarray:
        """Return the times between 0 and ``end`` at which the drive may have a kink or a jump."""
        if self._has_no_waveform:
            return np.zeros(0)
        parts = self._bias_waveforms(end) + ([] if self.delta_factor is None else [self.delta_factor])
        times = np.unique(np.concatenate([waveforms.corners(part) for part in parts]))
        return times[(times > 0) & (times < end)]

    def fastest_frequency(self, end: float, delta: float) -> float:
        """Return the highest angular frequency of the cosine and of any oscillation in the waveforms up to ``end``.

        ``delta`` is the size of the tunnelling, which decides whether an oscillation of the factor on Δ matters.
        """
        frequencies = [abs(self.frequency) if self.amplitude else 0.0]
        if self.epsilon is not None:
            frequencies.append(waveforms.frequency(self.epsilon, end, self.strength))
        if self.delta_factor is not None:
            frequencies.append(waveforms.frequency(self.delta_factor, end, delta))
        return max(frequencies)
