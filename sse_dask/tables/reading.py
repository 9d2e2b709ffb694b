"""Two columns of numbers from a text table: the *abscissa* (a frequency or a time) and the *value* (J, or a pulse).

This module chooses the columns and reads their numbers. Where a file can be read in two ways, it asks.
``cells`` splits the text, ``layout`` finds the rows and the header, and ``names`` knows the names.
Errors are clauses that complete "bath.J is 'x.csv', but it ...".
"""

import json
import logging
import math
import os
import re
from collections.abc import Sequence
from numbers import Integral

from sse_dask.errors import InputError
from sse_dask.tables.cells import Line, decimal_marks, filled, is_missing, is_number, to_float
from sse_dask.tables.json_tables import json_table, parse_json
from sse_dask.tables.layout import Table, parse_table
from sse_dask.tables.names import Abscissa, Role, lists_modes, role_of, sign_of_modes, without_brackets
from sse_dask.textfiles import read_text

log = logging.getLogger("sse_dask")

_ABSCISSA_ROLES = (Role.ABSCISSA, Role.LIKELY_ABSCISSA)
_LISTED_COLUMNS = 12  # in a message
_STARTS_LIKE_NUMBER = re.compile(r"[-+({]*\.?\d")  # also a date, a fraction or a complex number
_MAY_BE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")  # 1,500 but not 0,500 or 1,5


def read_columns(
    path: str | os.PathLike,
    columns: Sequence[str | int] | None = None,
    abscissa: Abscissa = "frequency",
    *,
    is_noise: bool = False,
) -> list[tuple[float, float]]:
    """Return the (abscissa, value) pairs of a table, in the file's order.

    ``columns`` picks the two by their names in the header, or by their numbers counted from 1. Without it the file
    must leave no doubt. ``abscissa`` says how to understand the header: "energy" is the abscissa of a spectral
    density, but the value of a pulse. With ``is_noise``, a column called S is a spectrum, and no sign of modes.
    """
    is_J = abscissa == "frequency" and not is_noise
    if columns is not None and not _is_pair(columns):
        raise ValueError(f"needs two names or numbers as its columns, the {abscissa} and the value, not {columns!r}")
    table = read_table(path, abscissa, [column for column in columns or () if isinstance(column, str)])
    if columns is None:
        if is_J:
            _check_not_modes(table)
        x, y = _infer_columns(table, abscissa)
    else:
        x, y = find_column(table, columns[0]), find_column(table, columns[1])
        if x == y:
            raise ValueError(f"needs two different columns, and {list(columns)!r} names column {x + 1} twice")
        if is_J and (sign := sign_of_modes([table.name(x), table.name(y)])):
            log.warning("%s is read as J, as its columns ask, but it %s", path, lists_modes(sign))
    return [(first, second) for first, second in read_numbers(table, [x, y])]


def read_table(path: str | os.PathLike, abscissa: Abscissa, wanted_names: Sequence[str]) -> Table:
    text = table_text(path)
    content = parse_json(text)
    return parse_table(text, abscissa, wanted_names) if content is None else json_table(content)


def table_text(path: str | os.PathLike) -> str:
    try:
        return read_text(path)
    except InputError as error:
        raise ValueError(f"must name a text file ({error})") from None


# Columns that the user chose


def _is_pair(columns: object) -> bool:
    if isinstance(columns, str) or not isinstance(columns, Sequence) or len(columns) != 2:
        return False
    return all(map(is_column, columns))


def is_column(value: object) -> bool:
    """Return whether a value can be the name or the number of a column."""
    return isinstance(value, str | Integral) and not isinstance(value, bool)


def find_column(table: Table, wanted: str | int) -> int:
    if not isinstance(wanted, str):
        if wanted - 1 not in table.used_columns():
            raise ValueError(f"has nothing in column {wanted}. Counted from 1, its columns are {listing(table)}")
        return wanted - 1
    named = [column for column in range(table.width) if table.name(column)]
    if not named:
        raise ValueError(
            f"has no header with a name for each column, so none is called {wanted!r}. Its columns are "
            f"{listing(table)}. Choose by number, as in columns = [1, 2]"
        )
    exact = [column for column in named if table.name(column) == wanted.strip()]
    any_case = [column for column in named if _folded(table.name(column)) == _folded(wanted)]
    any_unit = [column for column in named if _folded(without_brackets(table.name(column))) == _folded(wanted)]
    matches = exact or any_case or any_unit
    if not matches:
        raise ValueError(f"has no column {wanted!r}. Its columns are {listing(table)}")
    if len(matches) > 1:
        raise ValueError(f"has more than one column {wanted!r}. Choose by number among {listing(table)}")
    return matches[0]


def _folded(name: str) -> str:
    return "".join(name.split()).casefold()


# Columns that the file implies


