"""The stochastic Schrödinger equation as a method."""

from dataclasses import dataclass
from typing import ClassVar

from sse_dask.errors import InputError
from sse_dask.methods.method import Method
from sse_dask.methods.registry import register
from sse_dask.methods.solver import Request, Solver
from sse_dask.methods.sse.ensembles import EnsembleSolver
from sse_dask.methods.sse.independent import SSESolver
from sse_dask.physics.baths.densities import Delayed
from sse_dask.physics.problems.problem import Problem


@register
@dataclass(frozen=True, kw_only=True)
class SSE(Method):
    """Henriet and Le Hur's stochastic Schrödinger equation, which samples the noise of the bath.

    It is the quickest method to two or three digits over a few oscillations, and answers :func:`simulate`. Its names
    are ``"sse"``, ``"fields"`` and ``"exact"``, and the dataset's variable ``method`` says ``fields``.

    Parameters
    ----------
    step : float, optional
        An upper bound on the time step. By default the step is refined until its error meets the tolerance.
    ensemble : int, optional
        For :class:`Array`, the number of realizations that share one mean field. It is a multiple of 128.

    Notes
    -----
    Gaussian fields h(t) and k(t) stand in for the influence functional. Each realization solves a linear equation
    dρ/dt = L[h, k] ρ that is local in time, and the mean over the fields is the exact reduced density matrix. Its
    spread grows exponentially with the time and the coupling.

    Examples
    --------
    >>> import sse_dask as sse
    >>> ds = sse.simulate(sse.Spin(), sse.OhmicBath(0.1, 5), [1, 2], tolerance=0.01, method=sse.SSE(step=0.05))
    >>> ds.method.item(), round(ds.step.item(), 3)
    ('fields', 0.05)
    """

    step: float | None = None
    ensemble: int | None = None

    name: ClassVar[str] = "fields"
    _spellings = ("sse", "exact", "scaling")
    _preference = 1

    def _check(self, problem: Problem, request: Request) -> None:
        if self.ensemble is not None and not problem.has_mean_field:
            raise InputError('sampling.ensemble is only for model.kind = "array".')
        if request.method != "scaling":
            return
        if any(isinstance(bath.density, Delayed) for bath in problem.baths):
            raise InputError('sampling.method is "scaling", which has no delay, so it takes no model.distance.')
        if getattr(problem, "operators", ()) or not problem.bath.is_ohmic:
            raise InputError('sampling.method is "scaling", which needs the ohmic bath: s = 1, exponential cutoff.')

    def _solver_type(self, problem: Problem) -> type[Solver]:
        return EnsembleSolver if problem.has_mean_field else SSESolver
