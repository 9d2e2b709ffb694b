"""A whole run: its five sections, and the grid of points that their scanned numbers span."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product
from typing import Any

import numpy as np

from sse_dask import limits
from sse_dask.errors import InputError
from sse_dask.physics.baths import BATHS, Bath, OhmicBath
from sse_dask.physics.drives import Drive
from sse_dask.physics.models import MODELS, Array, CustomModel, Model
from sse_dask.physics.problem import Problem, digest
from sse_dask.physics.system import Observables
from sse_dask.physics.values import Axis, Value, brief, choice, evenly_spaced, unknown_key
from sse_dask.solver import scales
from sse_dask.solver.channels import channels_of
from sse_dask.spec.sections import Sampling, Time
from sse_dask.statistics.verdict import Goal

SECTIONS = ("model", "bath", "drive", "time", "sampling")
Index = tuple[int, ...]


def respelled(table: Mapping[str, Any], names: Any, where: str) -> dict[str, Any]:
    """``table`` with each key that differs from one of ``names`` only by case or padding spelled as that name."""
    proper = {name.lower(): name for name in names}
    result: dict[str, Any] = {}
    for key, value in table.items():
        name = proper.get(str(key).strip().lower(), str(key))
        if name in result:
            raise InputError(f"{where}{name} is given twice, in different letter case.")
        result[name] = value
    return result


def build_section(name: str, table: Any, kinds: Mapping[str, Any] | type[Value], default: str | None = None) -> Any:
    if not isinstance(table, Mapping):
        raise InputError(f"{name} is {brief(table)}, but it must be a section, written [{name}].")
    entries = respelled(table, ["kind"], f"{name}.")
    if isinstance(kinds, Mapping):
        kind = entries.pop("kind", default)
        try:
            cls = kinds[choice(kind, among=kinds)]
        except ValueError as error:
            given = "missing" if kind is None else brief(kind)
            raise InputError(f"{name}.kind is {given}, but it {error}.") from None
    else:
        cls = kinds
    return cls(**respelled(entries, cls.model_fields, f"{name}."))


@dataclass(frozen=True, eq=False)
class Run:
    model: Model
    bath: Bath
    drive: Drive
    time: Time
    sampling: Sampling

    @classmethod
    def from_table(cls, table: Mapping[str, Any]) -> "Run":
        """From the contents of a run file."""
        table = respelled(table, SECTIONS, "")
        for name in table:
            if name not in SECTIONS:
                raise InputError(unknown_key(name, SECTIONS) + " Every key belongs under one of these [sections].")
        for name in ("model", "bath"):
            if name not in table:
                raise InputError(f"The section [{name}] is missing.")
        return cls(
            build_section("model", table["model"], MODELS),
            build_section("bath", table["bath"], BATHS, "ohmic"),
            build_section("drive", table.get("drive", {}), Drive),
            build_section("time", table.get("time", {}), Time),
            build_section("sampling", table.get("sampling", {}), Sampling),
        )

    def table(self) -> dict[str, dict[str, Any]]:
        return {name: getattr(self, name).table() for name in SECTIONS}

    def __post_init__(self) -> None:
        model, time, sampling = self.model, self.time, self.sampling
        if self.size > limits.GRID_POINTS:
            sizes = " × ".join(f"{len(axis)} {name}" for name, axis in self.axes.items())
            raise InputError(f"The grid has {self.size:,} points ({sizes}), and the limit is {limits.GRID_POINTS:,}.")
        has_end = time.end is not None or time.times is not None
        if has_end == (self.drive.epsilon1 is not None):
            given = "both" if has_end else "none"
            raise InputError(f"Give one of time.end, time.times and drive.epsilon1; this has {given}.")
        if sampling.method == "scaling" and not (
            isinstance(self.bath, OhmicBath) and all(self.bath.at(s=s).is_ohmic for s in np.ravel(self.bath.s))
        ):
            raise InputError('sampling.method is "scaling", which needs the ohmic bath: s = 1, exponential cutoff.')
        if sampling.ensemble is not None and not isinstance(model, Array):
            raise InputError('sampling.ensemble is only for model.kind = "array".')
        if isinstance(model, CustomModel) and self.drive.delta_factor is not None:
            raise InputError("drive.delta_factor scales Δ, and a custom model has none.")
        longest = max(self._times(self.drive.at(**self.values(index)))[-1] for index in self.corners())
        object.__setattr__(self, "drive", self.drive.sampled(longest))
        if sampling.observables is not None:
            try:
                names = tuple(choice(name, among=self.observables.operators) for name in sampling.observables)
            except ValueError as error:
                raise InputError(f"sampling.observables is {list(sampling.observables)}, but each {error}.") from None
            object.__setattr__(self, "sampling", sampling.at(observables=names))

    @cached_property
    def axes(self) -> dict[str, Axis]:
        return self.model.axes() | self.bath.axes() | self.drive.axes()

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def indices(self) -> Iterator[Index]:
        return np.ndindex(self.shape)

    def corners(self) -> list[Index]:
        """Where each scanned number is least or greatest. The costliest point is among them."""
        return list(product(*(sorted({int(np.argmin(axis)), int(np.argmax(axis))}) for axis in self.axes.values())))

    def values(self, index: Index) -> dict[str, float]:
        return {name: axis[i] for (name, axis), i in zip(self.axes.items(), index)}

    def label(self, index: Index) -> str:
        return ", ".join(f"{name} = {value:g}" for name, value in self.values(index).items()) or "this point"

    @cached_property
    def outputs(self) -> tuple[str, np.ndarray]:
        """The name and the values of the dimension along which each point runs."""
        drive, time = self.drive, self.time
        if drive.passages is not None:
            return "passage", np.array(evenly_spaced(0.0, float(drive.passages), time.points))
        if drive.epsilon1 is not None:
            return "epsilon", np.array(evenly_spaced(drive.epsilon0, drive.epsilon1, time.points))
        return "time", np.array(time.times or evenly_spaced(0.0, time.end, time.points))

    def _times(self, drive: Drive) -> np.ndarray:
        return self.outputs[1] if drive.epsilon1 is None else np.linspace(0, drive.duration, self.time.points)

    def sweep_times(self) -> tuple[tuple[str, ...], np.ndarray]:
        """The time at each output of a sweep, with the dimensions that it varies along."""
        axes = {name: axis for name, axis in self.drive.axes().items() if name in ("epsilon0", "v", "epsilon1")}
        times = [self._times(self.drive.at(**dict(zip(axes, values)))) for values in product(*axes.values())]
        return (*axes, self.outputs[0]), np.reshape(times, (*map(len, axes.values()), -1))

    def problem(self, index: Index) -> Problem:
        values = self.values(index)
        model, bath, drive = self.model.at(**values).resolved(), self.bath.at(**values), self.drive.at(**values)
        if isinstance(bath, OhmicBath) and bath.omega_c is None:
            if (delta := model.reference_delta()) <= 0:
                raise InputError(f"bath.delta_over_omega_c needs model.delta > 0, and it is {delta:g}.")
            bath = bath.at(omega_c=delta / bath.delta_over_omega_c, delta_over_omega_c=None)
        return Problem(model, bath, drive, self._times(drive), self.sampling.method)

    @cached_property
    def observables(self) -> Observables:
        """Those of the first point. All points have the same names and shapes."""
        return self.problem((0,) * len(self.axes)).system.observables

    def goal(self, problem: Problem) -> Goal:
        channels, sampling = channels_of(problem.system.observables), self.sampling
        watched = channels.scale(sampling.observables or ("population",))
        # A user's own observable may have any size, so its channel counts as if it were of order 1.
        everything = np.minimum(channels.scale(tuple(channels.index)), 1)
        of_step = partial(scales.aliased_rate, problem), partial(scales.rounding, problem)
        return Goal(sampling.tolerance, watched, channels.scale(("population",)), everything, *of_step)

    @cached_property
    def goal_key(self) -> str:
        """Names all that decides when a point is finished."""
        return digest([self.sampling.at(wall_time=None).table(), self.time.step])

    def with_seed(self, seed: int) -> "Run":
        return replace(self, sampling=self.sampling.at(seed=seed))

    def physics(self) -> dict[str, Any]:
        """By dotted key, all that fixes the answers. A scanned number keeps its ``Axis``."""
        entries: dict[str, Any] = {}
        for section in (self.model, self.bath, self.drive):
            entries |= {f"{section.section}.{key}": value for key, value in (section.table() | section.axes()).items()}
        name, outputs = self.outputs
        return entries | {f"the output values of {name}": outputs.tolist(), "sampling.method": self.sampling.method}

    def differences(self, stored: "Run") -> list[str]:
        """Why this run cannot continue ``stored``. Empty if it holds every stored point."""
        ours, theirs = self.physics(), stored.physics()
        found = []
        for key in theirs | ours:
            new, old = ours.get(key), theirs.get(key)
            if isinstance(new, Axis) or isinstance(old, Axis):
                kept = set(new) if isinstance(new, Axis) else {new}
                same = kept.issuperset(old if isinstance(old, Axis) else [old])
            else:
                same = new == old
            if not same:
                found.append(f"{key} is {_shown(old)} in the store and {_shown(new)} here")
        return found


def _shown(value: Any) -> str:
    if isinstance(value, list | Axis) and len(value) > 6 and isinstance(value[0], float):
        return f"{len(value)} values from {value[0]:g} to {value[-1]:g}"
    if isinstance(value, list | dict) and len(str(value)) > 80:
        return f"a table with the checksum {digest(value)[:8]}"
    return "not given" if value is None else repr(list(value) if isinstance(value, Axis) else value)
