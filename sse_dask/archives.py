"""Nested records of numbers and arrays as an .npz file, with no pickle. Zip checksums each entry.

One entry is JSON. In it, an array is {"@": "array", "entry": NAME}, and a dataclass or a named tuple is the table of
its fields with the name of its class under "@".
"""

import dataclasses
import json
from collections.abc import Iterable, Mapping
from typing import IO, Any

import numpy as np


def write(file: IO[bytes], entry: str, value: object) -> None:
    arrays: dict[str, Any] = {}

    def encoded(node: Any) -> object:
        if isinstance(node, np.ndarray):
            name = str(len(arrays))
            arrays[name] = node
            return {"@": "array", "entry": name}
        if dataclasses.is_dataclass(node) or hasattr(node, "_fields"):
            names = getattr(node, "_fields", None) or [field.name for field in dataclasses.fields(node)]
            return {"@": type(node).__name__} | {name: encoded(getattr(node, name)) for name in names}
        if isinstance(node, Mapping):
            return {name: encoded(inner) for name, inner in node.items()}
        if isinstance(node, list | tuple):
            return list(map(encoded, node))
        return node.item() if isinstance(node, np.generic) else node

    text = json.dumps(encoded(value))
    np.savez(file, **arrays, **{entry: np.frombuffer(text.encode(), np.uint8)})  # type: ignore[arg-type]


def read(file: IO[bytes], entry: str) -> Any:
    """Return the tree of JSON with its arrays in place. A migration can change it before it is ``built``."""
    with np.load(file, allow_pickle=False) as arrays:

        def with_arrays(table: dict[str, Any]) -> object:
            return arrays[table["entry"]] if table.get("@") == "array" else table

        return json.loads(arrays[entry].tobytes(), object_hook=with_arrays)


def built(node: Any, classes: Iterable[type]) -> Any:
    """Return a tree with its lists as tuples, and with each table that names one of these classes made into one."""
    if isinstance(node, list):
        return tuple(built(inner, classes) for inner in node)
    if not isinstance(node, dict):
        return node
    fields = {name: built(inner, classes) for name, inner in node.items() if name != "@"}
    return {cls.__name__: cls for cls in classes}[node["@"]](**fields) if "@" in node else fields
