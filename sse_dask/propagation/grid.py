"""The time steps of a propagator. They are even between two *marks*, and the marks hold every time that matters."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sse_dask.physics.models.eigenbasis import DiagonalSystem
from sse_dask.physics.models.rates import local_rates, modulated_beat

TUNNELLING_WEIGHT = 2.0  # tunnelling is integrated numerically, and needs shorter steps than a phase of its size
FIRST_MARK = 0.25  # over the bath's fastest scale. From there marks double, to follow the bath's first response
JUMP = 1e-4  # of a signal's largest value. A smaller step in it is no jump
STEP_DIVISOR = 10  # of the difference from steps twice as long. 15 would do once the fourth order has set in


@dataclass(frozen=True)
class StepRule:
    """How long steps may be. They are first laid out by this rule, and then each is cut into ``parts`` equal ones."""

    radians: float  # by which the fastest phase may turn
    longest: float
    fast: float  # the baths' fastest scale, which steps must resolve after the start and after a jump of H
    ringing: float = 0.0  # a frequency at which the baths keep oscillating
    parts: int = 1
    jumps: tuple[float, ...] = ()  # between the slices of a pulse. Steps end there, but do not shorten after them

    def halved(self) -> "StepRule":
        return replace(self, parts=2 * self.parts)


def signals(system: DiagonalSystem, t: np.ndarray) -> np.ndarray:
    """Return the factors on the parts of the generator, as (*t.shape, parts).

    The parts are the constant Lindblad terms, the tunnelling, each further term of H, and each pulsed dissipator. Any
    factors on the baths' couplings follow.
    """
    pulses = [*(term.signal for term in (*system.terms, *system.pulsed_dissipators)), *system.envelopes]
    return np.stack([np.ones(t.shape), system.drive.factor(t), *(pulse.bias(t) for pulse in pulses)], -1)


def rate_of_change(system: DiagonalSystem, marks: np.ndarray) -> np.ndarray:
    """Return the rate at which the bias changes between each two marks, as steps have to follow it.

    Without tunnelling no phase has to be resolved, since a step takes the bias at its middle exactly. What the bias
    departs from that is still integrated numerically.
    """
    drive = system.drive
    slope = np.abs(np.diff(drive.bias(marks))) / np.diff(marks) + abs(
        drive.strength * drive.amplitude * drive.frequency
    )
    return 2 * np.sqrt(np.ptp(system.s) * slope) + drive.fastest_frequency(marks[-1], 0.0)


def _jump_rates(system: DiagonalSystem, rule: StepRule, marks: np.ndarray) -> np.ndarray:
    """Return what steps must resolve between each two marks, if they integrate each element's own phase exactly."""
    tunnelling, phase = local_rates(system, marks)
    phase = np.maximum(phase, modulated_beat(system, marks))
    if not system.tunnelling.any():
        phase = np.maximum(phase, rate_of_change(system, marks))
    return np.maximum(TUNNELLING_WEIGHT * tunnelling, phase + rule.ringing)


def _settling_times(system: DiagonalSystem, corners: np.ndarray, shortest: float) -> np.ndarray:
    """Return the time scale on which the bath is still responding at each corner, of which the first is the start.

    After the start or a jump of H it is the ``shortest``. After any other corner it is the length of the piece before,
    or the time since an earlier and more sudden change. Steps have to grow gradually from there.
    """
    lengths = np.diff(corners)
    if not len(lengths):
        return np.array([shortest])
    t = np.stack([corners[1:] - 1e-7 * lengths, corners[1:]])
    values = np.concatenate([signals(system, t), system.drive.bias(t)[..., None]], -1)
    is_jump = (np.abs(values[1] - values[0]) > JUMP * np.abs(values).max((0, 1))).any(1)
    origins = np.maximum.accumulate(corners - np.r_[0.0, lengths * ~is_jump])
    return np.maximum(corners - origins, shortest)


@dataclass(frozen=True, eq=False)
class Grid:
    times: np.ndarray  # at which the state is wanted
    marks: np.ndarray
    counts: np.ndarray  # of steps between each two marks

    @classmethod
    def of(
        cls,
        system: DiagonalSystem,
        rule: StepRule,
        times: np.ndarray,
        begin: float = 0.0,
        frequencies: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> "Grid":
        """Return the steps from ``begin`` to the last of the ``times``, which are counted from t = 0.

        ``frequencies(marks)`` gives what steps must resolve between each two marks, if they integrate no phase exactly.
        """
        corners = np.setdiff1d(system.corners(times[-1]), rule.jumps)
        corners = np.r_[begin, corners[corners > begin]]
        scales = _settling_times(system, corners, FIRST_MARK / rule.fast)
        doublings = np.ceil(np.log2(np.maximum(np.diff(np.r_[corners, times[-1]]) / scales, 1)) - 1e-9).astype(int)
        number = np.arange(doublings.sum()) - np.repeat(np.cumsum(doublings) - doublings, doublings)
        graded = np.repeat(corners, doublings) + np.repeat(scales, doublings) * 2.0**number
        marks = np.union1d(np.r_[corners, times, rule.jumps], graded)
        if len(marks) == 1:
            return cls(times, marks, np.zeros(0, int))
        if frequencies:  # such steps pay for each new length, so only every other mark that shortens them is kept
            shortens = (graded - np.repeat(corners, doublings)) * frequencies(marks).min() < 2
            marks = np.union1d(np.r_[corners, times, rule.jumps], graded[shortens & (number % 2 == 0)])
        last = np.searchsorted(corners, marks[:-1], side="right") - 1
        settling = 1 / np.maximum(marks[:-1] - corners[last], scales[last])
        rate = np.maximum(frequencies(marks) if frequencies else _jump_rates(system, rule, marks), settling)
        counts = np.ceil(np.diff(marks) * np.maximum(rate / rule.radians, 1 / rule.longest) - 1e-9)
        return cls(times, marks, rule.parts * np.clip(counts, 1, 1e15).astype(int))

    @property
    def steps(self) -> int:
        return int(self.counts.sum())

    @property
    def longest_step(self) -> float:
        return float((np.diff(self.marks) / self.counts).max(initial=0))

    @cached_property
    def _steps_to_marks(self) -> np.ndarray:
        return np.r_[0, np.cumsum(self.counts)]

    @cached_property
    def steps_to_times(self) -> np.ndarray:
        """The number of steps before each of the times."""
        return self._steps_to_marks[np.searchsorted(self.marks, self.times)]

    def part(self, first: int, last: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return for each of these steps when it starts, its length, and which of the times it ends at, or −1."""
        number = np.arange(first, last)
        stretch = np.searchsorted(self._steps_to_marks, number, side="right") - 1
        lengths = (self.marks[stretch + 1] - self.marks[stretch]) / self.counts[stretch]
        starts = self.marks[stretch] + (number - self._steps_to_marks[stretch]) * lengths
        due = np.flatnonzero((self.steps_to_times > first) & (self.steps_to_times <= last))
        output = np.full(last - first, -1)
        output[self.steps_to_times[due] - first - 1] = due
        return starts, lengths, output
