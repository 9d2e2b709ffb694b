"""The sections that ask for the steady or periodic state, a correlation of two times, or its spectrum."""

import math
from typing import ClassVar, TypeVar

import numpy as np
from attrs import field

from sse_dask.errors import InputError
from sse_dask.physics.baths.descriptions import Bath
from sse_dask.physics.inputs.section import define_section
from sse_dask.physics.inputs.states import Matrix, operator
from sse_dask.physics.inputs.values import (
    SMALLEST,
    Axis,
    evenly_spaced,
    flag,
    one_number,
    one_positive,
    scanned_values,
)
from sse_dask.physics.models.descriptions import Model
from sse_dask.physics.problems.periodic import PeriodicProblem
from sse_dask.physics.problems.problem import DynamicsProblem
from sse_dask.physics.problems.responses import CorrelationProblem, SpectrumProblem, SteadyStateProblem
from sse_dask.physics.pulses.descriptions import Drive
from sse_dask.spec.questions.base import (
    DEFAULT_POINTS,
    Outputs,
    QuestionSpec,
    TimedSpec,
    increasing,
    point_count,
    require_constant_bias,
)

WHOLE_TURNS = 1e-4  # how closely a cosine has to fit into the period, which allows for one typed with five digits

Lagged = TypeVar("Lagged", bound=CorrelationProblem)


def time_independent_dynamics(key: str, model: Model, bath: Bath, drive: Drive) -> DynamicsProblem:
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
        raise InputError(
            "A steady state needs a constant model.hamiltonian. Go to a rotating frame, "
            "give steady_state its period, or simulate."
        )
    return DynamicsProblem.of(model, bath, drive, np.zeros(1), key)


@define_section
class SteadyStateSpec(QuestionSpec):
    """The section that asks for the steady state, or with a ``period`` for the state that repeats with the drive."""

    section: ClassVar[str] = "steady_state"
    entry_point: ClassVar[str] = "steady_state"

    heat: bool = field(default=False, converter=flag)
    period: float | None = field(default=None, converter=one_positive)
    points: int | None = field(default=None, converter=point_count)

    def __attrs_post_init__(self) -> None:
        if self.points is not None and self.period is None:
            raise InputError("steady_state.points counts the outputs within a period, so it needs steady_state.period.")

    def check(self, drive: Drive) -> None:
        if self.period is None:
            require_constant_bias(drive, "a steady state without a period")
            return
        if any(scanned_values(drive.v)):
            raise InputError("drive.v is given, but a ramp has no period. Give one period of it as drive.epsilon.")
        for frequency in scanned_values(drive.frequency) if any(scanned_values(drive.amplitude)) else ():
            turns = abs(frequency) * self.period / (2 * math.pi)
            if abs(turns - round(turns)) > WHOLE_TURNS * turns:
                raise InputError(
                    f"steady_state.period is {self.period:g}, but the cosine with drive.frequency = {frequency:g} "
                    f"repeats after {2 * math.pi / abs(frequency):.8g}. To vary both together, use sse.scan."
                )

    def outputs(self, drive: Drive) -> Outputs | None:
        if self.period is None:
            return None
        return Outputs("time", Axis(evenly_spaced(0.0, self.period, self.points or DEFAULT_POINTS)))

    def last_time(self, drive: Drive) -> float:
        return 2 * (self.period or 0.0)  # the second period shows whether the pulses repeat

    def problem(self, key: str, model: Model, bath: Bath, drive: Drive) -> SteadyStateProblem:
        if (outputs := self.outputs(drive)) is None:
            problem = SteadyStateProblem.about(time_independent_dynamics(key, model, bath, drive), np.zeros(1), ())
        else:
            problem = periodic = PeriodicProblem.of(model, bath, drive, np.array(outputs.values), key)
            periodic.check(model.collapse or ())
        return problem.with_heat(bath) if self.heat else problem


def wait_time(value: object) -> float | str:
    if isinstance(value, str):
        if value.strip().lower() != "steady":
            raise ValueError('must be a time, or "steady"')
        return "steady"
    return one_number(value)


