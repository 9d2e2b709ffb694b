"""The thermal state as a method, which samples paths in imaginary time."""

from dataclasses import dataclass
from typing import ClassVar

from sse_dask.methods.equilibrium.mean_field import MeanFieldSolver
from sse_dask.methods.equilibrium.solver import EquilibriumSolver
from sse_dask.methods.method import Method
from sse_dask.methods.registry import DEFAULT, register
from sse_dask.methods.solver import Solver
from sse_dask.physics.problems.problem import Problem


@register
@dataclass(frozen=True, kw_only=True)
class MarkovChains(Method):
    """Path-integral Monte Carlo for the thermal state.

    Each Markov chain discards ``burn_in`` sweeps and then measures ``sweeps``. By default both are chosen
    automatically.
    """

    sweeps: int | None = None
    burn_in: int | None = None

    name: ClassVar[str] = "equilibrium"
    _questions = ("equilibrate",)
    _spellings = (DEFAULT,)
    _preference = 1

    def _solver_type(self, problem: Problem) -> type[Solver]:
        return MeanFieldSolver if problem.has_mean_field else EquilibriumSolver
