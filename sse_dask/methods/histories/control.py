"""The histories' solver for ``optimize``."""

from collections.abc import Sequence
from dataclasses import dataclass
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
GAIN_SHARE, LARGEST_GAIN = 0.05, 2e-5  # of the allowed systematic error, and at most


@dataclass(frozen=True)
class Several(Shared):
    parts: tuple[Shared, ...]

    @property
    def cost(self) -> Cost:
        return Cost(sum(part.cost.seconds for part in self.parts), sum(part.cost.task_bytes for part in self.parts))

    def build(self) -> list[object]:
        return [part.build() for part in self.parts]


class ControlSolver(Optimizing):
    measuring = CorrelationSolver
    version: ClassVar[int] = CorrelationSolver.version
    settings: ClassVar[dict[str, Report]] = CorrelationSolver.settings | REPORTS
    biases: ClassVar[dict[str, Report]] = CorrelationSolver.biases

    @property
    def _least_gain(self) -> float:
        return min(GAIN_SHARE * self.goal.bias, LARGEST_GAIN)

    def _search_memories(self, plan: Truncation, streams: Streams) -> Several:
        return Several(tuple(self._first.shared(plan, streams, index) for index in SEARCH_MEMORIES))

    def _propagators(self, system: System, stage: Stage, memories: Any) -> Sequence[Parts]:
        """A search takes the cut of each memory, which is several times quicker, unless that has misled it."""
        plan, frame = self._ordinary(stage)[1], frame_named(self.frame)(system, (), self.problem.end)
        rule = frame.step_rule(plan.radians or propagating.radians_for(self.goal.bias), 2 * plan.longest_step)
        return [
            frame.propagators([whole if stage.repeats else cut for whole, cut in each], self._sliced(rule, stage))
            for each in memories
        ]
