"""A memory's file: a Zip archive of NumPy arrays, one of which is JSON that refers to the others. It holds no pickle.

docs/memory.md describes the format. Released files must stay readable, so a change to the fields of any class in
``_CLASSES`` raises ``FORMAT`` and needs a migration.
"""

import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sse_dask import archives, paths
from sse_dask.errors import InputError, StoreError
from sse_dask.memory.cross import Cross
from sse_dask.memory.exponentials import Exponentials
from sse_dask.memory.lab.bath import ReducedBath
from sse_dask.memory.lab.factor import Factor
from sse_dask.memory.lab.memory import LabRealization
from sse_dask.memory.polaron.draws import Ladders, Walks
from sse_dask.memory.polaron.memory import Realization
from sse_dask.memory.polaron.reduction import Decomposition

FORMAT = 1
ENTRY = "sse_dask_memory"  # the name of the JSON
_CLASSES = Realization, Decomposition, Exponentials, Ladders, Walks, LabRealization, ReducedBath, Factor, Cross


def write(path: Path, content: Mapping[str, object]) -> None:
    paths.write_output(path, lambda file: archives.write(file, ENTRY, {"format": FORMAT, **content}))


def damaged(path: Path, error: Exception) -> StoreError:
    return StoreError(
        f"{path} is damaged, or is not a file of BathMemory.save ({type(error).__name__}: {error}). Restore it, or "
        "build the memory again."
    )


def read(path: Path) -> dict[str, Any]:
    try:
        file = paths.open_for_reading(path)
    except OSError as error:
        raise InputError(f"The memory {path} cannot be read: {error.strerror}.") from None
    try:
        with file:
            zipfile.ZipFile(file).close()  # NumPy would take anything else for a pickle, and advise loading it so
            file.seek(0)
            tree = archives.read(file, ENTRY)
        if tree["format"] <= FORMAT:
            return archives.built(tree, _CLASSES)
    except Exception as error:
        raise damaged(path, error) from None
    raise InputError(f"{path} has memory format {tree['format']}, and this sse-dask reads up to {FORMAT}. Upgrade it.")
