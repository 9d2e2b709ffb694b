"""JSON as a short ASCII text, for attributes that hold many matrices and pulses."""

import base64
import json
import zlib
from collections.abc import Iterator
from typing import Any

SHORTEST_SHARED = 200  # characters. A shorter value is cheaper to repeat than to refer to


def _is_array(value: list) -> bool:
    """Return whether a list is a vector or a matrix of numbers, and so has no parts that are worth sharing."""
    row = value[0] if value and isinstance(value[0], list) else value
    return not row or not isinstance(row[0], list | dict)


def packed(value: object) -> str:
    """Return a value as compressed lines of JSON in base 64. A long part that occurs many times is held once.

    Each line holds one part, and later lines refer to line n as ``{"@": n}``. The last line is the value itself. An
    iterator becomes a list, whose entries need not all be in memory at once.

    >>> unpacked(packed([{"H": [1.5] * 100}, {"H": [1.5] * 100}])) == [{"H": [1.5] * 100}] * 2
    True
    """
    lines: dict[str, int] = {}

    def shared(part: object) -> object:
        if isinstance(part, dict):
            part = {key: shared(entry) for key, entry in part.items()}
        elif isinstance(part, Iterator) or (isinstance(part, list) and not _is_array(part)):
            part = [shared(entry) for entry in part]
        text = json.dumps(part)
        return part if len(text) < SHORTEST_SHARED else {"@": lines.setdefault(text, len(lines))}

    last = json.dumps(shared(value))
    return base64.b64encode(zlib.compress("\n".join([*lines, last]).encode(), 1)).decode()


def unpacked(text: str) -> Any:
    """Return the value that ``packed`` was given, or raise ValueError."""
    try:
        lines = zlib.decompress(base64.b64decode(text)).splitlines()
    except zlib.error as error:
        raise ValueError(error) from None
    parts: list[object] = []
    for line in lines:
        parts.append(json.loads(line, object_hook=lambda table: parts[table["@"]] if "@" in table else table))
    return parts[-1]
