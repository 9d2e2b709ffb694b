"""Finding which lines of a table are its rows, and which one is its header.

Above the rows stand *titles*, which are skipped. At most one of them is the *header*, which names the columns.
Errors are clauses that complete "bath.J is 'x.csv', but it ...".
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from sse_dask.tables.cells import (
    SEPARATORS,
    Line,
    count_numbers,
    filled,
    find_separator,
    is_missing,
    is_number,
    read_lines,
    split,
    without_comment,
)
from sse_dask.tables.names import Abscissa, Role, is_unit, role_of

# A name in a header that spaces separate: "quoted words", or a word with what follows it in brackets or after a slash.
_SPACED_NAME = re.compile(r'"[^"]*"|(?:spectral\s)?[^\s(\[]+(?:\s*\([^)]*\)|\s*\[[^\]]*\]|\s/\s\S+)*', re.IGNORECASE)
# Digits and signs that are no number, such as 1/2 or 1_000, and the dates and times of day among them.
_NUMERAL = re.compile(r"[-+(]*\.?\d[-+\d.,_'/*^()%eEjI ]*")
_DATE_OR_TIME = re.compile(r"\d+[-/.]\d+[-/.]\d+|\d+:\d\d.*")


@dataclass(frozen=True)
class Row:
    line: Line
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Header:
    line: Line
    names: list[str]  # one for each column, and "" for a column without one
    may_be_title: bool  # as the two words of "# bias ramp" are, above two columns


@dataclass(frozen=True)
class Table:
    """The rows of a table, with its header and titles. Columns are counted from 0 here, and empty ones count."""

    rows: list[Row]
    header: Header | None = None
    titles: Sequence[Line] = ()  # all lines above the rows

    @property
    def width(self) -> int:
        return max(len(row.cells) for row in self.rows)

    def name(self, column: int) -> str:
        if self.header is None or column >= len(self.header.names):
            return ""
        return self.header.names[column]

    def cells(self, column: int) -> list[str]:
        return [row.cell(column) for row in self.rows]

    def used_columns(self) -> list[int]:
        return [column for column in range(self.width) if any(row.cell(column) for row in self.rows)]

    def has_quoted_row_names(self) -> bool:
        """Return whether each row begins with a quoted name and has no quoted number, which is how R writes rows."""
        for row in self.rows:
            numbers = [cell for cell in row.cells[1:] if is_number(cell)]
            after_name = row.line.text.removeprefix(f'"{row.cell(0)}"')
            if after_name == row.line.text or any(f'"{number}"' in after_name for number in numbers):
                return False
        return True


def parse_table(text: str, abscissa: Abscissa, wanted_names: Sequence[str]) -> Table:
    """Find the rows and the header in a text. The names that the user asked for help to tell the header from titles."""
    lines = read_lines(text)
    content = [line for line in lines if not line.is_comment]
    separator = find_separator(content)
    rows = [Row(line, split(line.text, separator)) for line in content]
    rows = rows[_first_row(rows, abscissa) :]
    titles = [line for line in lines if line.number < rows[0].line.number]

    header = _find_header(titles, Table(rows), separator, abscissa, wanted_names)
    names_two_at_most = header is None or len(filled(header.names)) <= 2
    has_gaps = len(Table(rows).used_columns()) > 2 and all(len(filled(row.cells)) == 2 for row in rows)
    if has_gaps and names_two_at_most:  # two columns, lined up with more tabs in some rows than in others
        rows = [Row(row.line, filled(row.cells)) for row in rows]
        header = _find_header(titles, Table(rows), separator, abscissa, wanted_names)
    expected_widths = [len(split(line.text, separator)) for line in titles[-1:] if not line.is_comment]
    if header is not None:
        expected_widths.insert(0, len(header.names))
    _check_widths(rows, expected_widths)
    return Table(rows, header, titles)


def _shape(row: Row) -> tuple[int, int]:
    """Return how many of a row's cells are numbers, and how many hold anything."""
    cells = filled(row.cells)
    return count_numbers(cells), len(cells)


def _first_row(rows: list[Row], abscissa: Abscissa) -> int:
    """Return the index at which the data begins: the first line of the usual shape, or damaged rows just above it."""
    shapes = [_shape(row) for row in rows]
    possible = [(numbers, cells) for numbers, cells in shapes if numbers >= 2]
    if not possible:
        last = f" ({rows[-1].line})" if rows else ""
        raise ValueError(f"must have rows of two or more numbers, and has none{last}")
    last_numbers, last_cells = possible[-1]
    if last_numbers == last_cells:  # then lines that mix words and numbers are titles, however many they are
        possible = [(numbers, cells) for numbers, cells in possible if numbers == cells]
    usual = Counter(possible).most_common(1)[0][0]

    first = shapes.index(usual)
    while first > 0 and _is_damaged_row(rows[first - 1], width=usual[1], abscissa=abscissa):
        first -= 1
    if first == 0 and len(rows) > 1 and _numbers_the_columns(rows[0], rows[1:]):
        return 1
    return first


def _is_damaged_row(row: Row, width: int, abscissa: Abscissa) -> bool:
    """Return whether a line above the data was meant as a row. Skipping it as a title would silently lose a point."""
    cells = filled(row.cells)
    if not cells:
        return False
    if is_number(cells[0]):
        return True
    if role_of(cells[0], abscissa) in (Role.ABSCISSA, Role.INDEX):
        return False  # a header such as omega,4,10 for two temperatures
    numbers = count_numbers(cells)
    words = sum(not is_number(cell) and not is_missing(cell) for cell in cells)
    if numbers and words <= 1 and len(cells) <= width:
        return True
    for separator in SEPARATORS:
        cells = filled(split(row.line.text, separator))
        if len(cells) >= 2 and all(_is_numeral(cell) for cell in cells):
            return True
    return False


