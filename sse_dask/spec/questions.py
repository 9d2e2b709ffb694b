"""The sections that say what to compute at each point. A run has exactly one, and its keys cannot be scanned."""

from collections.abc import Mapping, Sized
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from attrs import field

from sse_dask import limits
from sse_dask.errors import InputError
from sse_dask.physics.baths.descriptions import Bath
from sse_dask.physics.inputs.section import Section, Table, define_section
from sse_dask.physics.inputs.states import Matrix, operator
from sse_dask.physics.inputs.values import (
    SMALLEST,
    Axis,
    axis,
    evenly_spaced,
    expand_range,
    flag,
    is_sequence,
    one_number,
    one_positive,
    single,
    whole,
)
from sse_dask.physics.models.descriptions import Model
from sse_dask.physics.problems.problem import DynamicsProblem, Problem
from sse_dask.physics.problems.responses import CorrelationProblem, SpectrumProblem, SteadyStateProblem
from sse_dask.physics.problems.thermal import EquilibriumProblem
from sse_dask.physics.pulses.descriptions import Drive

DEFAULT_POINTS = 101


@dataclass(frozen=True)
class Outputs:
    """The name and the coordinates of the dimension, such as time, along which each point has its results."""

    name: str
    values: Axis


class QuestionSpec(Section):
    """The base class of the sections that say what to compute."""

    entry_point: ClassVar[str]  # the function that asks it
    defaults: ClassVar[Table] = {"start": 0.0, "heat": False}

    @property
    def first_time(self) -> float:
        """The time at which the system is in its initial state."""
        return 0.0

    def check(self, drive: Drive) -> None:
        """Raise InputError if this question cannot be asked with this drive."""

    def outputs(self, drive: Drive) -> Outputs | None:
        """Return the dimension along which the results lie, or None if each point has a single result."""
        return None

    def last_time(self, drive: Drive) -> float:
        """Return the time up to which pulses are needed at one point of the drive, or ``first_time`` if none are."""
        return self.first_time

    def problem(self, key: str, model: Model, bath: Bath, drive: Drive) -> Problem:
        """Build the problem to solve from the descriptions of one point, whose name in a store is ``key``."""
        raise NotImplementedError


def increasing(value: object) -> Axis:
    if isinstance(value, Mapping):
        value = expand_range(value)
    if not is_sequence(value):
        raise ValueError("must be a list of numbers")
    values = value if isinstance(value, Sized) else list(value)
    if not 1 <= len(values) <= limits.OUTPUT_TIMES:
        raise ValueError(f"must hold from 1 to {limits.OUTPUT_TIMES:,} values, the limit on outputs")
    numbers = axis(values)
    backwards = np.flatnonzero(np.diff(numbers) <= 0)
    if len(backwards):
        earlier, later = numbers[backwards[0] : backwards[0] + 2]
        raise ValueError(f"must be sorted, with no repeats, and {later:g} follows {earlier:g}")
    return numbers


def _points(value: object) -> int:
    return whole(value, least=2, most=limits.OUTPUT_TIMES)


def _require_constant_bias(drive: Drive, what: str) -> None:
    """Raise InputError unless the drive is only a constant bias. ``what`` names the question in the message."""
    for key, value in drive.entries().items():
        if key != "epsilon0" and value != 0:
            raise InputError(f"drive.{key} is given, but {what} takes only a constant bias, drive.epsilon0.")


class TimedSpec(QuestionSpec):
    """A question whose output times are given by ``times``, or by ``end`` and ``points``."""

    # Each subclass declares these as fields, since their place among its keys differs.
    end: float | None
    points: int | None
    times: Axis | None
    step: float | None
    start: float

    def __attrs_post_init__(self) -> None:
        if self.times is None:
            object.__setattr__(self, "points", self.points or DEFAULT_POINTS)
            return
        name = self.section
        if self.points is not None:
            raise InputError(f"Give {name}.times or {name}.points, not both.")
        if self.end is not None and self.end != self.times[-1]:
            raise InputError(f"{name}.end is {self.end:g}, but {name}.times ends at {self.times[-1]:g}. Give only one.")

    @property
    def first_time(self) -> float:
        return self.start

    def _output_times(self, first: float) -> Axis:
        """Return ``times`` if it was given, and otherwise evenly spaced times from ``first`` to ``end``."""
        return self.times or Axis(evenly_spaced(first, self.end or 0.0, self.points or DEFAULT_POINTS))


