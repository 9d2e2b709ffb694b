"""All that is known of one point, and its form on disk."""

import dataclasses
from dataclasses import dataclass
from functools import reduce
from typing import IO

from sse_dask import archives
from sse_dask.methods.solver import Plan, Solver
from sse_dask.results import format1
from sse_dask.statistics.estimate import Estimate
from sse_dask.statistics.moments import Moments
from sse_dask.statistics.tally import Tally
from sse_dask.statistics.verdict import Verdict


@dataclass(frozen=True, eq=False)
class Progress:
    """The sampling of one plan so far. It fixes all that comes next, so a resumed run gives the same bits."""

    method: str
    version: int  # the version of the solver
    plan_fields: dict[str, float | str]
    target: int  # the number of batches at which the round ends
    stride: int = 1  # one batch in this many is checked
    stack: tuple[Tally, ...] = ()  # see ``tally.pushed``

    @classmethod
    def starting(cls, solver: Solver, plan: Plan) -> "Progress":
        return cls(solver.name, solver.version, dataclasses.asdict(plan), solver.pilot(plan))

    @property
    def batches(self) -> int:
        return sum(tally.batches for tally in self.stack)

    def plan(self, solver: Solver) -> Plan:
        return solver.plan_type(**self.plan_fields)

    def estimate(self, solver: Solver) -> Estimate:
        return solver.estimate(self.plan(solver), reduce(Tally.merge, self.stack))


@dataclass(frozen=True, eq=False)
class Record:
    key: str
    goal_key: str  # the goal that the verdict answers
    seeds: tuple[int, ...]
    verdict: Verdict = Verdict("pending")
    progress: Progress | None = None
    kept: Estimate | None = None  # shown in place of ``progress``: a merged result, or one that is being replaced
    defeated: tuple[str, ...] = ()  # the methods that have ended without meeting this goal


def write_record(record: Record, file: IO[bytes]) -> None:
    archives.write(file, "record", record)


def read_record(file: IO[bytes]) -> Record:
    tree = archives.read(file, "record")
    classes = Record, Verdict, Progress, Tally, Moments, Estimate
    return archives.built(format1.migrated(tree) if format1.is_format_1(tree) else tree, classes)
