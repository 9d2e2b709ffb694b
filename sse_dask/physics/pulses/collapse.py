"""Read a model's Lindblad operators, each of which is a constant c or a pair [c, f] that stands for f(t) c."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from sse_dask.errors import InputError
from sse_dask.physics.from_qutip import coefficients
from sse_dask.physics.inputs.functions import Rows, UserFunction
from sse_dask.physics.inputs.states import Matrix, operator
from sse_dask.physics.inputs.values import is_sequence
from sse_dask.physics.pulses import waveforms
from sse_dask.physics.pulses.descriptions import pulse, sampled_pulse
from sse_dask.physics.pulses.pulsed import is_function, is_matrix, is_qobjevo
from sse_dask.physics.pulses.schedule import SingleDrive
from sse_dask.physics.pulses.waveforms import Curve, Waveform


@dataclass(frozen=True)
class PulsedCollapse:
    """The Lindblad operator f(t) c, whose dissipator is that of c times the rate |f(t)|².

    Rows are kept as ``f``. A callable gives way to its sampled ``rate``, which is real and, unlike |f|, has no kinks.
    """

    operator: Matrix
    f: Rows | UserFunction | None
    rate: Waveform | None = None

    @property
    def array(self) -> np.ndarray:
        return self.operator.array

    def _sampled_rate(self) -> Waveform:
        if self.rate is None:
            raise InputError("model.collapse holds a Python function, which only a run can sample. Give it as rows.")
        return self.rate

    def plain(self) -> list[object]:
        factor = self.f.plain() if isinstance(self.f, Rows) else {"rate": self._sampled_rate().plain()}
        return [self.operator.plain(), factor]

    def sampled(self, key: str, start: float, end: float) -> "PulsedCollapse":
        """Return the same operator with a callable replaced by its rate from ``start`` to ``end``."""
        if (f := self.f) is None or isinstance(f, Rows):
            return self
        return replace(self, f=None, rate=sampled_pulse(key, partial(_squared_modulus, f), end, start))

    def signal(self, start: float) -> SingleDrive:
        """Return the rate as the bias of a drive, with time counted from ``start``."""
        if isinstance(self.f, Rows):
            rows = waveforms.shifted(self.f, start)
            assert isinstance(rows, Rows)
            return SingleDrive(epsilon=waveforms.squared(rows))
        return SingleDrive(epsilon=self._sampled_rate()).shifted(start)


Collapse = tuple[Matrix | PulsedCollapse, ...]


def _squared_modulus(f: Any, t: object) -> object:
    return abs(f(t) * 1.0) ** 2  # the square of an integer could overflow unnoticed


def _pair(c: Matrix, f: object) -> Matrix | PulsedCollapse:
    """Check the factor of a pair. One that is plainly constant becomes part of the operator."""
    if isinstance(f, Mapping) and set(f) == {"rate"}:  # as a store holds a callable
        if isinstance(f["rate"], Mapping) and set(f["rate"]) == {"edges", "values"}:
            return PulsedCollapse(c, None, Curve.from_plain(f["rate"]))
        raise ValueError("must be the factor on c itself, which is the square root of the rate")
    if hasattr(f, "full") or is_qobjevo(f):
        raise ValueError("must be a pulse, and is an operator. List several operators as [c1, c2]")
    if isinstance(f, complex | np.complexfloating):
        return Matrix(f * c.array)
    checked = pulse(f)
    if isinstance(checked, Rows) and waveforms.is_constant(checked):
        return Matrix(checked.y[0] * c.array)
    return PulsedCollapse(c, checked.value_at if isinstance(checked, Curve) else checked)


def _single_term(evolving: object) -> object:
    """Return the one term of a ``QobjEvo``, as an operator or a pair."""
    terms = coefficients.terms_of(evolving)
    if len(terms) != 1:
        raise ValueError(
            f"is a QobjEvo of {len(terms)} terms, and must have the form f(t) c. The dissipator of a sum is not the "
            "sum of its terms' dissipators, so list them one by one only if they are independent losses"
        )
    (term,) = terms
    if isinstance(term, list) and not is_matrix(term[0]):
        raise ValueError("is a QobjEvo of a function that returns an operator, and must have the form f(t) c")
    return term


def _entry(value: object) -> Matrix | PulsedCollapse:
    if isinstance(value, PulsedCollapse):
        return value
    if is_qobjevo(value):
        value = _single_term(value)
    if is_function(value):
        raise ValueError("is a function on its own. Pair it with its operator, as in collapse=[[c, f]]")
    if not (isinstance(value, list | tuple) and len(value) == 2 and is_matrix(value[0])):
        return operator(value)
    c = operator(value[0])
    try:
        return _pair(c, value[1])
    except ValueError as error:
        raise ValueError(f"is a pair [c, f] whose f {error}") from error.__cause__


def lindblad_operators(value: object) -> Collapse | None:
    """Check one operator, or a list of operators and pairs. Return them as a tuple, or None if the list is empty."""
    is_single = hasattr(value, "full") or isinstance(value, Mapping | Matrix) or getattr(value, "ndim", None) == 2
    entries = list(value) if is_sequence(value) and not is_single else [value]
    try:
        return tuple(map(_entry, entries)) or None
    except ValueError as error:
        raise ValueError(f"must list operators c or pairs [c, f], and one of them {error}") from error.__cause__