def _check_not_modes(table: Table) -> None:
    """Ask if the header or a title says that the rows are discrete modes, whose couplings are not values of J."""
    sign = sign_of_modes([table.name(column) for column in range(table.width)], [line.text for line in table.titles])
    if sign is not None:
        raise ValueError(
            f"{lists_modes(sign)} If it does hold ω and J, choose these among its columns {listing(table)}, as in "
            "columns = [1, 2]"
        )


def _infer_columns(table: Table, abscissa: Abscissa) -> tuple[int, int]:
    roles = [role_of(table.name(column), abscissa) for column in range(table.width)]
    candidates = [column for column in range(table.width) if _may_hold_data(table, column, roles)]
    while len(candidates) > 2 and _is_index(table, candidates, roles):
        candidates.pop(0)
    if len(candidates) < 2:
        raise ValueError(f"must have two columns of numbers, and {table.rows[0].line}")
    if len(candidates) == 2:
        return _order(table, candidates[0], candidates[1], roles, abscissa)

    may_be_index = _counts_rows(table, candidates[0]) or not _is_sorted(table, candidates[0])
    if may_be_index and roles[candidates[0]] not in (*_ABSCISSA_ROLES, Role.VALUE):
        candidates.pop(0)  # from the example only
    x = next((column for column in candidates if roles[column] in _ABSCISSA_ROLES), candidates[0])
    others = [column for column in candidates if column != x]
    y = next((column for column in others if roles[column] == Role.VALUE), others[0])
    advice = f"Choose the {abscissa} and the value, as in {_option(table, x, y)}"
    if len(table.rows) == 2 and table.header is None:
        advice += f". If its first row lists each {abscissa}, transpose it"
    raise ValueError(f"has the columns {listing(table)}, and exactly two are needed. {advice}")


def _may_hold_data(table: Table, column: int, roles: list[Role]) -> bool:
    """Return whether a column may hold data, which an empty column or one of labels does not."""
    cells = filled(table.cells(column))
    if any(is_number(cell) or is_missing(cell) or _STARTS_LIKE_NUMBER.match(cell) for cell in cells):
        return True
    is_only_value = roles[column] == Role.VALUE and roles.count(Role.VALUE) == 1
    is_only_abscissa = roles[column] in _ABSCISSA_ROLES and sum(role in _ABSCISSA_ROLES for role in roles) == 1
    if is_only_value or is_only_abscissa:
        return True  # the header promises data, so no other column may stand in for it
    # Unnamed words after a number may be its unit, which can change from row to row.
    return bool(cells) and column > 0 and not table.name(column)


def _is_index(table: Table, candidates: list[int], roles: list[Role]) -> bool:
    """Return whether the first candidate only labels the rows. Whole numbers do not prove it: times can be whole."""
    column = candidates[0]
    cells = table.cells(column)
    if not all(cell.isdecimal() for cell in cells) or roles[column] in (Role.ABSCISSA, Role.VALUE):
        return False
    labels = [int(cell) for cell in cells]
    other_roles = [roles[other] for other in candidates[1:]]
    is_unnamed = table.header is not None and not table.name(column)
    is_marked = is_unnamed or roles[column] == Role.INDEX or (column == 0 and table.has_quoted_row_names())
    if is_marked:
        if any(role in _ABSCISSA_ROLES for role in other_roles):
            return True
        # With no abscissa named, an index such as 0, 5, 10 may be the abscissa itself.
        return other_roles[0] != Role.VALUE and (_counts_rows(table, column) or not _is_sorted(table, column))
    # An index with a name of its own.
    if roles[column] == Role.LIKELY_ABSCISSA:
        names_abscissa = Role.ABSCISSA in other_roles
    else:
        names_abscissa = any(role in _ABSCISSA_ROLES for role in other_roles)
    return names_abscissa and Role.VALUE in other_roles and len(set(labels)) == len(labels)


def _counts_rows(table: Table, column: int) -> bool:
    """Return whether a column holds consecutive whole numbers, in any order."""
    cells = table.cells(column)
    if not all(cell.isdecimal() for cell in cells):
        return False
    labels = sorted(int(cell) for cell in cells)
    return labels == list(range(labels[0], labels[0] + len(labels)))


def _is_sorted(table: Table, column: int) -> bool:
    """Return whether a column rises or falls throughout, as an abscissa does."""
    values = [to_float(cell) for cell in table.cells(column) if is_number(cell) and len(decimal_marks(cell)) <= 1]
    return len(set(values)) > 1 and values in (sorted(values), sorted(values, reverse=True))


