"""Reading a run file, with overrides."""

import copy
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sse_dask.errors import InputError
from sse_dask.paths import local_path
from sse_dask.physics.inputs.pairing import warn_of_unpaired_scans
from sse_dask.physics.inputs.states import is_state_label
from sse_dask.physics.inputs.values import brief
from sse_dask.spec.run import Run
from sse_dask.textfiles import parse_toml, plain_text, read_toml

Source = str | os.PathLike | Mapping[str, Any]

_FILE_KEYS = {
    "model": ("hamiltonian", "coupling", "collapse", "initial", "observables"),
    "bath": ("j", "frequencies", "spectrum", "operator"),
    "drive": ("epsilon", "delta_factor"),
    "correlation": ("a", "b"),
    "spectrum": ("a", "b"),
    "multitime": ("steps", "measured"),
    "g2": ("a",),
    "absorption": ("dipole",),
    "spectrum_2d": ("dipole",),
    "optimize": ("controls", "target", "gate"),
}
# Setting one of two alternatives replaces the other.
_REPLACES = {
    "bath.omega_c": ("delta_over_omega_c",),
    "bath.delta_over_omega_c": ("omega_c",),
    "bath.couplings": ("huang_rhys",),
    "bath.huang_rhys": ("couplings",),
    "time.times": ("end", "points"),
    "time.end": ("times",),
    "time.points": ("times",),
}


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    """Return the overrides in settings of the form ``section.key=VALUE``, where the value is TOML or a bare word.

    >>> parse_settings(["bath.alpha=[0.1, 0.2]", "model.initial=T+"])
    {'bath.alpha': [0.1, 0.2], 'model.initial': 'T+'}
    """
    overrides = {}
    for setting in settings:
        key, equals, text = (part.strip() for part in plain_text(setting).partition("="))
        if not equals or not text:
            raise InputError(f"--set is {setting!r}, but it must look like bath.alpha=0.1.")
        try:
            overrides[key] = parse_toml(f"value = {text}", f"--set {key}")["value"]
        except InputError:
            if text[0] in "[{\"'" or text.lstrip("+-.")[:1].isdigit():
                raise InputError(f"--set {key} is {text}, which is not a TOML value.") from None
            overrides[key] = text  # the shell has eaten its quotes
    return overrides


def _spelled(table: dict[str, Any], name: str) -> str:
    return next((key for key in table if key.strip().lower() == name.lower()), name)


def _override(table: dict[str, Any], dotted: str, value: Any) -> None:
    *sections, key = dotted.split(".")
    if not sections:
        raise InputError(f"The setting {dotted} must name its section too, as in bath.alpha.")
    for name in sections:
        table = table.setdefault(_spelled(table, name), {})
        if not isinstance(table, dict):
            raise InputError(f"The setting {dotted} does not name a key: {name} is not a section.")
    for other in _REPLACES.get(dotted.lower(), ()):
        table.pop(_spelled(table, other), None)
    table[_spelled(table, key)] = value


def _is_numbers(value: list) -> bool:
    """Return whether a list holds only numbers, where a complex one is written as text such as "-1j"."""
    try:
        np.array(value, complex)
    except (TypeError, ValueError, OverflowError):
        return False
    return True


def _beside(folder: Path, value: object, key: str) -> object:
    """Resolve the path of a table against ``folder``. It may stand alone, in ``{ file = ... }``, or in a list."""
    if isinstance(value, list):
        return value if _is_numbers(value) else [_beside(folder, entry, key) for entry in value]
    if isinstance(value, dict):
        paths = {name: entry for name, entry in value.items() if name.lower() in ("file", "rotating_wave")}
        return value | {name: _beside(folder, entry, key) for name, entry in paths.items()}
    return str(local_path(value, key, folder)) if isinstance(value, str) else value


def _located(folder: Path, value: object, key: str) -> object:
    """Return the value of a key that may name files, with their paths as seen from ``folder``."""
    if key.strip().lower() == "model.observables" and isinstance(value, dict):
        return {name: _beside(folder, entry, key) for name, entry in value.items()}
    if key.strip().lower() == "multitime.steps" and isinstance(value, list):  # only the operators, and not the sides
        steps = [value] if len(value) == 2 and isinstance(value[1], str) else value
        return [
            [_beside(folder, step[0], key), *step[1:]] if step and isinstance(step, list) else step for step in steps
        ]
    if key.strip().lower() in ("model.initial", "optimize.target") and (
        isinstance(value, list) or is_state_label(value)
    ):
        return value
    return _beside(folder, value, key)


def _locate_tables(section: object, name: str, folder: Path) -> None:
    """Resolve the paths of a section's tables against ``folder``, in place, including those in the parts of a bath."""
    for part in section if isinstance(section, list) else ():
        _locate_tables(part, name, folder)
    if isinstance(section, dict):
        for key, value in section.items():
            if key.strip().lower() in _FILE_KEYS.get(name, ()):
                section[key] = _located(folder, value, f"{name}.{key}")
            elif key.strip().lower() == "parts":
                _locate_tables(value, name, folder)


def read_run(source: Source, overrides: Mapping[str, Any] | None = None) -> Run:
    """Read a run from a run file, or from a mapping with the same sections, and apply the overrides.

    The paths of tables in a run file are relative to that file.
    """
    if isinstance(source, Mapping):
        table = {name: copy.copy(section) for name, section in source.items()}
    elif isinstance(source, str | os.PathLike):
        table = read_toml(source)
        for name, section in table.items():
            _locate_tables(section, name.strip().lower(), local_path(source, "The run file").parent)
    else:
        raise InputError(f"A run must be the path of a run file or a mapping of its sections, not {brief(source)}.")
    for dotted, value in (overrides or {}).items():
        _override(table, dotted, value)
    run = Run.from_table(table)
    warn_of_unpaired_scans(run.model, run.bath, run.drive)
    return run
