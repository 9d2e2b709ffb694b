"""What a method is: its options, the questions that it answers, and the solver that it gives a point."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self

from sse_dask.methods.solver import Request, Solver
from sse_dask.physics.problems.problem import Problem

REAL_TIME = ("simulate", "steady_state", "correlation", "spectrum")
OF_A_PROPAGATOR = (*REAL_TIME, "dynamical_map", "multitime", "g2", "absorption", "spectrum_2d", "optimize")


@dataclass(frozen=True, kw_only=True)
class Method:
    """A way to answer a question, together with its options.

    Pass one as ``method``, in place of a method's name and the keywords that belong to it.
    """

    # A subclass is a frozen dataclass whose fields are its options. ``registry.register`` makes it known.
    name: ClassVar[str]  # in stores, and in the dataset's variable ``method``
    _questions: ClassVar[tuple[str, ...]] = ("simulate",)
    _solver: ClassVar[type[Solver]]
    _spellings: ClassVar[tuple[str, ...]] = ()  # the values of ``sampling.method`` that ask for it, beside its name
    _preference: ClassVar[int | None] = None  # its place among those that the default and "auto" try, if they do
    _is_exact: ClassVar[bool] = False  # if so, it gets each point that it takes, whichever method was asked for
    _gives_heat: ClassVar[bool] = False

    def supports(self, question: str | Callable[..., object]) -> bool:
        """Return whether this method answers a kind of question.

        It may still refuse a point, such as one that needs too many steps, and then gives the reason.

        Parameters
        ----------
        question : function or str
            An entry point such as :func:`simulate` or :func:`spectrum`, or its name.

        Returns
        -------
        bool

        Examples
        --------
        >>> import sse_dask as sse
        >>> sse.SSE().supports(sse.spectrum), sse.Histories().supports("spectrum")
        (False, True)
        """
        return getattr(question, "__name__", question) in self._questions

    @classmethod
    def _option_names(cls) -> list[str]:
        return [field.name for field in fields(cls)]

    def _options(self) -> dict[str, Any]:
        """Return the options that are set."""
        return {name: value for name in self._option_names() if (value := getattr(self, name)) is not None}

    def _check(self, problem: Problem, request: Request) -> None:
        """Raise InputError if this point contradicts the options. No other method is then tried."""

    def _takes(self, problem: Problem) -> bool:
        """Return whether it applies to this point, given that it answers the question."""
        return True

    def _variants(self, problem: Problem) -> list[Self]:
        """Return the forms of this method that may answer a point, the best first. Their solvers differ in name."""
        return [self]

    def _as_stored(self, name: str) -> Self:
        """Return the form of this method whose solver has this name."""
        return self

    def _solver_type(self, problem: Problem) -> type[Solver]:
        return self._solver

    def _solver_of_stored(self, name: str, problem: Problem) -> type[Solver] | None:
        """Return the solver that reads a result of this point which was stored under ``name``, if it has one."""
        return self._solver_type(problem) if name.partition("/")[0] == self.name else None