def _order(table: Table, left: int, right: int, roles: list[Role], abscissa: Abscissa) -> tuple[int, int]:
    """Return two columns as (abscissa, value). The abscissa is on the left unless the header says otherwise."""
    header = table.header
    if header is None:
        return left, right
    is_pandas_index = table.name(left).startswith("Unnamed") or (not table.name(left) and table.name(right) == "0")
    if is_pandas_index and _counts_rows(table, left):
        raise ValueError(
            f"has row numbers where the {abscissa} should be: {header.line}. Add a column for the {abscissa}, or if "
            f"those numbers are meant, say so with {_option(table, left, right)}"
        )

    left_is_value = roles[left] == Role.VALUE
    right_is_abscissa = roles[right] == Role.ABSCISSA or (
        roles[right] == Role.LIKELY_ABSCISSA and roles[left] != Role.LIKELY_ABSCISSA
    )
    if roles[left] == Role.ABSCISSA or not (left_is_value or right_is_abscissa):
        return left, right
    # The comment "J(w), w in meV" describes a table, and need not give its order.
    is_sentence = header.line.is_comment and any(len(without_brackets(name).split()) > 2 for name in header.names)
    if left_is_value and right_is_abscissa and not is_sentence:
        return right, left

    # Only one name speaks for the reverse order, so the numbers must bear it out.
    right_is_sorted = _is_sorted(table, right)
    if right_is_abscissa and right_is_sorted and not _is_sorted(table, left):
        return right, left
    if header.may_be_title and not (right_is_abscissa and right_is_sorted):
        return left, right
    if not left_is_value and roles[right] == Role.LIKELY_ABSCISSA and not right_is_sorted:
        return left, right
    raise ValueError(
        f"does not make clear which column is the {abscissa}: {header.line}. Name the {abscissa} first and then the "
        f"value, with {_option(table, right, left)} or {_option(table, left, right)}"
    )


# Messages


def listing(table: Table) -> str:
    """List the columns for a message, as in 1 'omega', 2 'J'. A column without a name is shown by its first cell."""
    entries = []
    for column in range(table.width):
        cells = filled(table.cells(column))
        if table.name(column):
            entries.append(f"{column + 1} {table.name(column)!r}")
        elif cells:
            entries.append(f"{column + 1} (starting {cells[0][:20]})")
        if len(entries) > _LISTED_COLUMNS:
            entries[-1] = f"... up to {table.width}"
            break
    return ", ".join(entries)


def _option(table: Table, x: int, y: int) -> str:
    """Return the setting that chooses two columns, by name where the names are fit for it."""
    all_names = [table.name(column) for column in range(table.width)]
    names = [table.name(x), table.name(y)]
    if all(name and not is_number(name) and all_names.count(name) == 1 for name in names):
        return f"columns = {json.dumps(names, ensure_ascii=False)}"
    return f"columns = [{x + 1}, {y + 1}]"


# Numbers


def read_numbers(table: Table, columns: Sequence[int]) -> list[tuple[float, ...]]:
    """Return the rows of two or three columns."""
    rows = [row for row in table.rows if any(map(row.cell, columns))]  # other columns may be longer
    cells = [(row.line, row.cell(column)) for row in rows for column in columns]
    count = "two" if len(columns) == 2 else "three"
    for line, cell in cells:
        if not is_number(cell):
            fault = f"{cell[:30]!r} is not a number" if cell else "a cell is empty"
            advice = "If that is a title, start it with #" if line is table.rows[0].line else "Mend or remove that row"
            raise ValueError(f"must have {count} numbers in each row, and {line}, where {fault}. {advice}")
    check_decimal_marks(cells)
    values = [to_float(cell) for _, cell in cells]
    for (line, _), value in zip(cells, values):
        if not math.isfinite(value):
            raise ValueError(f"must hold only finite numbers, and {line}. Mend or remove that row")
    return [tuple(values[first : first + len(columns)]) for first in range(0, len(values), len(columns))]


def check_decimal_marks(cells: list[tuple[Line, str]]) -> None:
    rule = "must use one decimal mark and no thousands separators"
    with_point = []
    with_comma = []
    for line, cell in cells:
        marks = decimal_marks(cell)
        if len(marks) > 1:
            raise ValueError(f"{rule}, and line {line.number} has {cell!r}. Remove the thousands separator")
        if marks == ["."]:
            with_point.append((line, cell))
        elif marks == [","]:
            with_comma.append((line, cell))
    if with_point and with_comma:
        rare, common = sorted([with_comma, with_point], key=len)
        line, cell = rare[0]
        raise ValueError(f"{rule}, and line {line.number} has {cell!r} among numbers like {common[0][1]!r}")
    if with_comma and all(_MAY_BE_THOUSANDS.fullmatch(cell) for _, cell in with_comma):
        line, cell = with_comma[0]
        raise ValueError(
            f"has {cell!r} in line {line.number}, whose comma may mark decimals or thousands. Use a decimal point, "
            "and no thousands separators"
        )
