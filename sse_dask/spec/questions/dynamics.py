"""The sections that ask for the evolution of one start, or of all."""

from dataclasses import replace
from typing import ClassVar

import numpy as np
from attrs import field

from sse_dask.errors import InputError
from sse_dask.physics.baths.descriptions import Bath
from sse_dask.physics.inputs.section import define_section
from sse_dask.physics.inputs.values import (
    SMALLEST,
    Axis,
    evenly_spaced,
    flag,
    one_number,
    one_positive,
    single,
)
from sse_dask.physics.models.descriptions import Model
from sse_dask.physics.problems.maps import MapProblem, for_any_start
from sse_dask.physics.problems.problem import DynamicsProblem
from sse_dask.physics.pulses.descriptions import Drive
from sse_dask.spec.questions.base import DEFAULT_POINTS, Outputs, TimedSpec, increasing, point_count


class EvolutionSpec(TimedSpec):
    """A question whose outputs are times, or the biases of a sweep."""

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        name = self.section
        if self.times is not None and self.times[0] < self.start:
            raise InputError(
                f"{name}.times begins at {self.times[0]:g}, before the initial state holds at t = {self.start:g}. For "
                f"a sweep ε = v t from there, add start={self.times[0]:g} ({name}.start) to Drive(v=v), with no "
                "epsilon0."
            )
        last = self.end if self.times is None else self.times[-1]
        if last is not None and last - self.start < SMALLEST:
            key = "end" if self.times is None else "times"
            raise InputError(f"{name}.{key} ends at {last:g}, but it must be greater than {self.start:g}, the start.")

    def check(self, drive: Drive) -> None:
        has_end = self.end is not None or self.times is not None
        if has_end == (drive.epsilon1 is not None):
            given = "both" if has_end else "none"
            raise InputError(
                f"Give one of {self.section}.end, {self.section}.times and drive.epsilon1; this has {given}."
            )
        if self.start != 0 and not has_end:
            raise InputError(
                f"A sweep to drive.epsilon1 begins at drive.epsilon0, so it takes no {self.section}.start."
            )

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


@define_section
class DynamicsSpec(EvolutionSpec):
    """The section that asks for the evolution of the initial state."""

    section: ClassVar[str] = "time"
    entry_point: ClassVar[str] = "simulate"

    end: float | None = field(default=None, converter=one_number)
    points: int | None = field(default=None, converter=point_count)
    times: Axis | None = field(default=None, converter=increasing)
    step: float | None = field(default=None, converter=one_positive)
    start: float = field(default=0.0, converter=one_number)
    heat: bool = field(default=False, converter=flag)

    def problem(self, key: str, model: Model, bath: Bath, drive: Drive) -> DynamicsProblem:
        problem = DynamicsProblem.of(model, bath, drive, self.times_at(drive), key, self.start)
        return problem.with_heat(bath) if self.heat else problem


@define_section
class MapSpec(EvolutionSpec):
    """The section that asks for the dynamical map."""

    section: ClassVar[str] = "dynamical_map"
    entry_point: ClassVar[str] = "dynamical_map"

    end: float | None = field(default=None, converter=one_number)
    points: int | None = field(default=None, converter=point_count)
    times: Axis | None = field(default=None, converter=increasing)
    step: float | None = field(default=None, converter=one_positive)
    start: float = field(default=0.0, converter=one_number)

    def problem(self, key: str, model: Model, bath: Bath, drive: Drive) -> MapProblem:
        model, probe = for_any_start(model, bath, "a dynamical map")
        return replace(MapProblem.of(model, bath, drive, self.times_at(drive), key, self.start), probes=(probe,))
