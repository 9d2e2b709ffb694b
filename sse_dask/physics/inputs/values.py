"""Check single inputs, such as numbers, scans and choices among words.

Each check returns the value in its proper type, or raises ValueError with a clause such as "must be a number".
``checked`` completes that clause with the key and the value.
"""

import decimal
import difflib
import inspect
import math
import numbers
import reprlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from functools import partial
from typing import TypeGuard, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from sse_dask import limits
from sse_dask.errors import InputError

# Far beyond any unit in use. They only keep products of a few inputs from overflowing.
LARGEST, SMALLEST = 1e100, 1e-100
SPACINGS = ("linear", "geometric", "log")  # the spacings of a range. The last two are the same
_GEOMETRIC_DIGITS = 50  # so many more than a float's 17 that the ratio's own rounding never shows in its powers

Entry = TypeVar("Entry")


class Axis(tuple[float, ...]):
    """The values of a scanned number."""

    is_float32 = False  # if they were given so, the dataset's coordinate is too, and ``sel`` finds either spelling
    source: str | None = None  # names the dimension or the index that they were given along, if any


Numbers = float | ArrayLike | Mapping[str, float | str]  # as given: a number, several, or a range
Scannable = float | Axis  # as checked


def single(value: Scannable) -> float:
    """Return the number in a description that has been narrowed down to one point. A scan raises TypeError."""
    if isinstance(value, Axis):
        raise TypeError(f"This needs one value, and {list(value)} is a scan. Pick one with .at(name=value).")
    return value


def scanned_values(value: Scannable) -> tuple[float, ...]:
    return value if isinstance(value, Axis) else (value,)


def _unwrapped(value: object) -> object:
    """Return the Python number inside a NumPy or xarray scalar such as ``ds.alpha[0]``, and other values as is."""
    if getattr(value, "ndim", None) == 0 and not _has_unit(value):
        return np.asarray(value).item()
    return value


def _has_unit(value: object) -> bool:
    """Return whether the value has a unit, as the quantities of pint and astropy do.

    NumPy would drop the unit, and read 5 GHz and 5 MHz alike.
    """
    return hasattr(type(value), "units") or hasattr(type(value), "unit")


def real(value: object) -> float:
    value = _unwrapped(value)
    if isinstance(value, str):
        raise ValueError("must be a number, written without quotes")
    if _has_unit(value):
        raise ValueError("must be a plain number, in the one unit that all energies share")
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError("must be a number")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not abs(number) <= LARGEST:
        raise ValueError(f"must be finite, and at most {LARGEST:g} in size")
    return number + 0.0  # -0.0 and 0.0 are the same point


def non_negative(value: object) -> float:
    number = real(value)
    if number < 0:
        raise ValueError("must be at least 0")
    return number


def positive(value: object) -> float:
    number = real(value)
    if number <= 0:
        raise ValueError("must be greater than 0")
    if number < SMALLEST:
        raise ValueError(f"must be at least {SMALLEST:g}")
    return number


def one_number(value: object) -> float:
    if is_sequence(value) or isinstance(value, Mapping):
        raise ValueError("must be one number: only the model, the bath and the drive can be scanned")
    return real(value)


def one_positive(value: object) -> float:
    return positive(one_number(value))


def flag(value: object) -> bool:
    value = _unwrapped(value)
    if not isinstance(value, bool):
        raise ValueError("must be true or false")
    return value


def whole(value: object, *, least: int, most: int) -> int:
    """Return ``value`` as an int from ``least`` to ``most``. Floats such as 1e5 and 61.0 count as whole numbers."""
    value = _unwrapped(value)
    if isinstance(value, int | float) and not isinstance(value, bool) and least <= value <= most and value % 1 == 0:
        return int(value)
    raise ValueError(f"must be one whole number from {least} to {most:,}")


def is_sequence(value: object) -> TypeGuard[Iterable[object]]:
    if isinstance(value, str | bytes | Mapping) or hasattr(value, "key_names"):  # a description iterates over its keys
        return False
    return isinstance(value, Iterable) and getattr(value, "ndim", 1) > 0


def evenly_spaced(start: float, stop: float, num: int) -> tuple[float, ...]:
    """Return the values of ``numpy.linspace``, but each as the float that one would type.

    >>> evenly_spaced(0.0, 0.4, 5)
    (0.0, 0.1, 0.2, 0.3, 0.4)
    """
    # Whole numbers over a common denominator, so that only the last division rounds.
    first, last = Fraction(repr(start)), Fraction(repr(stop))
    gaps = max(num - 1, 1)
    first_numerator = first.numerator * last.denominator
    last_numerator = last.numerator * first.denominator
    denominator = first.denominator * last.denominator * gaps
    return tuple((first_numerator * (gaps - i) + last_numerator * i) / denominator for i in range(num))


def geometrically_spaced(start: float, stop: float, num: int) -> tuple[float, ...]:
    """Return the values of ``numpy.geomspace``, but rounded only once.

    Round values are therefore exact, and a finer range holds the values of a coarser one.

    >>> geometrically_spaced(0.003, 30.0, 5)
    (0.003, 0.03, 0.3, 3.0, 30.0)
    """
    with decimal.localcontext(decimal.Context(prec=_GEOMETRIC_DIGITS)):
        first, last = decimal.Decimal(repr(start)), decimal.Decimal(repr(stop))
        ratio = (last / first) ** (decimal.Decimal(1) / max(num - 1, 1))
        return tuple(float(first * ratio**i) for i in range(num))


def _range_entry(key: str, value: object, check: Callable[[object], Entry]) -> Entry:
    try:
        return check(value)
    except ValueError as error:
        raise ValueError(f"is a range whose {key} {error}") from None


