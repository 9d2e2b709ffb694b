"""A table with one row for each discrete mode. Errors are clauses that complete "bath.frequencies is 'x.csv', but it".

A column of strengths may hold couplings, Huang-Rhys factors or reorganization energies, and any further column may be a
width. So the header must name every column beyond doubt, or the user must choose.
"""

import os
import re
from collections.abc import Mapping

from sse_dask.tables import reading
from sse_dask.tables.cells import count_numbers
from sse_dask.tables.layout import Table
from sse_dask.tables.names import Role, is_unit, role_of, without_brackets

# Names in lower case, without their unit, spaces and punctuation. The symbol λ is missing on purpose: many tables use
# it for a reorganization energy.
_NAMES = {
    "frequencies": r"(mode|vib|vibrational)?(omegas?|ω|w|freqs?|frequency|frequencies|nu|ν|wavenumbers?|energy)[kjin]?",
    "couplings": r"g[kjin]?|couplings?(strength|constant)?",
    "huang_rhys": r"s[kjin]?|hrf?|(hr|huangrhys)(factors?)?(s[kjin]?)?",
    "damping": r"(gamma|γ)[kjin]?|dampings?(rate)?",
}
_LABEL = r"k|j|modes?(no|nr|number|index)?"
_UNIT = re.compile(r"[(\[]([^)\]]*)[)\]]|(?:/| in )(.*)")
_EXAMPLE = 'columns = { frequencies = 1, couplings = 2 }, where "huang_rhys" may stand for "couplings"'


def read_modes(path: str | os.PathLike, columns: object = None) -> dict[str, list[float]]:
    """Return a table's ``frequencies``, its ``couplings`` or ``huang_rhys``, and its ``damping`` if it has one.

    ``columns`` maps those keys to names in the header, or to numbers counted from 1.
    """
    wanted = {} if columns is None else _checked_choice(columns)
    table = reading.read_table(path, "frequency", [name for name in wanted.values() if isinstance(name, str)])
    chosen = {key: reading.find_column(table, name) for key, name in wanted.items()} or _infer_columns(table)
    if len(set(chosen.values())) < len(chosen):
        raise ValueError(f"needs a different column for each of {', '.join(chosen)}")
    return dict(zip(chosen, map(list, zip(*reading.read_numbers(table, list(chosen.values()))))))


def _is_complete(keys: list[str]) -> bool:
    return sorted(key for key in keys if key != "damping") in (
        ["couplings", "frequencies"],
        ["frequencies", "huang_rhys"],
    ) and len(set(keys)) == len(keys)


def _checked_choice(columns: object) -> dict[str, str | int]:
    if isinstance(columns, Mapping) and all(map(reading.is_column, columns.values())):
        wanted = {str(key).strip().lower(): name for key, name in columns.items()}
        if _is_complete(list(wanted)):
            return wanted
    raise ValueError(f'needs a choice such as {_EXAMPLE} and "damping" may be added, and not {columns!r}')


def _key_of(name: str) -> str | None:
    """Return what a column with this name holds, "label" if it numbers the modes, or None if that is not known."""
    quantity, *unit = re.split(r"/| in ", without_brackets(name), maxsplit=1)
    if unit and not is_unit(unit[0].strip()):  # as in g/omega
        return None
    quantity = re.sub(r"hbar|[\s_\-{}$\\.]", "", quantity.lower())
    if not name or role_of(name, "frequency") == Role.INDEX or re.fullmatch(_LABEL, quantity):
        return "label"
    return next((key for key, pattern in _NAMES.items() if re.fullmatch(pattern, quantity)), None)


def _unit_of(name: str) -> str:
    found = _UNIT.search(name)
    return "".join((found[1] or found[2] or "").split()) if found else ""


def _units(table: Table, columns: list[int]) -> set[str]:
    """Return the units that the header gives these columns, beside their names or in a line below them."""
    units = {_unit_of(table.name(column)) for column in columns}
    for line in table.titles:
        cells = re.split(r"\s*[,;|\t]\s*|\s+", line.text.strip())
        if len(cells) == table.width and all(not cell or is_unit(cell) for cell in cells):
            units |= {cells[column].strip("()[]") for column in columns}
    return units - {""}


def _infer_columns(table: Table) -> dict[str, int]:
    keys = {column: _key_of(table.name(column)) for column in range(table.width)}
    data = {
        column: key
        for column, key in keys.items()
        if (key and key != "label") or (count_numbers(table.cells(column)) and not (key and _is_whole(table, column)))
    }
    if not _is_complete([key or "" for key in data.values()]):
        raise ValueError(
            f"does not make clear what its columns {reading.listing(table)} hold. Head them frequency, coupling or "
            f"huang_rhys, and perhaps damping, or choose with {_EXAMPLE}. A coupling is the λ of λ (b + b†), and a "
            "reorganization energy is ω times the Huang-Rhys factor"
        )
    chosen = {key: column for column, key in data.items() if key}
    energies = [column for key, column in chosen.items() if key != "huang_rhys"]
    if len(units := _units(table, energies)) > 1:
        raise ValueError(
            f"has columns in different units, {' and '.join(sorted(units))}, and units are never converted. If they "
            f"are the same, choose with {_EXAMPLE}"
        )
    return chosen


def _is_whole(table: Table, column: int) -> bool:
    return all(re.fullmatch(r"\d+([.,]0*(e\+?\d+)?)?", cell) for cell in table.cells(column))
