"""The Schrödinger equation, for points at which no bath has an effect."""

from dataclasses import dataclass
from typing import ClassVar

from sse_dask.methods.method import Method
from sse_dask.methods.no_bath.solver import NoBathSolver
from sse_dask.methods.registry import register
from sse_dask.physics.problems.problem import DynamicsProblem, Problem


@register
@dataclass(frozen=True, kw_only=True)
class NoBath(Method):
    """Unitary evolution under a bias and a factor on Δ. ``step`` is an upper bound on the time step."""

    step: float | None = None

    name: ClassVar[str] = "no-bath"
    _solver = NoBathSolver
    _is_exact = True

    def _takes(self, problem: Problem) -> bool:
        return isinstance(problem, DynamicsProblem) and problem.system.is_closed and not problem.diagonal.has_extras
