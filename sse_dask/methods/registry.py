"""The registered methods, and which of them a point gets. Nothing here knows any one method.

``sampling.method`` is what the user asks for. It is a method's name or another spelling of it, "auto", or None for the
default. The last two try every method that has a preference.
"""

from collections.abc import Container
from itertools import islice
from typing import TypeVar

from sse_dask.errors import InputError
from sse_dask.methods.method import Method
from sse_dask.methods.solver import Request, Solver
from sse_dask.physics.problems.problem import Problem

METHODS: dict[str, type[Method]] = {}
DEFAULT = "exact"  # how stores spell the default. The first release had no other
_SAME_AS_DEFAULT = (None, "sse", "fields")
FINEST_TOLERANCE = 1e-12
# How many times sooner another method must be forecast to finish. No forecast is better than the first figure.
LEAD_OF_AUTO, LEAD_OF_DEFAULT = 2, 20
LEAST_SECONDS = 0.05  # that any method takes, so that a quick point does not pay for another's forecast
QUICK_SECONDS = 1

AnyMethod = TypeVar("AnyMethod", bound=type[Method])


def register(method: AnyMethod) -> AnyMethod:
    """Make a method known by its name. This is a class decorator, and workers must be able to import the class."""
    METHODS[method.name] = method
    return method


def _names(method: type[Method]) -> tuple[str, ...]:
    return method._spellings if method._is_exact else (*method._spellings, method.name)


def choices() -> list[str]:
    """Return the values that ``sampling.method`` may have."""
    return list(dict.fromkeys(["auto", *(name for method in METHODS.values() for name in _names(method))]))


def spelling(name: str | None) -> str:
    """Return one name for all values of ``sampling.method`` that can continue one another's stores."""
    return DEFAULT if name is None or name in _SAME_AS_DEFAULT else name


def resolved(name: str | None, used: Container[str]) -> str | None:
    """Return the ``sampling.method`` that repeats a run whose points ended with the ``used`` methods."""
    has_gone_on = any(method.name in used for method in _asked_for(None, "simulate")[1:])
    return DEFAULT if name is None and not has_gone_on else name


def _asked_for(name: str | None, question: str) -> list[type[Method]]:
    """Return the methods that this value of ``sampling.method`` stands for, the preferred one first."""
    able = [method for method in METHODS.values() if question in method._questions and not method._is_exact]
    if name in (None, "auto"):
        return sorted((one for one in able if one._preference is not None), key=lambda one: one._preference or 0)
    return [method for method in able if name in _names(method)]


def for_heat(name: str | None) -> str:
    """Return the ``sampling.method`` of a run with heat, or raise InputError if the one that was named gives none."""
    able = [method.name for method in _asked_for(None, "simulate") if method._gives_heat]
    if name is not None and not any(method._gives_heat for method in _asked_for(name, "simulate")):
        raise InputError(
            f'Only the {" or the ".join(able)} can give heat, so sampling.method cannot be "{name}". Leave it out.'
        )
    return name or able[0]


def preferred(problem: Problem) -> list[Method]:
    """Return the methods that the default may try for a point, without options, and the preferred one first."""
    methods = (method() for method in _asked_for(None, problem.question))
    return [method for method in methods if _answers(method, problem)]


def check_request(request: Request, question: str) -> None:
    """Refuse a method that cannot answer the question, and an option that would be ignored."""
    if question != "spectrum" and (request.tolerance or 1.0) < FINEST_TOLERANCE:  # a spectrum has a unit
        raise InputError(f"sampling.tolerance is {request.tolerance:g}, but it must be at least {FINEST_TOLERANCE:g}.")
    asked, able = _asked_for(request.method, question), _asked_for(None, question)
    if not asked:
        names = " or the ".join(method.name for method in able)
        raise InputError(f'Only the {names} can answer {question}, so sampling.method cannot be "{request.method}".')
    used = asked if request.method == "auto" else asked[:1]
    for option in request.options:
        if not any(option in method._option_names() for method in used):
            owners = [f'"{method.name}"' for method in able if option in method._option_names()]
            where = f'only for sampling.method = {" or ".join(owners)} or "auto"' if owners else f"not for {question}"
            raise InputError(f"sampling.{option} is {where}.")
    if request.tolerance is None and question not in ("simulate", "equilibrate"):
        raise InputError(f"[{question}] needs a sampling.tolerance, by which the rank of its memories is chosen.")
    if request.tolerance is None and len(used) > 1:
        raise InputError(
            'sampling.method is "auto", which picks the method that meets a sampling.tolerance sooner. Give one.'
        )