def expand_range(value: Mapping[str, object]) -> tuple[float, ...]:
    """Return the values of a range, which has the keys ``start``, ``stop``, ``num`` and perhaps ``spacing``."""
    given = {str(key).strip().lower(): entry for key, entry in value.items()}
    if set(given) - {"spacing"} != {"start", "stop", "num"} or len(given) < len(value):
        raise ValueError("must have exactly the keys start, stop and num to be a range, and may have spacing")
    start, stop = (_range_entry(key, given[key], real) for key in ("start", "stop"))
    num = _range_entry("num", given["num"], partial(whole, least=1, most=limits.GRID_POINTS))
    spacing = _range_entry("spacing", given.get("spacing", "linear"), partial(choice, among=SPACINGS))
    if spacing == "linear":
        return evenly_spaced(start, stop, num)
    if start == 0 or stop == 0:
        raise ValueError("is a geometric range, which cannot start or stop at 0. To include 0, list the values")
    if (start < 0) != (stop < 0):
        raise ValueError("is a geometric range, whose start and stop must have the same sign")
    return geometrically_spaced(start, stop, num)


def axis(values: Iterable[object]) -> Axis:
    """Convert numbers to an ``Axis``, noting whether they were float32 and which labelled dimension they lay along."""
    if isinstance(values, Axis):
        return values
    entries = list(np.asarray(values) if hasattr(values, "ndim") else values)
    result = Axis(map(real, entries))
    result.is_float32 = all(getattr(entry, "dtype", None) == np.float32 for entry in entries)
    if hasattr(values, "dims"):
        result.source = f"the dimension {values.dims[0]!r}"
    elif hasattr(values, "iloc"):
        result.source = "pandas indices of one length"
    return result


def real_scan(value: object) -> Scannable:
    """Check a real number, or a scan over distinct ones that is given as a sequence or as a range."""
    if isinstance(value, Mapping):
        value = expand_range(value)
    if not is_sequence(value):
        return real(value)
    scan = axis(value)
    if not scan:
        raise ValueError("must hold at least one value")
    if len(set(scan)) < len(scan):
        raise ValueError("must not repeat a value")
    return scan


def non_negative_scan(value: object) -> Scannable:
    scan = real_scan(value)
    non_negative(min(scanned_values(scan)))
    return scan


def positive_scan(value: object) -> Scannable:
    scan = real_scan(value)
    positive(min(scanned_values(scan)))
    return scan


def choice(value: object, *, among: Iterable[str]) -> str:
    """Return the option in ``among`` that ``value`` spells. Letter case matters only if it tells two options apart."""
    options = list(among)
    if isinstance(value, str):
        spelled = value.strip().replace("\u2212", "-")
        if spelled in options:
            return spelled
        for option in options:
            if spelled.lower() == option.lower():
                return option
    raise ValueError("must be one of " + ", ".join(f'"{option}"' for option in options))


def unknown_key(name: str, allowed: Sequence[str], where: str = "", scope: str = "") -> str:
    """Return the error message for an unknown key, which suggests the nearest allowed one."""
    keys = {key.lower(): key for key in allowed}
    nearest = difflib.get_close_matches(name.lower(), keys, n=1)
    hint = f" Did you mean {where}{keys[nearest[0]]}?" if nearest else ""
    return f"{where}{name} is not a known key.{hint} Allowed: {', '.join(allowed)}{scope}."


class _Brief(reprlib.Repr):
    """A formatter that shows short values in full, and anything else by its type and shape."""

    MOST_ENTRIES = 6
    maxstring = 120

    def repr_instance(self, value: object, level: int) -> str:
        name = type(value).__name__
        if isinstance(value, np.ndarray | np.generic) and value.size <= self.MOST_ENTRIES and not _has_unit(value):
            return self.repr1(value.tolist(), level)
        if getattr(value, "shape", None) == () and not _has_unit(value):
            return self.repr1(_unwrapped(value), level)
        if inspect.isclass(value):
            return f"the class {value.__name__} itself"
        if hasattr(value, "shape") and value.shape != ():
            return f"{'an array' if isinstance(value, np.ndarray) else f'a {name}'} of shape {tuple(value.shape)}"
        if inspect.isroutine(value) or isinstance(value, np.ufunc):
            return "a function" if value.__name__ == "<lambda>" else f"the function {value.__name__}"
        text = repr(value)
        is_readable = len(text) <= self.maxstring and " at 0x" not in text and "\n" not in text
        return text if is_readable else f"an object of type {name}"


def brief(value: object) -> str:
    """Return a short form of a value for an error message.

    >>> brief(np.eye(3)), brief([np.sin, 0.5])
    ('an array of shape (3, 3)', '[the function sin, 0.5]')
    """
    shortener = _Brief()
    shortener.maxstring = _Brief.maxstring
    return shortener.repr(value)


def checked(name: str, check: Callable[[object], Entry], value: object) -> Entry:
    """Return ``check(value)``, and turn its ValueError into an InputError that names the argument and the value."""
    try:
        return check(value)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{name} is {brief(value)}, but it {error}.") from error.__cause__


def checked_entry(name: object, check: Callable[[object], Entry], value: object) -> Entry:
    """Return ``check(value)`` for one entry of a list or a table, and name that entry in its ValueError."""
    try:
        return check(value)
    except ValueError as error:
        raise ValueError(f"has the entry {name}, which {error}") from None


def short_text(value: object) -> str:
    """Return a scanned number or word as a message or a table shows it."""
    return f"{value:g}" if isinstance(value, float | np.floating) else str(value)
