"""The Lindblad equation, for points at which no bath has an effect."""

from dataclasses import dataclass
from typing import ClassVar

from sse_dask.methods.lindblad.constant import MOST_ENTRIES, ConstantSolver
from sse_dask.methods.lindblad.control import ControlSolver
from sse_dask.methods.lindblad.periodic import PeriodicSolver
from sse_dask.methods.lindblad.stepped import EarlierSolver, SteppedSolver
from sse_dask.methods.method import OF_A_PROPAGATOR, Method
from sse_dask.methods.registry import register
from sse_dask.methods.solver import Solver
from sse_dask.physics.problems.periodic import PeriodicProblem
from sse_dask.physics.problems.problem import DynamicsProblem, Problem


@register
@dataclass(frozen=True, kw_only=True)
class Lindblad(Method):
    """Any question about any H(t) with Lindblad terms. ``step`` is an upper bound on the time step, if it takes any."""

    step: float | None = None

    name: ClassVar[str] = "lindblad"
    _questions = OF_A_PROPAGATOR
    _is_exact = True
    _gives_heat = True

    def _takes(self, problem: Problem) -> bool:
        if not (isinstance(problem, DynamicsProblem) and problem.system.is_closed):
            return False
        is_unitary = problem.question == "simulate" and not problem.diagonal.has_extras
        return not is_unitary or problem.heat is not None

    def _solver_type(self, problem: Problem) -> type[Solver]:
        assert isinstance(problem, DynamicsProblem)
        if problem.question == "optimize":
            return ControlSolver
        if isinstance(problem, PeriodicProblem):
            return PeriodicSolver
        is_small = len(problem.labels) * problem.system.rho.size <= MOST_ENTRIES
        return ConstantSolver if problem.is_steady or (problem.diagonal.is_constant and is_small) else SteppedSolver

    def _solver_of_stored(self, name: str, problem: Problem) -> type[Solver] | None:
        return EarlierSolver if name == EarlierSolver.name else super()._solver_of_stored(name, problem)