@define_section
class DynamicsSpec(TimedSpec):
    """The section that asks for the evolution of the initial state."""

    section: ClassVar[str] = "time"
    entry_point: ClassVar[str] = "simulate"

    end: float | None = field(default=None, converter=one_number)
    points: int | None = field(default=None, converter=_points)
    times: Axis | None = field(default=None, converter=increasing)
    step: float | None = field(default=None, converter=one_positive)
    start: float = field(default=0.0, converter=one_number)
    heat: bool = field(default=False, converter=flag)

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if self.times is not None and self.times[0] < self.start:
            raise InputError(
                f"time.times begins at {self.times[0]:g}, before the initial state holds at t = {self.start:g}. For a "
                f"sweep ε = v t from there, add start={self.times[0]:g} (time.start) to Drive(v=v), with no epsilon0."
            )
        last = self.end if self.times is None else self.times[-1]
        if last is not None and last - self.start < SMALLEST:
            key = "end" if self.times is None else "times"
            raise InputError(f"time.{key} ends at {last:g}, but it must be greater than {self.start:g}, the start.")

    def check(self, drive: Drive) -> None:
        has_end = self.end is not None or self.times is not None
        if has_end == (drive.epsilon1 is not None):
            given = "both" if has_end else "none"
            raise InputError(f"Give one of time.end, time.times and drive.epsilon1; this has {given}.")
        if self.start != 0 and not has_end:
            raise InputError("A sweep to drive.epsilon1 begins at drive.epsilon0, so it takes no time.start.")

    def outputs(self, drive: Drive) -> Outputs:
        points = self.points or DEFAULT_POINTS
        if drive.passages is not None:
            return Outputs("passage", Axis(evenly_spaced(0.0, float(drive.passages), points)))
        if drive.epsilon1 is not None:
            return Outputs("epsilon", Axis(evenly_spaced(single(drive.epsilon0), single(drive.epsilon1), points)))
        return Outputs("time", self._output_times(self.start))

    def times_at(self, drive: Drive) -> np.ndarray:
        """Return the output times at one point of the drive. In a sweep to ``epsilon1`` they depend on its speed."""
        if drive.epsilon1 is None:
            return np.array(self._output_times(self.start))
        return np.linspace(0, drive.duration, self.points or DEFAULT_POINTS)

    def last_time(self, drive: Drive) -> float:
        return float(self.times_at(drive)[-1])

    def problem(self, key: str, model: Model, bath: Bath, drive: Drive) -> DynamicsProblem:
        problem = DynamicsProblem.of(model, bath, drive, self.times_at(drive), key, self.start)
        return problem.with_heat(bath) if self.heat else problem


def _sweeps(value: object) -> int:
    return whole(value, least=1, most=limits.SWEEPS)


def _burn_in(value: object) -> int:
    return whole(value, least=0, most=limits.SWEEPS)


@define_section
class EquilibriumSpec(QuestionSpec):
    """The section that asks for the thermal state of the system together with its bath.

    Each Monte Carlo chain discards ``burn_in`` sweeps and then measures ``sweeps``.
    """

    section: ClassVar[str] = "equilibrium"
    entry_point: ClassVar[str] = "equilibrate"

    sweeps: int | None = field(default=None, converter=_sweeps)
    burn_in: int | None = field(default=None, converter=_burn_in)

    def check(self, drive: Drive) -> None:
        _require_constant_bias(drive, "the equilibrium")

    def problem(self, key: str, model: Model, bath: Bath, drive: Drive) -> EquilibriumProblem:
        return EquilibriumProblem.of(model, bath, single(drive.epsilon0), key)


def _time_independent_dynamics(key: str, model: Model, bath: Bath, drive: Drive) -> DynamicsProblem:
    """Return the dynamics whose steady state is sought, and refuse a model that depends on time."""
    if "collapse" in model.pulsed_entries():
        raise InputError(
            "A steady state needs constant Lindblad operators, and model.collapse has a pair [c, f] that depends on "
            "time. Give its operator at late times, or simulate."
        )
    if bath._pulsed_entries():
        raise InputError(
            "A steady state needs constant couplings, and a bath has a pair [S, f] that depends on time. Give its "
            "operator at late times, or simulate."
        )
    if model.is_pulsed:
        raise InputError("A steady state needs a constant model.hamiltonian. Go to a rotating frame, or simulate.")
    return DynamicsProblem.of(model, bath, drive, np.zeros(1), key)