def _with_options(method: type[Method], request: Request) -> Method:
    return method(**{name: value for name, value in request.options.items() if name in method._option_names()})


def _answers(method: Method, problem: Problem) -> bool:
    return method.supports(problem.question) and (problem.heat is None or method._gives_heat)


def _exact_for(problem: Problem, request: Request) -> list[Method]:
    """Return the method that needs no sampling at this point, in a list that is empty if there is none."""
    exact = (_with_options(one, request) for one in METHODS.values() if one._is_exact)
    return [method for method in exact if _answers(method, problem) and method._takes(problem)][:1]


def is_exact_at(problem: Problem) -> bool:
    """Return whether this point is answered without sampling, whichever method is asked for."""
    return bool(_exact_for(problem, Request()))


def solver_named(name: str, problem: Problem, request: Request) -> Solver:
    """Return the solver that reads what a store holds of this point under this name."""
    for method in (*_exact_for(problem, request), _with_options(METHODS[name.partition("/")[0]], request)):
        if solver := method._solver_of_stored(name, problem):
            break
    assert solver is not None
    return solver(method._as_stored(name), problem, request)


def refusal(solver: Solver) -> InputError | None:
    """Return why this solver cannot take its point, if it cannot."""
    try:
        solver.first_plan()
    except InputError as error:
        return error
    return None


def _candidates(problem: Problem, request: Request) -> list[Solver]:
    asked = [_with_options(method, request) for method in _asked_for(request.method, problem.question)]
    for method in asked:
        method._check(problem, request)
    variants = (variant for method in asked if _answers(method, problem) for variant in method._variants(problem))
    solvers = (one._solver_type(problem)(one, problem, request) for one in _exact_for(problem, request) or variants)
    return list(islice((one for one in solvers if one.is_worth_trying), 1 if request.tolerance is None else None))


def _reordered(solvers: list[Solver]) -> list[Solver]:
    """Return the solvers with each moved ahead of the first one that it ``goes_before``."""
    ordered: list[Solver] = []
    for solver in solvers:
        ordered.insert(next((i for i, other in enumerate(ordered) if solver.goes_before(other)), len(ordered)), solver)
    return ordered


def _by_forecast(solvers: list[Solver]) -> list[Solver]:
    """Return the solvers that can take the point, the quickest first, and then those that were given no forecast.

    Once one variant of a method is expected to be quick, no other could save as much time as its forecast takes.
    """
    seconds: dict[Solver, float] = {}
    last = []
    for solver in solvers:
        is_quick = (time < QUICK_SECONDS for other, time in seconds.items() if other.label == solver.label)
        if solver.is_last_resort or any(is_quick):
            last.append(solver)
        elif not refusal(solver):
            seconds[solver] = solver.expected_seconds()
    return _reordered(sorted(seconds, key=seconds.__getitem__)) + last


def solvers_for(problem: Problem, request: Request) -> list[Solver]:
    """Return the solvers that may answer a point, in the order in which they are tried.

    The first can take the point, and InputError is raised if none can. The others are seldom needed, and are not asked
    whether they can until then.
    """
    solvers, refusals = _reordered(_candidates(problem, request)), []
    while solvers and (reason := refusal(solvers[0])):
        refusals.append(str(reason))
        solvers.pop(0)
    if not solvers:
        raise InputError(" ".join(dict.fromkeys(refusals)))
    if request.method == "auto" and len(solvers) > 1:
        return _by_forecast(solvers)
    # An option that only the first method has is as good as naming it.
    solvers[1:] = [other for other in solvers[1:] if set(request.options) <= set(other.method._option_names())]
    first, plan = solvers[0], solvers[0].first_plan()
    seconds = first.first_round(plan) * first.cost(plan).seconds
    if len(solvers) > 1 and not first.goes_before(solvers[1]) and is_clearly_sooner(solvers[1], seconds):
        solvers[:2] = solvers[1], first
    return solvers


def is_clearly_sooner(solver: Solver, seconds: float) -> bool:
    """Return whether a point that needs this long is worth starting again with another solver."""
    lead = LEAD_OF_AUTO if solver.request.method == "auto" else LEAD_OF_DEFAULT
    return seconds > lead * LEAST_SECONDS and not refusal(solver) and seconds > lead * solver.expected_seconds()


def reporting(problem: Problem, request: Request) -> list[type[Solver]]:
    """Return the solvers whose variables the dataset has, whichever of them its points end up with."""
    methods = dict.fromkeys([*_asked_for(None, problem.question), *_asked_for(request.method, problem.question)])
    return [_with_options(method, request)._solver_type(problem) for method in methods]