def _is_numeral(cell: str) -> bool:
    return _NUMERAL.fullmatch(cell) is not None and not _DATE_OR_TIME.match(cell)


def _numbers_the_columns(top: Row, rows: list[Row]) -> bool:
    """Return whether the top line is the 0,1,... with which pandas heads columns that have no names."""
    has_index = top.cells[0] == ""
    labels = top.cells[1:] if has_index else top.cells
    if labels != [str(number) for number in range(len(labels))] or len(top.cells) != len(rows[0].cells):
        return False
    if has_index and len(labels) >= 2:
        return all(row.cells[0] for row in rows)
    # The lines ",0" and "0,1" might be rows. They are not if the table then starts from 0.
    if has_index:
        return rows[0].cells[0] in ("0", "0.0", "0,0")
    return rows[0].cells[0] in ("0.0", "0,0") and not any(cell.isdigit() for row in rows for cell in row.cells)


def _find_header(
    titles: list[Line], table: Table, separator: str | None, abscissa: Abscissa, wanted_names: Sequence[str]
) -> Header | None:
    """Return the header, or None if no title has a name for each column.

    Of the titles that do, it is the last with known names, or else the last above any line of units.
    """
    used = table.used_columns()
    numeric = [column for column in used if any(is_number(row.cell(column)) for row in table.rows)]
    headers: list[Header] = []
    for line in titles:
        header = _header_by_place(line, numeric, table.width, separator)
        if header is None:
            header = _header_by_count(line, used, separator)
        if header is None and line is titles[-1] and not line.is_comment and _has_row_names(table, line):
            header = _header_by_count(line, used[1:], separator)  # R's write.table does not head its row names
        if header is None:
            continue
        if not line.is_comment:
            headers = [earlier for earlier in headers if not earlier.line.is_comment]
        headers.append(header)

    wanted = [name.strip().casefold() for name in wanted_names]
    for header in reversed(headers):
        known = [name for name in header.names if role_of(name, abscissa) != Role.UNKNOWN or name.casefold() in wanted]
        if len(known) >= 2:
            return header
    for header, below in zip(headers, headers[1:]):
        if all(is_unit(name) for name in filled(below.names)):
            return header
    return headers[-1] if headers else None


def _has_row_names(table: Table, above: Line) -> bool:
    """Return whether the first column is R's row names (quoted, words, or the count from 1) or pandas' index."""
    if len(table.used_columns()) <= 2 or not all(table.cells(0)):
        return False
    if above.text.startswith(" ") and not any(row.line.text.startswith(" ") for row in table.rows):
        return True  # with spaces as separators, that indent is all that shows the index's empty name
    first = table.cells(0)
    counts_from_one = first == [str(number) for number in range(1, len(first) + 1)]
    return table.has_quoted_row_names() or counts_from_one or count_numbers(first) == 0


def _header_by_place(line: Line, numeric: list[int], width: int, separator: str | None) -> Header | None:
    """Read the line as a header whose names stand above their columns, or return None if it is not one.

    Only leading columns, which are an index, may lack a name.
    """
    if separator in (" ", None):
        return None
    names = split(without_comment(line.text), separator)
    above_numbers = [names[column] if column < len(names) else "" for column in numeric]
    while above_numbers and not above_numbers[0]:
        above_numbers.pop(0)
    if not above_numbers or not all(above_numbers):
        return None
    overhangs = any(names[width:])
    if overhangs and (line.is_comment or not names[0]):
        return None
    return Header(line, names, may_be_title=line.is_comment or overhangs or len(filled(names)) == 1)


def _header_by_count(line: Line, columns: list[int], separator: str | None) -> Header | None:
    """Read the line as a header with as many names as there are columns, however it separates them, or return None."""
    text = without_comment(line.text).strip()
    text = re.sub(r"^(columns?|fields|variables)\s*[:=]\s*", "", text, flags=re.IGNORECASE)
    if text.startswith("@"):
        return None
    readings = [(filled(split(text, mark)), mark == separator) for mark in ";\t|,"]
    readings.append((re.split(r"\s{2,}", text), False))
    readings.append((_SPACED_NAME.findall(text), False))
    readings.append((text.split(), False))  # units: (meV) (meV)
    for found, is_separated_like_rows in readings:
        if len(found) != len(columns):
            continue
        if separator in (",", ";") and not is_separated_like_rows and any(separator in name for name in found):
            continue  # "w in meV, J" does not name four columns
        names = [""] * (columns[-1] + 1)
        for column, name in zip(columns, found):
            names[column] = name.strip('"')
        return Header(line, names, may_be_title=line.is_comment or not is_separated_like_rows)
    return None


def _check_widths(rows: list[Row], expected_widths: list[int]) -> None:
    """Refuse a row with a cell too many or too few, since its numbers may stand in the wrong columns.

    The right width is the first expected one that some row has, or else the commonest.
    """
    widths = Counter(len(row.cells) for row in rows)
    commonest = widths.most_common(1)[0][0]
    right_width = next((width for width in expected_widths if width in widths), commonest)
    regular = [row for row in rows if len(row.cells) == right_width]
    needed = max(Table(regular).used_columns(), default=0) + 1  # empty cells at the end may be left off
    for row in rows:
        if len(row.cells) < needed or any(row.cells[right_width:]):
            raise ValueError(
                f"must have {needed} cells in each row, like line {regular[0].line.number}, and {row.line}. Give each "
                "row the same columns and no thousands separators, or if that line is no row, start it with #"
            )
