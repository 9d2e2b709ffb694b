"""All the points of one call: a ``Run`` for each point of a ``Grid``.

The grid holds the parameters that the user's own function turns into runs. It has no dimension if the call is an
ordinary one. The numbers that a run scans by itself add further dimensions, so an index has an *outer* part, which
picks the run, and an *inner* one.
"""

import json
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sse_dask import limits
from sse_dask.errors import InputError
from sse_dask.methods.solver import Solver
from sse_dask.physics.problems.problem import Problem
from sse_dask.spec import identity
from sse_dask.spec.grid import Grid, Index
from sse_dask.spec.run import Run
from sse_dask.spec.sections import Sampling

MOST_DIFFERENCES = 3  # that a message lists


@dataclass(frozen=True, eq=False)
class ScanPoint:
    index: Index
    label: str  # for messages
    key: str  # names its record in a store
    run: Run
    problem: Problem

    @cached_property
    def solvers(self) -> list[Solver]:
        """The solvers that may answer it, in the order in which they are tried."""
        return self.run.solvers_for(self.problem)

    def solver_named(self, name: str) -> Solver:
        """Return the solver that reads what a store holds under this name. One that has done its planning is reused."""
        planned = (solver for solver in vars(self).get("solvers", ()) if solver.name == name)
        return next(planned, None) or self.run.solver_named(name, self.problem)


@contextmanager
def naming(label: str) -> Iterator[None]:
    """Let an InputError say at which point of a scan it arose. A call that scans nothing has the label ""."""
    try:
        yield
    except InputError as error:
        if not label:
            raise
        raise InputError(f"At {label}: {error}") from error.__cause__


def _form(run: Run) -> dict[str, object]:
    """Return all that must be alike in the runs of one scan, by the words with which a message names it."""
    channels, outputs = run.channels, run.outputs
    return {
        "the question": run.question.entry_point,
        "the scan of its own lists": {name: list(axis) for name, axis in run.axes.items()},
        "the outputs": outputs and f"{len(outputs.values)} along {outputs.name}",
        "the states": list(channels.coords["state"]) if "state" in channels.coords else None,
        "the variables": sorted(channels.dims),
        "the dimensions": channels.coords,
        "the seed": run.sampling.seed,
        "the wall_time": run.sampling.wall_time,
    }


