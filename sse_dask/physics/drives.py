"""What changes in time, as users describe it."""

from collections.abc import Mapping
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from sse_dask.errors import InputError
from sse_dask.paths import PathName
from sse_dask.physics import waveforms
from sse_dask.physics.functions import Rows, UserFunction, rows
from sse_dask.physics.schedule import SingleDrive, Sweep
from sse_dask.physics.section import Section
from sse_dask.physics.values import SMALLEST, Axis, Numbers, real, real_scan, scanned_values, single, whole
from sse_dask.physics.waveforms import Curve, Waveform

MOST_PASSAGES = 10_000
Pulse = UserFunction | ArrayLike | PathName | Mapping[str, object]  # as given


def pulse(value: object) -> Waveform | UserFunction:
    """A callable stays one until the length of the run is known."""
    if isinstance(value, Curve) or (callable(value) and not hasattr(value, "shape")):
        return value
    if isinstance(value, Mapping) and set(value) == {"edges", "values"}:
        return Curve.from_plain(value)
    if isinstance(value, int | float) or getattr(value, "ndim", None) == 0:
        return waveforms.constant(real(value))
    return rows(value, "time")


def sampled_pulse(key: str, value: Waveform | UserFunction | None, end: float, start: float) -> Waveform | None:
    if value is None or isinstance(value, Rows | Curve):
        return value
    try:
        return waveforms.sample(value, end, start)
    except ValueError as error:
        raise InputError(f"{key} {error}.") from error.__cause__


class Drive(Section):
    """ε(t) = epsilon0 + v t + amplitude cos(frequency t) + epsilon(t), and Δ_p(t) = Δ_p delta_factor(t).

    Any of its real numbers may be a list or a range, which is then scanned. ``frequency`` is an angular frequency.
    With ``epsilon1`` a run ends when the ramp reaches that bias, or with ``passages`` after it has gone that many
    times between the two. ``epsilon`` and ``delta_factor`` are functions of t, constants, rows of (t, value) joined by
    straight lines, or the path of a file with such rows.

    >>> Drive(epsilon0=-30, v=2, epsilon1=30).duration
    30.0
    """

    section: ClassVar[str] = "drive"

    def __init__(
        self,
        epsilon0: Numbers = 0.0,
        v: Numbers = 0.0,
        amplitude: Numbers = 0.0,
        frequency: Numbers = 0.0,
        epsilon1: Numbers | None = None,
        passages: int | None = None,
        epsilon: Pulse | None = None,
        delta_factor: Pulse | None = None,
    ) -> None:
        self.epsilon0 = self._checked("epsilon0", epsilon0, real_scan)
        self.v = self._checked("v", v, real_scan)
        self.amplitude = self._checked("amplitude", amplitude, real_scan)
        self.frequency = self._checked("frequency", frequency, real_scan)
        self.epsilon1 = self._optional("epsilon1", epsilon1, real_scan)
        self.passages = self._optional("passages", passages, whole, least=1, most=MOST_PASSAGES)
        self.epsilon = self._optional("epsilon", epsilon, pulse)
        self.delta_factor = self._optional("delta_factor", delta_factor, pulse)
        self._check_sweep()

    def _check_sweep(self) -> None:
        if self.epsilon1 is None:
            if self.passages is not None:
                raise InputError("drive.passages needs drive.epsilon1, the bias at which the sweep turns.")
            return
        if self.passages is None:
            for key, value in (("epsilon0", self.epsilon0), ("epsilon1", self.epsilon1)):
                if isinstance(value, Axis):
                    raise InputError(f"drive.{key} cannot be scanned in a sweep to epsilon1. Add drive.passages = 1.")
            if not self.is_linear:
                raise InputError("drive.epsilon1 needs a linear bias, without drive.amplitude or drive.epsilon.")
        starts, ends, speeds = map(scanned_values, (self.epsilon0, self.epsilon1, self.v))
        rises = min(ends) > max(starts) and min(speeds) > 0
        falls = max(ends) < min(starts) and max(speeds) < 0
        if not (rises or falls):
            raise InputError(
                f"drive.v is {self.v}, which does not lead from epsilon0 = {self.epsilon0} "
                f"to drive.epsilon1 = {self.epsilon1}."
            )

    @property
    def is_linear(self) -> bool:
        """Whether the bias is the ramp alone."""
        return self.epsilon is None and not any(scanned_values(self.amplitude))

    @property
    def duration(self) -> float:
        """How long a sweep to ``epsilon1`` takes."""
        if self.epsilon1 is None:
            raise InputError("Only a sweep to drive.epsilon1 has a duration.")
        return (single(self.epsilon1) - single(self.epsilon0)) / single(self.v) * (self.passages or 1)

    def start(self) -> tuple[float, float]:
        """ε(0) and the factor on Δ(0)."""
        return self.single(SMALLEST).start()

    def bias_integral(self, t: np.ndarray) -> np.ndarray:
        """∫ ε from 0 to each of the rising times t."""
        return self.single(t[-1]).bias_integral(t)

    def delta_integral(self, t: np.ndarray) -> np.ndarray:
        """∫ delta_factor from 0 to each of the rising times t."""
        return self.single(t[-1]).delta_integral(t)

    def sampled(self, end: float, start: float = 0.0) -> Self:
        """The same drive with its callables turned into curves from ``start`` to ``end``."""
        return self.at(
            epsilon=sampled_pulse("drive.epsilon", self.epsilon, end, start),
            delta_factor=sampled_pulse("drive.delta_factor", self.delta_factor, end, start),
        )

    def single(self, end: float, start: float = 0.0) -> SingleDrive:
        """The drive at its one point, up to ``end`` and with time counted from ``start``. Nothing may be scanned."""
        turning = None
        if self.epsilon1 is not None and self.passages is not None:
            turning = Sweep(single(self.epsilon1), self.passages, self.duration)
        return SingleDrive(
            single(self.epsilon0),
            single(self.v),
            single(self.amplitude),
            single(self.frequency),
            turning,
            sampled_pulse("drive.epsilon", self.epsilon, end, start),
            sampled_pulse("drive.delta_factor", self.delta_factor, end, start),
        ).shifted(start)
