"""A vector or a matrix from a file: a text table, JSON, or NumPy's ``.npy``.

Errors are clauses that complete "model.hamiltonian is 'H.csv', but it ...".
"""

import os
import re
from itertools import dropwhile

import numpy as np

from sse_dask.paths import local_path
from sse_dask.tables.cells import SEPARATORS, Line, is_missing, is_number, read_lines, split, to_float
from sse_dask.tables.json_tables import parse_json
from sse_dask.tables.layout import Row
from sse_dask.tables.reading import check_decimal_marks, table_text

_SPACED_SIGN = re.compile(r" ([+-]) (?=(?:[\d.][\d.eE+-]*\*?)?[ijI]\b)")  # as in 1 - 2i
_COMPLEX = re.compile(r"\(?(?P<digits>[-+\d.eE]*)\*?[ijI]\)?")


def read_matrix(path: str | os.PathLike) -> object:
    """Return the file's numbers as an array, or as the nested lists and mappings that JSON holds."""
    if os.fspath(path).lower().endswith(".npy"):
        file = local_path(path, "The file")
        try:
            return np.array(np.lib.format.open_memmap(file, mode="r"))  # which never unpickles
        except (OSError, ValueError) as error:
            raise ValueError(f"must name a file of numbers that numpy.save wrote ({error})") from None
    text = table_text(path)
    content = parse_json(text)
    if content is not None:
        return content
    rows = _rows([line for line in read_lines(text) if not line.is_comment])
    check_decimal_marks([(row.line, cell) for row in rows for cell in row.cells if is_number(cell)])
    array = _without_numbering(np.array([[_value(cell) for cell in row.cells] for row in rows]))
    return array[0] if len(array) == 1 else array


def _is_entry(cell: str) -> bool:
    return is_number(cell) or _complex(cell) is not None


def _complex(cell: str) -> complex | None:
    """Return the value of (1+2j), 1+2i or 1+2*I, as NumPy, MATLAB and Mathematica write it."""
    parts = _COMPLEX.fullmatch(cell)
    if parts is None:
        return None
    try:
        return complex(parts["digits"].replace("+-", "-") + "j")
    except ValueError:
        return None


def _value(cell: str) -> complex | None:
    return to_float(cell) if is_number(cell) else _complex(cell)


def _cells(line: Line, separator: str | None) -> list[str]:
    """Split a line into cells, without the empty ones at its ends."""
    cells = split(_SPACED_SIGN.sub(r"\1", line.text).strip().strip("[]"), separator)
    used = [column for column, cell in enumerate(cells) if cell]
    return cells[used[0] : used[-1] + 1] if used else []


def _is_word(cell: str) -> bool:
    return not (_is_entry(cell) or is_missing(cell) or cell[:1] in "+-.(0123456789")


def _is_numeric(row: Row) -> bool:
    return bool(row.cells) and all(map(_is_entry, row.cells))


def _rows(lines: list[Line]) -> list[Row]:
    """Return the rows below any titles, without words that label them. They must hold equally many numbers."""

    def unlabelled(separator: str | None) -> list[Row]:
        rows = [Row(line, _cells(line, separator)) for line in lines]
        return [Row(row.line, row.cells[_is_word(row.cell(0)) :]) for row in rows if row.cells]

    separator = max(
        SEPARATORS, key=lambda mark: sum(_is_numeric(row) and len(row.cells) > 1 for row in unlabelled(mark))
    )
    rows = unlabelled(separator)
    numeric = [row for row in rows if _is_numeric(row)]
    if not numeric:
        raise ValueError("must have rows of numbers, and has none" + (f" ({lines[-1]})" if lines else ""))
    width = len(numeric[-1].cells)

    def is_title(row: Row) -> bool:
        if _is_numeric(row) and len(row.cells) == width:
            return False
        numbers_the_columns = width > 2 and row.cells in ([str(n + i) for i in range(width - 1)] for n in (0, 1))
        is_damaged_row = len(row.cells) <= width and sum(map(_is_entry, row.cells)) >= max(width - 1, 1)
        return numbers_the_columns or (_is_word(_cells(row.line, separator)[0]) and not is_damaged_row)

    rows = list(dropwhile(is_title, rows))
    for row in rows:
        if not _is_numeric(row) or len(row.cells) != width:
            raise ValueError(
                f"must have {width} numbers in each row, like line {numeric[-1].line.number}, and {row.line}. Write "
                "out the whole matrix, or if that line is no row, start it with #"
            )
    return rows


def _counts(values: np.ndarray) -> bool:
    return any(np.array_equal(values, first + np.arange(len(values))) for first in (0, 1))


def _without_numbering(array: np.ndarray) -> np.ndarray:
    """Drop the first row or column if it numbers the others, and the rest is square."""
    height, width = array.shape
    if height == width + 1 > 2 and _counts(array[0]):
        return array[1:]
    if width == height + 1 > 2 and _counts(array[:, 0]):
        return array[:, 1:]
    return array
