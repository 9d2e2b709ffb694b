"""The sections that ask for correlations of several times, for g², and for optical spectra."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from attrs import field

from sse_dask import limits
from sse_dask.errors import InputError
from sse_dask.physics.baths.descriptions import Bath
from sse_dask.physics.inputs.section import define_section
from sse_dask.physics.inputs.states import Matrix, operator
from sse_dask.physics.inputs.values import (
    SMALLEST,
    Axis,
    Scannable,
    checked_entry,
    choice,
    is_sequence,
    non_negative,
    one_number,
    one_positive,
    scanned_values,
)
from sse_dask.physics.models.descriptions import Model
from sse_dask.physics.problems import spectroscopy
from sse_dask.physics.problems.channels import Label
from sse_dask.physics.problems.spectroscopy import (
    AbsorptionProblem,
    CoherenceProblem,
    MultitimeProblem,
    Spectrum2DProblem,
)
from sse_dask.physics.pulses.descriptions import Drive
from sse_dask.spec.questions.base import (
    Coordinates,
    Outputs,
    QuestionSpec,
    increasing,
    point_count,
    require_constant_bias,
)
from sse_dask.spec.questions.responses import (
    LagSpec,
    after_wait,
    check_drive_after,
    check_wait,
    time_independent_dynamics,
    wait_time,
)


def _steps(value: Any) -> tuple[tuple[Matrix, str], ...]:
    entries: list[Any] = list(value) if is_sequence(value) and not hasattr(value, "full") else []
    if len(entries) == 2 and isinstance(entries[1], str):  # one step on its own
        entries = [entries]
    if not entries or not all(isinstance(entry, list | tuple) and len(entry) == 2 for entry in entries):
        raise ValueError('must be a list of pairs (A, side), such as [(A, "left")]')
    steps = []
    for number, (A, side) in enumerate(entries, 1):
        try:
            steps.append((operator(A), choice(side, among=spectroscopy.SIDES)))
        except ValueError as error:
            raise ValueError(f"has the step {number}, whose operator or side {error}") from None
    return tuple(steps)


def _delay(value: object) -> Scannable:
    """Check one delay, which is a number or a rising list."""
    delay = increasing(value) if is_sequence(value) or isinstance(value, Mapping) else one_number(value)
    non_negative(scanned_values(delay)[0])
    return delay


def _delays(value: Any) -> tuple[Scannable, ...]:
    entries = value if is_sequence(value) else [value]
    return tuple(checked_entry(number, _delay, entry) for number, entry in enumerate(entries, 1))


def _check_combinations(section: str, values: tuple[Scannable, ...]) -> None:
    if (count := math.prod(len(scanned_values(each)) for each in values)) > limits.COMBINATIONS:
        raise InputError(f"[{section}] asks for {count:,} values, and the limit is {limits.COMBINATIONS:,}.")


def _single_values(labels: Mapping[str, Label], values: tuple[Scannable, ...]) -> Coordinates:
    """Return the coordinates of those values that are numbers, and so have no dimension."""
    named = zip(labels.items(), values)
    return {name: ((), np.array(x), label._replace(role="")) for (name, label), x in named if isinstance(x, float)}


@define_section
class MultitimeSpec(QuestionSpec):
    """The section that asks for tr(measured ρ) after each of the ``steps`` has acted and its delay has passed."""

    section: ClassVar[str] = "multitime"
    entry_point: ClassVar[str] = "multitime"
    fixed_keys: ClassVar[tuple[str, ...]] = ("steps", "measured", "delays", "wait", "start")

    steps: tuple[tuple[Matrix, str], ...] = field(converter=_steps)
    measured: Matrix = field(converter=operator)
    delays: tuple[Scannable, ...] = field(converter=_delays)
    wait: float | str = field(default=0.0, converter=wait_time)
    step: float | None = field(default=None, converter=one_positive)
    start: float = field(default=0.0, converter=one_number)

    def __attrs_post_init__(self) -> None:
        if len(self.delays) != len(self.steps):
            raise InputError(
                f"multitime.delays has {len(self.delays)} entries for {len(self.steps)} step(s). Give one for each "
                "step, which is a number or a list, as in [[0, 1, 2], 0.5]."
            )
        _check_combinations(self.section, self.delays)
        check_wait(self.section, self.wait, self.start)
        if self._longest < SMALLEST and self.wait == self.start:
            raise InputError("multitime.delays are all 0 and there is no wait, so nothing evolves.")

    @property
    def _longest(self) -> float:
        return sum(scanned_values(delay)[-1] for delay in self.delays)

    @property
    def first_time(self) -> float:
        return self.start

    def check(self, drive: Drive) -> None:
        check_drive_after(self.wait, drive)

    def coordinates(self) -> Coordinates:
        return _single_values(spectroscopy.delay_labels(len(self.delays)), self.delays)

    def last_time(self, drive: Drive) -> float:
        return self.start if isinstance(self.wait, str) else self.wait + self._longest

    def problem(self, key: str, model: Model, bath: Bath, drive: Drive) -> MultitimeProblem:
        (operators, sides), lags = zip(*self.steps), np.array([self._longest])
        dynamics, wait = after_wait(key, model, bath, drive, start=self.start, wait=self.wait, lags=lags)
        probes = self.measured, *operators
        return MultitimeProblem.about(dynamics, lags, probes, wait=wait, sides=sides, delays=self.delays)


@define_section
class CoherenceSpec(LagSpec):
    """The section that asks for the second-order coherence of the light that ``a`` emits."""

    section: ClassVar[str] = "g2"
    entry_point: ClassVar[str] = "g2"

    a: Matrix = field(converter=operator)
    wait: float | str = field(default="steady", converter=wait_time)
    end: float | None = field(default=None, converter=one_number)
    points: int | None = field(default=None, converter=point_count)
    times: Axis | None = field(default=None, converter=increasing)
    step: float | None = field(default=None, converter=one_positive)
    start: float = field(default=0.0, converter=one_number)

    def problem(self, key: str, model: Model, bath: Bath, drive: Drive) -> CoherenceProblem:
        problem = self._problem(CoherenceProblem, (self.a,), key, model, bath, drive)
        problem.check()
        return problem


@define_section
class AbsorptionSpec(QuestionSpec):
    """The section that asks for the linear absorption of the steady state."""

    section: ClassVar[str] = "absorption"
    entry_point: ClassVar[str] = "absorption"
    fixed_keys: ClassVar[tuple[str, ...]] = ("dipole",)
    runs_in_time: ClassVar[bool] = False

    dipole: Matrix = field(converter=operator)
    frequencies: Axis = field(converter=increasing)

    def check(self, drive: Drive) -> None:
        require_constant_bias(drive, "a spectrum")

    def outputs(self, drive: Drive) -> Outputs:
        return Outputs("omega", self.frequencies)

    def problem(self, key: str, model: Model, bath: Bath, drive: Drive) -> AbsorptionProblem:
        dynamics = time_independent_dynamics(key, model, bath, drive)
        probes = self.dipole, Matrix(self.dipole.array.conj().T)
        return AbsorptionProblem.about(dynamics, np.array(self.frequencies), probes)


@define_section
class Spectrum2DSpec(QuestionSpec):
    """The section that asks for the two-dimensional spectra of the steady state."""

    section: ClassVar[str] = "spectrum_2d"
    entry_point: ClassVar[str] = "spectrum_2d"
    fixed_keys: ClassVar[tuple[str, ...]] = ("dipole", "omega_1", "omega_3", "waiting")

    dipole: Matrix = field(converter=operator)
    omega_1: Axis = field(converter=increasing)
    omega_3: Axis = field(default=None, converter=increasing)
    waiting: Scannable = field(default=0.0, converter=_delay)

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "omega_3", self.omega_3 or self.omega_1)
        _check_combinations(self.section, (self.waiting, self.omega_1, self.omega_3))

    def check(self, drive: Drive) -> None:
        require_constant_bias(drive, "a spectrum")

    def coordinates(self) -> Coordinates:
        return _single_values(spectroscopy.AXES_2D, (self.waiting,))

    def problem(self, key: str, model: Model, bath: Bath, drive: Drive) -> Spectrum2DProblem:
        dynamics = time_independent_dynamics(key, model, bath, drive)
        longest = np.array(scanned_values(self.waiting)[-1:])
        axes = {"waiting": self.waiting, "omega_1": self.omega_1, "omega_3": self.omega_3}
        problem = Spectrum2DProblem.about(dynamics, longest, (self.dipole,), **axes)
        problem.check()
        return problem
