"""A run: its five sections, and the grid of points that their scanned numbers span."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from sse_dask import limits
from sse_dask.errors import InputError
from sse_dask.methods import registry
from sse_dask.methods.solver import Request, Solver
from sse_dask.physics.baths.composites import KINDS, SeveralBaths
from sse_dask.physics.baths.descriptions import Bath, CustomBath
from sse_dask.physics.inputs.section import Section, Table, plain, read_kind, read_section, respelled
from sse_dask.physics.inputs.values import Axis, choice, scanned_values, unknown_key
from sse_dask.physics.models.descriptions import MODELS, CustomModel, Model
from sse_dask.physics.problems.channels import Channels
from sse_dask.physics.problems.problem import Problem
from sse_dask.physics.pulses.descriptions import Drive
from sse_dask.physics.pulses.waveforms import Curve
from sse_dask.spec import identity
from sse_dask.spec.grid import Index
from sse_dask.spec.questions import QUESTIONS, EvolutionSpec, Outputs, QuestionSpec
from sse_dask.spec.sections import Sampling
from sse_dask.streams import Streams

SECTIONS = ("model", "bath", "drive", *QUESTIONS, "sampling")
OPTIONS = ("step", "ensemble", "rank", "frame", "sweeps", "burn_in")  # the keys that belong to a method
SCHEME = 2  # the version of how points are named and their random streams made. Stores begun in format 1 keep 1


@dataclass(frozen=True, eq=False)
class Run:
    """A model, a bath, a drive, a question and the sampling settings, whose numbers may be scanned.

    A ``Scan`` holds one run for each point of the user's grid. Make a run with ``checked`` or ``from_table``.
    """

    model: Model
    bath: Bath
    drive: Drive
    question: QuestionSpec
    sampling: Sampling
    scheme: int = SCHEME

    @classmethod
    def checked(cls, model: Model, bath: Bath, drive: Drive, question: QuestionSpec, sampling: Sampling) -> "Run":
        """Return the run of these valid sections, after checking them against one another and sampling callables."""
        if isinstance(bath, CustomBath) and bath.own_operator is not None:
            bath = bath._coupled_to(model._coupling(len(bath.own_operator.array))) or SeveralBaths([bath])
        if "heat" in question.entries():
            sampling = sampling._at(method=registry.for_heat(sampling.method))
        run = cls(model, bath, drive, question, sampling)
        run._check()
        start, end = question.first_time, run.longest
        run = replace(
            run, model=model.sampled(start, end), bath=bath._sampled(start, end), drive=drive.sampled(end, start)
        )
        if sampling.observables is None:
            return run
        try:
            names = tuple(choice(name, among=run.channels.index) for name in sampling.observables)
        except ValueError as error:
            raise InputError(f"sampling.observables is {list(sampling.observables)}, but each {error}.") from None
        return replace(run, sampling=sampling._at(observables=names))

    @classmethod
    def from_table(cls, table: Mapping[str, object]) -> "Run":
        """Return the run that the parsed contents of a run file describe."""
        table = respelled(table, SECTIONS, "")
        for name in table:
            if name not in SECTIONS:
                raise InputError(unknown_key(name, SECTIONS) + " Every key belongs under one of these [sections].")
        for name in ("model", "bath"):
            if name not in table:
                raise InputError(f"The section [{name}] is missing.")
        asked = [name for name in QUESTIONS if name in table] or ["time"]
        if len(asked) > 1:
            raise InputError(f"Give one of the sections [{asked[0]}] and [{asked[1]}]; this has both.")
        is_list = isinstance(table["bath"], list)  # written [[bath]]
        return cls.checked(
            read_kind("model", MODELS, table["model"], None),
            read_kind(
                "bath", KINDS, {"kind": "several", "parts": table["bath"]} if is_list else table["bath"], "ohmic"
            ),
            read_section(Drive, table.get("drive", {})),
            read_section(QUESTIONS[asked[0]], table.get(asked[0], {})),
            read_section(Sampling, table.get("sampling", {})),
        )

    @property
    def sections(self) -> tuple[Section, ...]:
        return self.model, self.bath, self.drive, self.question, self.sampling

    def table(self) -> dict[str, Table]:
        return {section.section: section.table() for section in self.sections}

    def _check(self) -> None:
        if self.size > limits.GRID_POINTS:
            sizes = " × ".join(f"{len(axis)} {name}" for name, axis in self.axes.items())
            raise InputError(f"The grid has {self.size:,} points ({sizes}), and the limit is {limits.GRID_POINTS:,}.")
        self.question.check(self.drive)
        registry.check_request(self.request, self.question.entry_point)
        if isinstance(self.model, CustomModel):
            if self.drive.delta_factor is not None:
                raise InputError("drive.delta_factor scales Δ, and a custom model has none.")
            if self.model.coupling is None and self.drive != Drive():
                raise InputError("The drive is a bias on model.coupling, which is missing. Add it to the Hamiltonian.")

    @cached_property
    def axes(self) -> dict[str, Axis]:
        return self.model.axes() | self.bath.axes() | self.drive.axes()

    def numbers(self) -> dict[str, float | Axis]:
        """Return every number of the model, the bath and the drive, whether it is scanned or not."""
        entries = self.model.entries() | self.bath.entries() | self.drive.entries()
        return {name: value for name, value in entries.items() if isinstance(value, float | Axis)}

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def indices_by_bath(self) -> list[list[Index]]:
        """Return the points in groups that have the same bath."""
        names = [*self.bath.axes(), "distance", *["delta"] * self.bath.needs_delta]
        of_bath, groups = [i for i, name in enumerate(self.axes) if name in names], defaultdict(list)
        for index in np.ndindex(self.shape):
            groups[tuple(index[i] for i in of_bath)].append(index)
        return list(groups.values())

    def corners(self) -> list[Index]:
        """Return the points at which every scanned number is least or greatest. The costliest point is among them."""
        extremes = [sorted({int(np.argmin(axis)), int(np.argmax(axis))}) for axis in self.axes.values()]
        return list(product(*extremes))

    def values(self, index: Index) -> dict[str, float]:
        return {name: axis[i] for (name, axis), i in zip(self.axes.items(), index)}

    def label(self, index: Index) -> str:
        return ", ".join(f"{name} = {value:g}" for name, value in self.values(index).items())

    @cached_property
    def outputs(self) -> Outputs | None:
        return self.question.outputs(self.drive)

    @cached_property
    def longest(self) -> float:
        """The last time at which any point needs its pulses."""
        return max(self.question.last_time(self.drive._at(**self.values(index))) for index in self.corners())

    def sweep_times(self) -> tuple[tuple[str, ...], np.ndarray]:
        """Return the dimensions along which the output times of a sweep vary, and those times."""
        assert isinstance(self.question, EvolutionSpec) and self.outputs is not None
        axes = {name: axis for name, axis in self.drive.axes().items() if name in ("epsilon0", "v", "epsilon1")}
        times = [
            self.question.times_at(self.drive._at(**dict(zip(axes, values)))) for values in product(*axes.values())
        ]
        return (*axes, self.outputs.name), np.reshape(times, (*map(len, axes.values()), -1))

    def problem(self, index: Index) -> Problem:
        return self.problem_at(self.values(index))

    def problem_at(self, values: Mapping[str, float]) -> Problem:
        model, bath, drive = self.model._at(**values).resolved(), self.bath._at(**values), self.drive._at(**values)
        bath = bath.resolved(model.reference_delta() if bath.needs_delta else None)
        key = identity.point_key([model, bath, drive], with_arrays=self.scheme == 1)
        return self.question.problem(key, model, bath, drive)

    @property
    def first_problem(self) -> Problem:
        return self.problem((0,) * len(self.axes))

    @cached_property
    def _form(self) -> tuple[Channels, list[type[Solver]]]:
        problem = self.first_problem
        return problem.channels, registry.reporting(problem, self.request)

    @property
    def channels(self) -> Channels:
        """The channels of the first point. All points have variables of the same names and shapes."""
        return self._form[0]

    @cached_property
    def request(self) -> Request:
        sampling, given = self.sampling, self.sampling.entries() | self.question.entries()
        options = {name: given[name] for name in OPTIONS if name in given} | (sampling.options or {})
        return Request(sampling.method, sampling.tolerance, sampling.realizations, sampling.observables, options)

    def solvers_for(self, problem: Problem) -> list[Solver]:
        return registry.solvers_for(problem, self.request)

    def solver_named(self, name: str, problem: Problem) -> Solver:
        return registry.solver_named(name, problem, self.request)

    @property
    def reporting(self) -> list[type[Solver]]:
        return self._form[1]

    @cached_property
    def goal_key(self) -> str:
        """A digest of all the settings that decide when a point's first answer is finished."""
        sampling = self.sampling._at(wall_time=None, verify=None, method=registry.spelling(self.sampling.method))
        return identity.digest([sampling.table(), self.question.goal()])

    @property
    def streams(self) -> Streams:
        """The run's random streams. A run without a seed yet can only be a forecast, for which any seed will do."""
        return Streams(self.sampling.seed or 0, self.scheme)

    def with_seed(self, seed: int | None) -> "Run":
        return replace(self, sampling=self.sampling._at(seed=seed))

    def adopting(self, stored: "Run") -> "Run":
        """Return this run with the values of ``stored`` wherever the two differ only by rounding.

        ``identity.py`` explains why.
        """
        span = self.question.first_time, min(self.longest, stored.longest)
        model, bath, drive = (
            identity.adopted(self.model, stored.model, span),
            identity.adopted(self.bath, stored.bath, span),
            identity.adopted(self.drive, stored.drive, span),
        )
        # A slower sweep lasts longer, and needs its callables beyond the end of the stored samples.
        if self.longest - stored.longest > identity.ROUNDING * abs(stored.longest):
            drive = drive._at(**self.curves())
            model = model._at(**self.model.pulsed_entries())
            bath = bath._at(**self.bath._pulsed_entries())
        return replace(
            self,
            model=model,
            bath=bath,
            drive=drive,
            question=identity.adopted(self.question, stored.question, span),
        )

    def curves(self) -> dict[str, Curve]:
        """Return the sampled callables of the drive, by key."""
        return {name: value for name, value in self.drive.entries().items() if isinstance(value, Curve)}

    def physics(self) -> Table:
        """Return everything that fixes the answers, by dotted key. A scanned number keeps its ``Axis``."""
        entries: Table = {}
        for section in (self.model, self.bath, self.drive):
            values = {"kind": section.kind} | section.entries()
            entries |= {f"{section.section}.{key}": value for key, value in values.items()}
        entries["the question"] = self.question.section
        for key, value in self.question.entries().items():
            if key in self.question.fixed_keys:  # a list among them is no scan, to which values could be added
                entries[f"{self.question.section}.{key}"] = list(value) if isinstance(value, Axis) else value
        if self.outputs is not None:
            entries[f"the output values of {self.outputs.name}"] = list(self.outputs.values)
        return entries | {"sampling.method": registry.spelling(self.sampling.method)}

    def differences(self, stored: "Run") -> list[str]:
        """Return the reasons why this run, having adopted the values of ``stored``, cannot continue it.

        The list is empty if this run has the same physics and holds every stored point.
        """
        ours, theirs = self.physics(), stored.physics()
        pulsed, found = [f"model.{name}" for name in self.model.pulsed_entries()], []
        pulsed += [f"bath.{name}" for name in self.bath._pulsed_entries()]
        for key in theirs | ours:
            new, old = ours.get(key), theirs.get(key)
            if isinstance(new, float | Axis) and isinstance(old, float | Axis):
                same = set(scanned_values(new)) >= set(scanned_values(old))
            elif isinstance(new, Curve) and isinstance(old, Curve):
                same = identity.is_same_pulse(new, old, (stored.question.first_time, stored.longest))
            elif key in pulsed:
                same = identity.is_same(new, old, (stored.question.first_time, stored.longest))
            else:
                same = new == old
            if not same:
                found.append(f"{key} is {_shown(old)} in the store and {_shown(new)} here")
        return found


def _shown(value: object) -> str:
    if value is None:
        return "not given"
    shown = plain(value)
    if isinstance(shown, list) and len(shown) > 6 and isinstance(shown[0], float):
        return f"{len(shown)} values from {shown[0]:g} to {shown[-1]:g}"
    if len(repr(shown)) > 80:
        return f"a table with the checksum {identity.digest(shown)[:8]}"
    return repr(shown)
