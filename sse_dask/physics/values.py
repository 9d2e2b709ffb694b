"""Frozen, validated values whose numbers may be scanned, and the wording of their errors."""

import difflib
import math
import numbers
import reprlib
from collections.abc import Iterable, Mapping
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from sse_dask import limits
from sse_dask.errors import InputError

LARGEST = 1e12  # keeps the square of any input far from overflow


class Axis(tuple[float, ...]):
    """The values of a scanned number."""


def real(value: Any, *, above: float | None = None, least: float | None = None) -> float:
    """``value`` as a finite float within the given bound."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError("must be a number" + (", written without quotes" if isinstance(value, str) else ""))
    if not -LARGEST <= float(min(value, 1e300) if isinstance(value, int) else value) <= LARGEST:
        raise ValueError(f"must be finite, and at most {LARGEST:g} in size")
    number = float(value) + 0.0  # -0.0 and 0.0 are the same point
    if above is not None and number <= above:
        raise ValueError(f"must be greater than {above:g}")
    if least is not None and number < least:
        raise ValueError(f"must be at least {least:g}")
    return number


def whole(value: Any, *, least: int, most: int) -> int:
    """``value`` as an int. 1e5 and 61.0 count as whole numbers."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and least <= value <= most and value == math.floor(value)):
        raise ValueError(f"must be one whole number from {least} to {most:,}")
    return int(value)


def is_sequence(value: Any) -> bool:
    return (
        isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping) and getattr(value, "ndim", 1) > 0
    )


def evenly_spaced(start: float, stop: float, num: int) -> tuple[float, ...]:
    """Like ``numpy.linspace``, but each value is the float that one would type.

    >>> evenly_spaced(0.0, 0.4, 5)
    (0.0, 0.1, 0.2, 0.3, 0.4)
    """
    first, last, gaps = Fraction(repr(start)), Fraction(repr(stop)), max(num - 1, 1)
    a, b = first.numerator * last.denominator, last.numerator * first.denominator
    denominator = first.denominator * last.denominator * gaps
    return tuple((a * (gaps - i) + b * i) / denominator for i in range(num))


def expand_range(value: Mapping[str, Any]) -> tuple[float, ...]:
    given = {str(key).lower(): entry for key, entry in value.items()}
    if set(given) != {"start", "stop", "num"}:
        raise ValueError("must have exactly the keys start, stop and num to be a range")
    try:
        num = whole(given["num"], least=1, most=limits.GRID_POINTS)
    except ValueError as error:
        raise ValueError(f"is a range whose num {error}") from None
    return evenly_spaced(real(given["start"]), real(given["stop"]), num)


def scannable(value: Any, **bounds: float) -> float | Axis:
    if isinstance(value, Mapping):
        value = expand_range(value)
    if not is_sequence(value):
        return real(value, **bounds)
    axis = Axis(real(entry, **bounds) for entry in (np.asarray(value) if hasattr(value, "ndim") else value))
    if not axis:
        raise ValueError("must hold at least one value")
    if len(set(axis)) < len(axis):
        raise ValueError("must not repeat a value")
    return axis


def choice(value: Any, *, among: Iterable[str]) -> str:
    """The one of ``among`` that ``value`` spells, in any letter case."""
    options = list(among)
    for option in options:
        if isinstance(value, str) and value.strip().replace("\u2212", "-").lower() == option.lower():
            return option
    raise ValueError("must be one of " + ", ".join(f'"{option}"' for option in options))


def checked_by(check: Any, **options: Any) -> BeforeValidator:
    return BeforeValidator(partial(check, **options))


# A float, or an Axis while the value describes a whole scan. Methods that compute need floats: see ``Value.at``.
Real = Annotated[Any, checked_by(scannable)]
Positive = Annotated[Any, checked_by(scannable, above=0.0)]
NonNegative = Annotated[Any, checked_by(scannable, least=0.0)]


def unknown_key(name: str, allowed: Iterable[str], where: str = "") -> str:
    keys = {key.lower(): key for key in allowed}
    nearest = difflib.get_close_matches(name.lower(), keys, n=1)
    hint = f" Did you mean {where}{keys[nearest[0]]}?" if nearest else ""
    return f"{where}{name} is not a known key.{hint} Allowed: {', '.join(keys.values())}."


def brief(value: Any) -> str:
    return reprlib.repr(value.tolist() if isinstance(value, np.ndarray | np.generic) else value)


if TYPE_CHECKING:  # pydantic tells type checkers that fields are keywords only, and here they go by position too

    class _Base:
        model_fields: ClassVar[dict[str, Any]]
        model_copy: Any

        def __init__(self, **fields: Any) -> None: ...
else:
    _Base = BaseModel


class Value(_Base):
    """One section of a run. Its fields are the section's keys in a run file."""

    model_config = ConfigDict(frozen=True, extra="forbid", arbitrary_types_allowed=True)
    section: ClassVar[str]
    kind: ClassVar[str | None] = None

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        fields = type(self).model_fields
        positional = dict(zip(fields, args))
        if len(args) > len(fields) or positional.keys() & kwargs.keys():
            raise TypeError(f"{type(self).__name__} takes each of {', '.join(fields)} at most once")
        given = {key: value for key, value in (positional | kwargs).items() if value is not None}
        try:
            super().__init__(**given)
        except ValidationError as error:
            raise InputError(self._explain(error, given)) from None

    @classmethod
    def _explain(cls, error: ValidationError, given: dict[str, Any]) -> str:
        # A typo also makes its key go missing; the typo is the cause.
        first = min(error.errors(), key=lambda entry: entry["type"] != "extra_forbidden")
        reason = str(first.get("ctx", {}).get("error", first["msg"]))
        if not first["loc"]:
            return reason
        key = str(first["loc"][0])
        if first["type"] == "extra_forbidden":
            scope = f' (for kind = "{cls.kind}")' if cls.kind else ""
            return unknown_key(key, cls.model_fields, f"{cls.section}.")[:-1] + scope + "."
        if first["type"] == "missing":
            return f"{cls.section}.{key} is missing."
        return f"{cls.section}.{key} is {brief(given[key])}, but it {reason}."

    def axes(self) -> dict[str, Axis]:
        """The scanned fields."""
        return {name: value for name, value in self.__dict__.items() if isinstance(value, Axis)}

    def at(self, **values: Any) -> Self:
        """A copy with these of its fields replaced by values that are already valid."""
        own = {name: value for name, value in values.items() if name in type(self).model_fields}
        return self.model_copy(update=own) if own else self

    def table(self) -> dict[str, Any]:
        """The section as a run file would hold it."""
        entries = {"kind": self.kind, **self.__dict__}
        return {name: plain(value) for name, value in entries.items() if value is not None}


def plain(value: Any) -> Any:
    """``value`` in the types of TOML and JSON."""
    if hasattr(value, "plain"):
        return value.plain()
    if isinstance(value, Mapping):
        return {key: plain(entry) for key, entry in value.items()}
    return [plain(entry) for entry in value] if isinstance(value, tuple) else value
