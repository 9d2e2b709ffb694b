"""What the sections that say what to compute have in common."""

from collections.abc import Mapping, Sized
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sse_dask import limits
from sse_dask.errors import InputError
from sse_dask.physics.baths.descriptions import Bath
from sse_dask.physics.inputs.section import Section, Table
from sse_dask.physics.inputs.values import (
    Axis,
    axis,
    evenly_spaced,
    expand_range,
    is_sequence,
    whole,
)
from sse_dask.physics.models.descriptions import Model
from sse_dask.physics.problems.channels import Label
from sse_dask.physics.problems.problem import Problem
from sse_dask.physics.pulses.descriptions import Drive

DEFAULT_POINTS = 101

Coordinates = dict[str, tuple[tuple[str, ...], np.ndarray, Label]]  # the dimensions, values and label of each


@dataclass(frozen=True)
class Outputs:
    """The name and the coordinates of the dimension, such as time, along which each point has its results."""

    name: str
    values: Axis


class QuestionSpec(Section):
    """The base class of the sections that say what to compute."""

    entry_point: ClassVar[str]  # the function that asks it
    defaults: ClassVar[Table] = {"start": 0.0, "heat": False}
    # The keys that a store cannot be continued with other values of, beside those that set the outputs.
    fixed_keys: ClassVar[tuple[str, ...]] = ("start", "wait", "a", "b", "heat", "period")
    runs_in_time: ClassVar[bool] = True  # whether its outputs, if it has any, are trusted up to some time

    @property
    def first_time(self) -> float:
        """The time at which the system is in its initial state."""
        return 0.0

    def check(self, drive: Drive) -> None:
        """Raise InputError if this question cannot be asked with this drive."""

    def outputs(self, drive: Drive) -> Outputs | None:
        """Return the dimension along which the results lie, or None if each point has a single result."""
        return None

    def goal(self) -> object:
        """Return what else decides when a point is finished, beside the sampling."""
        return getattr(self, "step", None)

    def coordinates(self) -> Coordinates:
        """Return the coordinates that the dataset has beside its indexes."""
        return {}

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


def point_count(value: object) -> int:
    return whole(value, least=2, most=limits.OUTPUT_TIMES)


def require_constant_bias(drive: Drive, what: str) -> None:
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