@define_section
class SteadyStateSpec(QuestionSpec):
    """The section that asks for the steady state."""

    section: ClassVar[str] = "steady_state"
    entry_point: ClassVar[str] = "steady_state"

    heat: bool = field(default=False, converter=flag)

    def check(self, drive: Drive) -> None:
        _require_constant_bias(drive, "a steady state")

    def problem(self, key: str, model: Model, bath: Bath, drive: Drive) -> SteadyStateProblem:
        problem = SteadyStateProblem.about(_time_independent_dynamics(key, model, bath, drive), np.zeros(1), ())
        return problem.with_heat(bath) if self.heat else problem


def _wait(value: object) -> float | str:
    if isinstance(value, str):
        if value.strip().lower() != "steady":
            raise ValueError('must be a time, or "steady"')
        return "steady"
    return one_number(value)


@define_section
class CorrelationSpec(TimedSpec):
    """The section that asks for the correlation ⟨a(wait + t) b(wait)⟩ as a function of the lag t.

    With ``wait = "steady"`` it is taken in the steady state.
    """

    section: ClassVar[str] = "correlation"
    entry_point: ClassVar[str] = "correlation"

    a: Matrix = field(converter=operator)
    b: Matrix = field(converter=operator)
    wait: float | str = field(default=0.0, converter=_wait)
    end: float | None = field(default=None, converter=one_number)
    points: int | None = field(default=None, converter=_points)
    times: Axis | None = field(default=None, converter=increasing)
    step: float | None = field(default=None, converter=one_positive)
    start: float = field(default=0.0, converter=one_number)

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        lags = self._output_times(0.0)
        is_at_start = lags[-1] < SMALLEST and self.wait == self.start
        if lags[0] < 0 or is_at_start or (self.times is None and lags[-1] < SMALLEST):
            raise InputError(
                "Give correlation.times or correlation.end, with lags of at least 0 that reach beyond 0. At a negative "
                "lag, take the conjugate of the correlation of b† and a†."
            )
        if isinstance(self.wait, float) and self.wait < self.start:
            raise InputError(
                f"correlation.wait is {self.wait:g}, before the initial state holds at t = {self.start:g}."
            )

    def check(self, drive: Drive) -> None:
        if self.wait == "steady":
            _require_constant_bias(drive, "a steady state")
        if drive.epsilon1 is not None:
            raise InputError("A correlation has its own times, so it takes no drive.epsilon1.")

    def outputs(self, drive: Drive) -> Outputs:
        return Outputs("time", self._output_times(0.0))

    def last_time(self, drive: Drive) -> float:
        return self.first_time if isinstance(self.wait, str) else self.wait + self._output_times(0.0)[-1]

    def problem(self, key: str, model: Model, bath: Bath, drive: Drive) -> CorrelationProblem:
        lags, probes = np.array(self._output_times(0.0)), (self.a, self.b)
        if isinstance(self.wait, str):
            return replace(
                CorrelationProblem.about(_time_independent_dynamics(key, model, bath, drive), lags, probes), wait=None
            )
        dynamics = DynamicsProblem.of(model, bath, drive, self.wait + lags, key, self.start)
        return replace(CorrelationProblem.about(dynamics, lags, probes), wait=self.wait - self.start)


@define_section
class SpectrumSpec(QuestionSpec):
    """The section that asks for the spectrum 2 Re ∫_0^∞ exp(−iωt) [⟨a(t) b(0)⟩ − ⟨a⟩⟨b⟩] dt in the steady state."""

    section: ClassVar[str] = "spectrum"
    entry_point: ClassVar[str] = "spectrum"

    a: Matrix = field(converter=operator)
    b: Matrix = field(converter=operator)
    frequencies: Axis = field(converter=increasing)

    def check(self, drive: Drive) -> None:
        _require_constant_bias(drive, "a spectrum")

    def outputs(self, drive: Drive) -> Outputs:
        return Outputs("omega", self.frequencies)

    def problem(self, key: str, model: Model, bath: Bath, drive: Drive) -> SpectrumProblem:
        return SpectrumProblem.about(
            _time_independent_dynamics(key, model, bath, drive), np.array(self.frequencies), (self.a, self.b)
        )


QUESTIONS: dict[str, type[QuestionSpec]] = {
    cls.section: cls for cls in (DynamicsSpec, EquilibriumSpec, SteadyStateSpec, CorrelationSpec, SpectrumSpec)
}
