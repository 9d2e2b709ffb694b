"""Read functions of one variable as users give them: as callables, rows of numbers, or tables in files."""

import os
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cached_property

import numpy as np

from sse_dask.physics.inputs.values import is_sequence
from sse_dask.tables.names import Abscissa, lists_modes, sign_of_modes
from sse_dask.tables.reading import read_columns

UserFunction = Callable[..., object]  # takes a float, or an array of them
ArrayFunction = Callable[[np.ndarray], np.ndarray]

# A function is called many thousand times. One slow call may be compiling, but several mean that it would never end.
SLOW_CALL_SECONDS = 0.5
MOST_SLOW_CALLS = 3


class Vectorized:
    """A wrapper that evaluates a user's function on arrays, whether or not it was written for them.

    An overflow or a division by zero gives NaN instead of an exception.
    """

    def __init__(self, function: UserFunction) -> None:
        self.function = function
        self.slow_calls = 0

    def __call__(self, x: np.ndarray, *, errors_as_nan: bool = False) -> np.ndarray:
        """Return the values at x. If ``errors_as_nan``, any exception or complex value gives NaN too."""
        flat = x.ravel()
        with np.errstate(all="ignore"):
            try:
                values = np.asarray(self.function(flat.copy()))
            except Exception:
                values = np.empty(0)
            if values.shape != flat.shape:
                values = np.array([self._one(entry, errors_as_nan) for entry in flat.tolist()])
        if values.dtype.kind == "O":  # from mpmath, SymPy or numpy.frompyfunc
            with suppress(TypeError, ValueError):
                values = np.array([complex(entry) for entry in values])
        if values.shape != flat.shape or values.dtype.kind not in "biufc":
            raise ValueError("must return one real number for each argument")
        is_complex = np.nan_to_num(values.imag) != 0
        if is_complex.any() and not errors_as_nan:
            raise ValueError("must return one real number for each argument")
        return np.where(is_complex, np.nan, values.real.astype(float)).reshape(x.shape)

    def _one(self, x: float, errors_as_nan: bool) -> object:
        start = time.thread_time()
        try:
            value = self.function(x)
        except (OverflowError, ZeroDivisionError):
            value = np.nan
        except Exception as error:
            if not errors_as_nan:
                raise ValueError(f"raised {error!r} at {x:.6g}") from error
            value = np.nan
        if time.thread_time() - start > SLOW_CALL_SECONDS:
            self.slow_calls += 1
            if self.slow_calls >= MOST_SLOW_CALLS:
                raise ValueError(f"is too slow to be sampled, as at {x:.3g}. Give its values as rows instead")
        return value


class Rows:
    """A function that is linear between finite (x, y) pairs, which are sorted by x."""

    def __init__(self, array: np.ndarray) -> None:
        self.array = array + 0.0  # -0.0 and 0.0 are the same
        self.x, self.y = self.array[:, 0], self.array[:, 1]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Rows) and np.array_equal(self.array, other.array)

    @cached_property
    def _hash(self) -> int:
        return hash((len(self.array), float(self.array.sum())))

    def __hash__(self) -> int:
        return self._hash

    def __repr__(self) -> str:
        return f"Rows({len(self.array)} from {self.x[0]:g} to {self.x[-1]:g})"

    def __reduce__(self) -> tuple[type, tuple[np.ndarray]]:
        return Rows, (self.array,)

    def plain(self) -> list[list[float]]:
        return self.array.tolist()


def _read_file(value: Mapping[str, object], abscissa: Abscissa, *, is_noise: bool) -> list[tuple[float, float]]:
    entries = {str(key).lower(): entry for key, entry in value.items()}
    path, columns = entries.pop("file", None), entries.pop("columns", None)
    if entries or not isinstance(path, str | os.PathLike):
        raise ValueError('must name a file, as in { file = "table.csv", columns = ["x", "y"] }')
    if columns is None:
        return read_columns(path, None, abscissa, is_noise=is_noise)
    names = [name for name in columns if isinstance(name, str | int)] if is_sequence(columns) else []
    if len(names) != 2:
        raise ValueError("must choose two columns, each by its name or its number")
    return read_columns(path, names, abscissa, is_noise=is_noise)


def rows(value: object, abscissa: Abscissa, *, is_noise: bool = False) -> Rows:
    """Read rows from pairs, two flat arrays, a file's path, or a mapping with ``file`` and ``columns``.

    ``abscissa`` says what the first column holds, and ``is_noise`` that the second is a noise spectrum. Rows in falling
    order are reversed.
    """
    if isinstance(value, Rows):
        return value
    if isinstance(value, str | os.PathLike):
        value = {"file": value}
    if isinstance(value, Mapping):
        value = _read_file(value, abscissa, is_noise=is_noise)
    if (
        abscissa == "frequency"
        and not is_noise
        and (sign := sign_of_modes(list(map(str, getattr(value, "columns", ())))))
    ):
        raise ValueError(f"{lists_modes(sign)} If this data frame does hold ω and J, pass its to_numpy()")
    try:
        array = np.array(value, complex)
    except (TypeError, ValueError, OverflowError):
        array = np.empty(0)
    if array.ndim == 2 and array.shape[0] == 2 and array.shape[1] > 2:
        array = array.T
    if array.ndim != 2 or array.shape[1] != 2 or len(array) < 2:
        raise ValueError(
            "must be two or more rows of two numbers each, two flat arrays of one length, or the path of a table"
        )
    if not np.isfinite(array).all() or array.imag.any():
        raise ValueError("must hold only finite real numbers")
    x, y = array.real.T
    if (np.diff(x) < 0).all():
        x, y = x[::-1], y[::-1]
    backwards = np.flatnonzero(np.diff(x) < 0)
    if len(backwards):
        raise ValueError(f"must be sorted by {abscissa}, where {x[backwards[0] + 1]:g} follows {x[backwards[0]]:g}")
    return Rows(np.column_stack([x, y]))
