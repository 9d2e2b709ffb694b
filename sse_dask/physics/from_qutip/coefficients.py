"""Convert QuTiP's ways of writing a dependence on time into plain functions of t.

Text such as ``"cos(t)"`` is code, which QuTiP evaluates. That happens only for the arguments of a Python call, and
never for what was read from a run file, a store or a mapping that stands for one.
"""

import ast
import inspect
import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from sse_dask.physics.inputs.functions import UserFunction

_GIVE_ARGUMENTS = "To give it arguments, pass qutip.QobjEvo(H, args={...}), or write a function of t alone"
_may_evaluate_text = ContextVar("may_evaluate_text", default=True)


@contextmanager
def text_is_data() -> Iterator[None]:
    """Forbid the evaluation of text within this block, so that text given for a pulse can only name a file."""
    token = _may_evaluate_text.set(False)
    try:
        yield
    finally:
        _may_evaluate_text.reset(token)


def from_text(text: str) -> UserFunction | None:
    """Return the function that an expression in t stands for, or None if the text is the name of a file."""
    if os.path.exists(os.path.expanduser(text)):
        return None
    if not _may_evaluate_text.get():
        if "(" in text or "*" in text:
            raise ValueError("names no file, and a run file never evaluates text. Give rows, or a function in Python")
        return None
    try:
        expression = ast.parse(text.strip(), mode="eval")
    except (SyntaxError, ValueError):
        return None
    try:
        return _qutip_coefficient(text.strip())
    except ValueError:
        # A mistyped "data/ramp.txt" is an expression too, but not one in t.
        if any(isinstance(node, ast.Name) and node.id == "t" for node in ast.walk(expression)):
            raise
        return None


def _qutip_coefficient(expression: str) -> UserFunction:
    try:
        import qutip
    except ImportError:
        raise ValueError("names no file, and an expression in t needs QuTiP. Install it, or pass a function") from None
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*cython")  # it is sampled once, so compiling would not pay
            function = qutip.coefficient(expression, compile_opt=qutip.CompilationOptions(use_cython=False))
        function(0.0)  # which fails if the value is no number, as for a missing file that is named "input"
        return function
    except Exception as error:  # QuTiP raises a bare Exception
        cause = error.__cause__ or error
        advice = f". {_GIVE_ARGUMENTS}" if isinstance(cause, NameError) else ""
        raise ValueError(f"names no file, and QuTiP cannot evaluate it ({cause!r}){advice}") from None


def _accepts(function: UserFunction, /, *args: object, **kwargs: object) -> bool:
    """Return whether the signature allows this call. One that cannot be inspected is taken to allow it."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return True
    try:
        signature.bind(*args, **kwargs)
    except TypeError:
        return False
    return True


def _parameter_names(function: UserFunction) -> list[str]:
    try:
        return list(inspect.signature(function).parameters)
    except (TypeError, ValueError):
        return []


def of_time_alone(function: UserFunction) -> UserFunction:
    """Return f(t) as it is, and QuTiP's f(t, args) with an empty ``args``."""
    if _accepts(function, 0.0):
        return function
    names = _parameter_names(function)
    if names[1:] not in (["args"], ["_args"], ["_"]) or not _accepts(function, 0.0, {}):
        raise ValueError(f"must be a function of t, and takes ({', '.join(names)}). {_GIVE_ARGUMENTS}")
    try:
        function(0.0, {})
    except KeyError as error:
        raise ValueError(f"reads args[{error}], which is not given. {_GIVE_ARGUMENTS}") from None
    except Exception:  # a run need not include t = 0, and sampling names any fault within the run
        pass
    return lambda t: function(t, {})


def with_arguments(function: Any, arguments: Mapping[str, object]) -> Callable[[float], object]:
    """Return the function of t for a term that ``QobjEvo.to_list`` gives as a function and its ``args``."""
    if hasattr(function, "qobj"):  # QuTiP's own term for a product or a transform of such functions
        return lambda t: function.qobj(t) * function.coeff(t)
    has_dictionary = _parameter_names(function) == ["t", "args"] and "args" not in arguments
    if (has_dictionary and arguments) or not _accepts(function, 0.0, **arguments):
        return lambda t: function(t, dict(arguments))
    return lambda t: function(t, **arguments)


def terms_of(operator: Any) -> list[object]:
    """Return the terms of a ``QobjEvo``, which must not depend on the state."""
    feedback = [*getattr(operator, "_feedback_functions", ()), *getattr(operator, "_solver_only_feedback", ())]
    if feedback:
        raise ValueError(
            f"has feedback in args[{feedback[0]!r}], and may depend only on t, not on the state or on a solver. "
            "For a bias that follows ⟨σz⟩, use sse_dask.Array"
        )
    return operator.to_list()