@dataclass(frozen=True, eq=False)
class Scan:
    grid: Grid
    runs: Mapping[Index, Run]  # by outer index

    @classmethod
    def of(cls, run: Run) -> "Scan":
        """Return the scan of an ordinary call."""
        return cls(Grid(), {(): run})

    @classmethod
    def checked(cls, grid: Grid, run_at: Callable[[Index], Run]) -> "Scan":
        """Make the run of each point, and refuse the first that fails or does not fit into one dataset."""
        runs: dict[Index, Run] = {}
        for index in grid.indices():
            with naming(grid.label(index)):
                runs[index] = run = run_at(index)
                if len(runs) == 1:
                    first, expected = grid.label(index), _form(run)
                    if (size := math.prod(grid.shape) * run.size) > limits.GRID_POINTS:
                        raise InputError(f"The scan has {size:,} points, and the limit is {limits.GRID_POINTS:,}.")
                for what, value in _form(run).items():
                    if value != expected[what]:
                        raise InputError(
                            f"All points of a scan must give results of one shape, and share their seed and wall_time. "
                            f"For {what} this point has {value}, and the point {first} has {expected[what]}."
                        )
        return cls(grid, runs)

    @property
    def first(self) -> Run:
        return next(iter(self.runs.values()))

    @property
    def sampling(self) -> Sampling:
        """The sampling of the first run. All runs have its seed and its wall time."""
        return self.first.sampling

    @property
    def dims(self) -> tuple[str, ...]:
        return *self.grid.dims, *self.first.axes

    @property
    def shape(self) -> tuple[int, ...]:
        return *self.grid.shape, *self.first.shape

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def indices(self) -> Iterator[Index]:
        return np.ndindex(self.shape)

    def split(self, index: Index) -> tuple[Index, Index]:
        """Return the outer and the inner part of an index."""
        return index[: len(self.grid.dims)], index[len(self.grid.dims) :]

    def label(self, index: Index) -> str:
        """Return a point's values in words, or "" if nothing is scanned."""
        outer, inner = self.split(index)
        return ", ".join(filter(None, [self.grid.label(outer), self.runs[outer].label(inner)]))

    def key(self, outer: Index, problem: Problem) -> str:
        """Return the name of a point's record.

        A problem's own key leaves out matrices and tables, since those are the same all over one run. Between the runs
        of a scan they may differ, so the labels enter too.
        """
        return identity.digest([dict(self.grid.labels(outer)), problem.key]) if outer else problem.key

    def point(self, index: Index) -> ScanPoint:
        outer, inner = self.split(index)
        problem = self.runs[outer].problem(inner)
        return ScanPoint(index, self.label(index) or "this point", self.key(outer, problem), self.runs[outer], problem)

    def corners(self) -> list[Index]:
        """Return the points at which each run's scanned numbers are extreme. The costliest point is among them."""
        return [outer + inner for outer, run in self.runs.items() for inner in run.corners()]

    @cached_property
    def points_by_bath(self) -> list[list[Index]]:
        """The points in groups that have the same baths, and can therefore share work."""
        groups: dict[object, list[Index]] = {}
        for outer, run in self.runs.items():
            for alike in run.indices_by_bath():
                baths = run.problem(alike[0]).baths if outer else alike[0]
                groups.setdefault(baths, []).extend(outer + inner for inner in alike)
        return list(groups.values())

    @cached_property
    def reporting(self) -> list[type[Solver]]:
        return list(dict.fromkeys(solver for run in self.runs.values() for solver in run.reporting))

    def with_runs(self, change: Callable[[Run], Run]) -> "Scan":
        return replace(self, runs={index: change(run) for index, run in self.runs.items()})

    def adopting(self, stored: "Scan") -> "Scan":
        """Return this scan with the values of ``stored`` wherever the two differ only by rounding."""
        grid, runs = self.grid.adopting(stored.grid), dict(self.runs)
        for labels, index in grid.index_of.items():
            if labels in stored.grid.index_of:
                runs[index] = runs[index].adopting(stored.runs[stored.grid.index_of[labels]])
        return Scan(grid, runs)

    def differences(self, stored: "Scan") -> list[str]:
        """Return why this scan cannot continue ``stored``, which it has adopted. It must hold every stored point."""
        if set(self.grid.dims) != set(stored.grid.dims):
            ours, theirs = (", ".join(scan.grid.dims) or "nothing" for scan in (self, stored))
            return [f"sse.scan varies {theirs} in the store and {ours} here"]
        found = []
        for labels, index in stored.grid.index_of.items():
            place = stored.grid.label(index)
            if labels not in self.grid.index_of:
                found.append(f"the stored point {place} is missing here")
            else:
                differences = self.runs[self.grid.index_of[labels]].differences(stored.runs[index])
                found += [f"at {place}, {difference}" if place else difference for difference in differences]
            if place and len(found) > MOST_DIFFERENCES:
                return [*found[:MOST_DIFFERENCES], "and there are more"]
        return found

    def table(self) -> dict[str, object]:
        """Return the scan in the types of JSON. A section that many runs share is held once."""
        numbers: dict[str, int] = {}
        runs = [
            {name: numbers.setdefault(json.dumps(section), len(numbers)) for name, section in run.table().items()}
            for run in self.runs.values()
        ]
        return {"grid": self.grid.table(), "sections": list(map(json.loads, numbers)), "runs": runs}

    @classmethod
    def from_table(cls, table: Mapping[str, Any]) -> "Scan":
        grid, sections = Grid.from_table(table["grid"]), table["sections"]
        runs = (Run.from_table({name: sections[number] for name, number in run.items()}) for run in table["runs"])
        return cls(grid, dict(zip(grid.indices(), runs, strict=True)))
