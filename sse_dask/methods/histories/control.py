"""The histories' solver for ``optimize``."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from sse_dask.costs import Cost, Shared
from sse_dask.frames.registry import frame_named
from sse_dask.methods import propagating
from sse_dask.methods.histories.planning import Truncation
from sse_dask.methods.histories.solver import CorrelationSolver
from sse_dask.methods.optimizing import REPORTS, Optimizing, Stage
from sse_dask.methods.solver import Report
from sse_dask.physics.models.system import System
from sse_dask.propagation.interface import Parts
from sse_dask.streams import Streams

SEARCH_MEMORIES = (-1, -2)  # their numbers. Those of a measurement count from 0
SEARCH_ERROR = 2e-4  # for which the steps of a first search are laid out
GAIN_SHARE, LARGEST_GAIN = 0.05, 2e-5  # of the allowed systematic error, and at most


@dataclass(frozen=True)
class Several(Shared):
    parts: tuple[Shared, ...]

    @property
    def cost(self) -> Cost:
        return Cost(sum(part.cost.seconds for part in self.parts), sum(part.cost.task_bytes for part in self.parts))

    def build(self) -> list[object]:
        return [part.build() for part in self.parts]


class FidelitySolver(CorrelationSolver):
    starts_low = True  # a pulse is usually short, and its bath weak


class ControlSolver(Optimizing):
    measuring = FidelitySolver
    most_evaluations = 200
    version: ClassVar[int] = CorrelationSolver.version
    settings: ClassVar[dict[str, Report]] = CorrelationSolver.settings | REPORTS
    biases: ClassVar[dict[str, Report]] = CorrelationSolver.biases

    @property
    def _least_gain(self) -> float:
        return min(GAIN_SHARE * self.goal.bias, LARGEST_GAIN)

    def _search_plan(self, stage: Stage) -> Truncation:
        """Return the coarsest plan, or that of the measurement once the coarsest has misled a search."""
        plan = self._ordinary(stage)[1]
        if stage.repeats:
            return replace(plan, radians=plan.radians or propagating.radians_for(self.goal.bias))
        return replace(plan, radians=propagating.radians_for(SEARCH_ERROR))

    def _search_memories(self, stage: Stage, streams: Streams) -> Several:
        return Several(tuple(self._first.shared(self._search_plan(stage), streams, i) for i in SEARCH_MEMORIES))

    def _propagators(self, system: System, stage: Stage, memories: Any) -> Sequence[Parts]:
        """A first search takes only the cut of each memory, which is several times quicker."""
        plan, frame = self._search_plan(stage), frame_named(self.frame)(system, (), self.problem.end)
        rule = self._sliced(frame.step_rule(plan.radians, 2 * plan.longest_step), stage)
        return [frame.propagators([whole if stage.repeats else cut for whole, cut in each], rule) for each in memories]
