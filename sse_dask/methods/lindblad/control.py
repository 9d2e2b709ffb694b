"""The solver for ``optimize`` without a bath."""

from collections.abc import Sequence
from typing import Any, ClassVar

from sse_dask.methods.lindblad.stepped import SteppedSolver
from sse_dask.methods.optimizing import REPORTS, Optimizing, Stage
from sse_dask.methods.solver import Report
from sse_dask.physics.models.system import System
from sse_dask.propagation.closed import without_bath
from sse_dask.propagation.interface import Parts

LEAST_GAIN = 1e-8  # whatever the tolerance, since it costs little


class ControlSolver(Optimizing):
    measuring = SteppedSolver
    most_evaluations = 2000
    is_random = False
    settings: ClassVar[dict[str, Report]] = SteppedSolver.settings | REPORTS

    @property
    def _least_gain(self) -> float:
        return min(self.goal.bias / 100, LEAST_GAIN)

    def _propagators(self, system: System, stage: Stage, memories: Any) -> Sequence[Parts]:
        solver, plan = self._ordinary(stage)
        return [[(without_bath(system, self._sliced(solver.rule(plan), stage)), system.rho)]]
