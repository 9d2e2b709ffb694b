"""Tables that were saved as JSON. Errors are clauses that complete "bath.J is 'x.json', but it ..."."""

import json
import re
from dataclasses import dataclass

from sse_dask.tables.cells import SHOWN_CHARACTERS, Line
from sse_dask.tables.layout import Header, Row, Table

_STARTS_LIKE_JSON = re.compile(r'\s*(\[\s*)?\{\s*"[^"]*"\s*:|\s*\[\s*\[[^\]]*,')  # {"name": or [[0,


@dataclass(frozen=True)
class _Entry(Line):
    """A row of a JSON table, which need not have a line of its own."""

    def __str__(self) -> str:
        return f"{f'row {self.number}' if self.number else 'the header'} is {self.text[:SHOWN_CHARACTERS]}"


def parse_json(text: str) -> list | dict | None:
    """Return the list or the object that the text holds, or None if it is not JSON."""
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        if _STARTS_LIKE_JSON.match(text):
            raise ValueError(f"is not valid JSON: {error}") from None
        return None
    return content if isinstance(content, list | dict) else None


def json_table(content: list | dict) -> Table:
    """Return the table in a list of rows, a list of records, two flat lists, or an object of columns."""
    names, rows = _names_and_rows(content)
    if not rows or not all(isinstance(row, list) for row in rows):
        raise ValueError('must hold rows like [[0, 0], [1, 2]], or columns like {"x": [0, 1], "y": [0, 2]}')
    if not names and all(isinstance(cell, str) and cell[:1].isalpha() for cell in rows[0]) and len(rows) > 1:
        names, *rows = rows
    entries = [_Entry(number, json.dumps(row, ensure_ascii=False)) for number, row in enumerate(rows, 1)]
    for entry, row in zip(entries, rows):
        if len(row) != len(names or rows[0]):
            raise ValueError(f"must have {len(names or rows[0])} cells in each row, and {entry}")
    header = Header(_Entry(0, str(names)), list(map(str, names)), may_be_title=False) if names else None
    return Table([Row(entry, list(map(str, row))) for entry, row in zip(entries, rows)], header)


def _names_and_rows(content: list | dict) -> tuple[list, list]:
    if isinstance(content, list):
        if content and all(isinstance(record, dict) for record in content):
            return list(content[0]), [[record.get(name) for name in content[0]] for record in content]
        is_two_lists = len(content) == 2 and all(isinstance(row, list) and len(row) > 2 for row in content)
        return [], _transposed(content) if is_two_lists else content
    if isinstance(content.get("columns"), list) and isinstance(content.get("data"), list):  # pandas' orient="split"
        return content["columns"], content["data"]
    columns = {name: column for name, column in content.items() if isinstance(column, list | dict)}
    if len(columns) == 1:  # as in {"unit": "meV", "rows": [...]}
        return _names_and_rows(*columns.values())
    # pandas writes a column as an object whose keys are the index.
    lists = [list(column.values()) if isinstance(column, dict) else column for column in columns.values()]
    return list(columns), _transposed(lists)


def _transposed(columns: list[list]) -> list[list]:
    if len(set(map(len, columns))) > 1:
        raise ValueError(f"must have columns of one length, and has {[len(column) for column in columns]} entries")
    return [list(row) for row in zip(*columns)]