def check_wait(section: str, wait: float | str, start: float) -> None:
    if isinstance(wait, float) and wait < start:
        raise InputError(f"{section}.wait is {wait:g}, before the initial state holds at t = {start:g}.")


def check_drive_after(wait: float | str, drive: Drive) -> None:
    if wait == "steady":
        require_constant_bias(drive, "a steady state")
    if drive.epsilon1 is not None:
        raise InputError("A correlation has its own times, so it takes no drive.epsilon1.")


def after_wait(
    key: str, model: Model, bath: Bath, drive: Drive, *, start: float, wait: float | str, lags: np.ndarray
) -> tuple[DynamicsProblem, float | None]:
    """Return the dynamics that cover a wait and these lags, and the wait since the start, or None if it is steady."""
    if isinstance(wait, str):
        return time_independent_dynamics(key, model, bath, drive), None
    return DynamicsProblem.of(model, bath, drive, wait + lags, key, start), wait - start


class LagSpec(TimedSpec):
    """A question whose outputs are the lags after a ``wait``, which may be "steady"."""

    wait: float | str

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        lags = self._output_times(0.0)
        is_at_start = lags[-1] < SMALLEST and self.wait == self.start
        if lags[0] < 0 or is_at_start or (self.times is None and lags[-1] < SMALLEST):
            raise InputError(
                f"Give {self.section}.times or {self.section}.end, with lags of at least 0 that reach beyond 0. At a "
                "negative lag, take the conjugate of the correlation of b† and a†."
            )
        check_wait(self.section, self.wait, self.start)

    def check(self, drive: Drive) -> None:
        check_drive_after(self.wait, drive)

    def outputs(self, drive: Drive) -> Outputs:
        return Outputs("time", self._output_times(0.0))

    def last_time(self, drive: Drive) -> float:
        return self.first_time if isinstance(self.wait, str) else self.wait + self._output_times(0.0)[-1]

    def _problem(
        self, kind: type[Lagged], probes: tuple[Matrix, ...], key: str, model: Model, bath: Bath, drive: Drive
    ) -> Lagged:
        lags = np.array(self._output_times(0.0))
        dynamics, wait = after_wait(key, model, bath, drive, start=self.start, wait=self.wait, lags=lags)
        return kind.about(dynamics, lags, probes, wait=wait)


@define_section
class CorrelationSpec(LagSpec):
    """The section that asks for the correlation ⟨a(wait + t) b(wait)⟩ as a function of the lag t.

    With ``wait = "steady"`` it is taken in the steady state.
    """

    section: ClassVar[str] = "correlation"
    entry_point: ClassVar[str] = "correlation"

    a: Matrix = field(converter=operator)
    b: Matrix = field(converter=operator)
    wait: float | str = field(default=0.0, converter=wait_time)
    end: float | None = field(default=None, converter=one_number)
    points: int | None = field(default=None, converter=point_count)
    times: Axis | None = field(default=None, converter=increasing)
    step: float | None = field(default=None, converter=one_positive)
    start: float = field(default=0.0, converter=one_number)

    def problem(self, key: str, model: Model, bath: Bath, drive: Drive) -> CorrelationProblem:
        return self._problem(CorrelationProblem, (self.a, self.b), key, model, bath, drive)


@define_section
class SpectrumSpec(QuestionSpec):
    """The section that asks for the spectrum 2 Re ∫_0^∞ exp(−iωt) [⟨a(t) b(0)⟩ − ⟨a⟩⟨b⟩] dt in the steady state."""

    section: ClassVar[str] = "spectrum"
    entry_point: ClassVar[str] = "spectrum"
    runs_in_time: ClassVar[bool] = False

    a: Matrix = field(converter=operator)
    b: Matrix = field(converter=operator)
    frequencies: Axis = field(converter=increasing)

    def check(self, drive: Drive) -> None:
        require_constant_bias(drive, "a spectrum")

    def outputs(self, drive: Drive) -> Outputs:
        return Outputs("omega", self.frequencies)

    def problem(self, key: str, model: Model, bath: Bath, drive: Drive) -> SpectrumProblem:
        return SpectrumProblem.about(
            time_independent_dynamics(key, model, bath, drive), np.array(self.frequencies), (self.a, self.b)
        )
