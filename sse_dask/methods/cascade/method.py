"""The cascade as a method."""

from dataclasses import dataclass
from typing import ClassVar

from sse_dask.errors import InputError
from sse_dask.methods.cascade.solver import CascadeSolver, CorrelationSolver, SteadyStateSolver
from sse_dask.methods.method import REAL_TIME, Method
from sse_dask.methods.registry import register
from sse_dask.methods.solver import Solver
from sse_dask.physics.inputs.values import brief, whole
from sse_dask.physics.problems.problem import DynamicsProblem, Problem

RANGES = {"size": (12, 240), "fock_states": (4, 24)}


@register
@dataclass(frozen=True, kw_only=True)
class Cascade(Method):
    """The method that adds the slow octaves of an ohmic bath one by one. Its name is ``"cascade"``.

    It follows a relaxation over any number of decades, at a cost that grows as the logarithm of the time. It needs a
    constant H of at most six levels, which may have Lindblad terms, and one bath whose J is smooth and proportional to
    ω at low frequencies. It also answers :func:`steady_state`, :func:`correlation` and :func:`spectrum`.

    Each option rises by default until its own error meets the tolerance.

    Parameters
    ----------
    rank : int, optional
        The number of states of the first memory, which holds the fast part of the bath, from 3 to 400.
    size : int, optional
        The number of states to which the model is reduced after each octave, from 12 to 240.
    fock_states : int, optional
        The largest number of Fock states of an octave, from 4 to 24.

    Notes
    -----
    The bath is split as q(t) = q_fast(t) + Σ c_k (1 − exp(−γ_k t)) + Dt, where each γ_k is half the one before. A
    realization is one random memory of q_fast with its cascade, which draws no further random number.

    Examples
    --------
    At α = 1/2 and a high cutoff, ⟨σz⟩ decays as exp(−πt/2ω_c).

    >>> import sse_dask as sse
    >>> ds = sse.simulate(sse.Spin(), sse.OhmicBath(0.5, 1e4), [1e4], tolerance=0.01, method=sse.Cascade())
    >>> ds.method.item(), round(ds.sz.item(), 2)
    ('cascade', 0.21)
    """

    rank: int | None = None
    size: int | None = None
    fock_states: int | None = None

    name: ClassVar[str] = "cascade"
    _questions = REAL_TIME
    _preference = 3

    def __post_init__(self) -> None:
        for name, (least, most) in RANGES.items():
            if (value := getattr(self, name)) is not None:
                try:
                    object.__setattr__(self, name, whole(value, least=least, most=most))
                except ValueError as error:
                    raise InputError(f"The cascade's {name} is {brief(value)}, but it {error}.") from None

    def _solver_type(self, problem: Problem) -> type[Solver]:
        if isinstance(problem, DynamicsProblem) and problem.is_steady:
            return SteadyStateSolver
        return CascadeSolver if problem.question == "simulate" else CorrelationSolver
