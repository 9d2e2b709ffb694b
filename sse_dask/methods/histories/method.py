"""The bath's histories as a method."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

from sse_dask.frames.registry import FIRST_FRAME
from sse_dask.methods.histories.control import ControlSolver
from sse_dask.methods.histories.heat import HeatSolver, PeriodicHeatSolver, SteadyHeatSolver
from sse_dask.methods.histories.periodic import PeriodicSolver
from sse_dask.methods.histories.planning import frames_of
from sse_dask.methods.histories.solver import CorrelationSolver, HistoriesSolver
from sse_dask.methods.histories.steady_state import SteadyStateSolver
from sse_dask.methods.method import OF_A_PROPAGATOR, Method
from sse_dask.methods.registry import register
from sse_dask.methods.solver import Solver
from sse_dask.physics.problems.periodic import PeriodicProblem
from sse_dask.physics.problems.problem import DynamicsProblem, Problem


@register
@dataclass(frozen=True, kw_only=True)
class Histories(Method):
    """The method that learns a memory of the bath from random paths of the system. Its name is ``"histories"``.

    It reaches long times, strong coupling and tight tolerances, and answers every question but :func:`equilibrate`.

    Parameters
    ----------
    rank : int, optional
        The number of states of a memory, from 3 to 400. By default it rises until its error meets the tolerance.
    frame : {"polaron", "lab", "fock"}, optional
        The form of the memory. By default it is chosen for each point, and another is tried if the first does not
        converge. The polaron frame suits one strong or fast bath. The lab frame suits weak coupling, narrow lines,
        many baths, and baths whose operators do not commute. The Fock frame suits one or two undamped modes.
    step : float, optional
        An upper bound on the time step, where H is stepped through time.

    Notes
    -----
    A path of ρ that jumps by δξ_j and δη_j at the times t_j has the weight exp F, the influence functional, with

        F = Σ_{j > m} δξ_j [δξ_m q2(t_j − t_m) + i δη_m q1(t_j − t_m)]

    The matrix of these weights between pasts and futures has rapidly falling singular values. Its leading ``rank``
    states form a :class:`BathMemory`. Each realization is one memory from its own random paths.

    Examples
    --------
    >>> import sse_dask as sse
    >>> ds = sse.simulate(sse.Spin(), sse.OhmicBath(0.1, 5), [1, 2], tolerance=0.01, method=sse.Histories(rank=25))
    >>> ds.method.item(), ds.memory_rank.item()
    ('histories', 25.0)
    """

    rank: int | None = None
    frame: str | None = None
    step: float | None = None

    name: ClassVar[str] = "histories"
    _questions = OF_A_PROPAGATOR
    _preference = 2
    _gives_heat = True

    def _variants(self, problem: Problem) -> list[Self]:
        assert isinstance(problem, DynamicsProblem)
        if self.frame is not None:
            return [self]
        return [replace(self, frame=name) for name in frames_of(problem)]

    def _as_stored(self, name: str) -> Self:
        return replace(self, frame=name.partition("/")[2] or FIRST_FRAME)

    def _solver_type(self, problem: Problem) -> type[Solver]:
        if problem.question == "optimize":
            return ControlSolver
        if isinstance(problem, PeriodicProblem):
            return PeriodicSolver if problem.heat is None else PeriodicHeatSolver
        if isinstance(problem, DynamicsProblem) and problem.is_steady:
            return SteadyStateSolver if problem.heat is None else SteadyHeatSolver
        if problem.heat is not None:
            return HeatSolver
        return HistoriesSolver if problem.question == "simulate" else CorrelationSolver
