"""What changes in time: the bias ε(t), and a factor on Δ."""

from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import model_validator

from sse_dask.errors import InputError
from sse_dask.physics import waveforms
from sse_dask.physics.functions import Rows
from sse_dask.physics.values import Axis, Real, Value, checked_by, whole

WAVEFORMS = ("epsilon", "delta_factor")
Waveform = Annotated[Any, checked_by(lambda value: value if callable(value) else Rows(value))]


class Drive(Value):
    """ε(t) = epsilon0 + v t + amplitude cos(frequency t) + epsilon(t), and Δ_p(t) = Δ_p delta_factor(t).

    With ``epsilon1`` a run ends when the ramp reaches that bias, or with ``passages`` after it has gone that many
    times between the two. ``epsilon`` and ``delta_factor`` are functions of t, rows of (t, value) joined by straight
    lines, or the path of a file with such rows.

    >>> Drive(epsilon0=-30, v=2, epsilon1=30).duration
    30.0
    """

    section: ClassVar[str] = "drive"
    epsilon0: Real = 0.0
    v: Real = 0.0
    amplitude: Real = 0.0
    frequency: Real = 0.0
    epsilon1: Real = None
    passages: Annotated[Any, checked_by(whole, least=1, most=10_000)] = None
    epsilon: Waveform = None
    delta_factor: Waveform = None

    @model_validator(mode="after")
    def _sweep_arrives(self) -> Self:
        if self.epsilon1 is None:
            if self.passages is not None:
                raise ValueError("drive.passages needs drive.epsilon1, the bias at which the sweep turns.")
            return self
        if self.passages is None:
            for key in ("epsilon0", "epsilon1"):
                if isinstance(getattr(self, key), Axis):
                    raise ValueError(f"drive.{key} cannot be scanned in a sweep to epsilon1. Add drive.passages = 1.")
            if np.any(self.amplitude) or self.epsilon is not None:
                raise ValueError("drive.epsilon1 needs a linear bias, without drive.amplitude or drive.epsilon.")
        rises = np.min(self.epsilon1) > np.max(self.epsilon0) and np.min(self.v) > 0
        falls = np.max(self.epsilon1) < np.min(self.epsilon0) and np.max(self.v) < 0
        if not (rises or falls):
            raise ValueError(
                f"drive.v is {self.v}, which does not lead from epsilon0 = {self.epsilon0} "
                f"to drive.epsilon1 = {self.epsilon1}."
            )
        return self

    def sampled(self, end: float) -> Self:
        """The same drive with its callables turned into rows that reach ``end``."""
        rows = {}
        for key in WAVEFORMS:
            if callable(function := getattr(self, key)):
                try:
                    rows[key] = waveforms.sample(function, end)
                except ValueError as error:
                    raise InputError(f"drive.{key} {error}.") from error.__cause__
        return self.at(**rows)

    @property
    def duration(self) -> float:
        """How long a sweep to ``epsilon1`` takes."""
        return (self.epsilon1 - self.epsilon0) / self.v * (self.passages or 1)

    def fastest_frequency(self, end: float, delta: float) -> float:
        """Of the cosine and of any oscillation in the rows, for tunnelling of the size ``delta``."""
        scaled = [
            (rows, scale) for rows, scale in ((self.epsilon, 1.0), (self.delta_factor, delta)) if rows is not None
        ]
        wave = abs(self.frequency) if self.amplitude else 0.0
        return max([wave, *(waveforms.frequency(rows, end, scale) for rows, scale in scaled)])

    def _bias_rows(self, end: float) -> list[Rows]:
        """The ramp and ``epsilon``: all of ε(t) but its cosine."""
        if self.passages is None:
            ramp = [(0, self.epsilon0), (end, self.epsilon0 + self.v * end)]
        else:
            ends = (self.epsilon0, self.epsilon1)
            ramp = [(self.duration * i / self.passages, ends[i % 2]) for i in range(self.passages + 1)]
        return [Rows(ramp)] if self.epsilon is None else [Rows(ramp), self.epsilon]

    def start(self) -> tuple[float, float]:
        """ε(0) and the factor on Δ(0)."""
        bias = self.epsilon0 + self.amplitude + (0 if self.epsilon is None else waveforms.value_at(self.epsilon, 0.0))
        return float(bias), 1.0 if self.delta_factor is None else float(waveforms.value_at(self.delta_factor, 0.0))

    def bias_integral(self, t: np.ndarray) -> np.ndarray:
        """∫ ε from 0 to each of the rising times t."""
        wave = self.amplitude * t * np.sinc(self.frequency * t / np.pi)
        return wave + sum(waveforms.integral(rows, t) for rows in self._bias_rows(t[-1]))

    def delta_integral(self, t: np.ndarray) -> np.ndarray:
        """∫ delta_factor from 0 to t."""
        return t if self.delta_factor is None else waveforms.integral(self.delta_factor, t)

    def peaks(self, marks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Bounds on |ε| and on the factor on Δ between each two of ``marks``, which hold the corners."""
        bias = abs(self.amplitude) + sum(waveforms.local_peaks(rows, marks) for rows in self._bias_rows(marks[-1]))
        return bias, np.ones_like(bias) if self.delta_factor is None else waveforms.local_peaks(
            self.delta_factor, marks
        )

    def corners(self, end: float) -> np.ndarray:
        """The times before ``end`` at which the drive has a kink or a jump."""
        pieces = self._bias_rows(end) + ([] if self.delta_factor is None else [self.delta_factor])
        times = np.unique(np.concatenate([rows.x for rows in pieces]))
        return times[(times > 0) & (times < end)]
