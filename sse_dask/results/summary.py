"""A result as plain arrays by name. That is enough to describe it, and reading a store so needs no xarray."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from sse_dask.version import FORMAT

if TYPE_CHECKING:
    import xarray as xr

PRIVATE = "_checkpoints"  # the folder of a store that holds the checkpoints, from which the public arrays are made
STALE = "stale"  # a file in that folder, which exists while the public arrays lag behind
HEADLINES = ("population", "correlation", "spectrum", "dynamical_map", "g2", "absorption", "absorptive", "fidelity")
HEADLINE_ERRORS = tuple(f"{name}_stderr" for name in HEADLINES)  # the first that a result has is shown


def is_published(store: Path) -> bool:
    return (store / ".zmetadata").exists() and not (store / PRIVATE / STALE).exists()


@dataclass(frozen=True)
class ResultSummary:
    attrs: Mapping[str, object]
    dims: Mapping[str, tuple[str, ...]]  # of each variable and coordinate
    values: Callable[[str], np.ndarray]

    @classmethod
    def of(cls, ds: "xr.Dataset") -> "ResultSummary":
        dims = {str(name): tuple(map(str, variable.dims)) for name, variable in ds.variables.items()}
        return cls(ds.attrs, dims, lambda name: ds[name].values)

    @classmethod
    def of_published(cls, store: Path) -> "ResultSummary | None":
        """Read the summary from a store's public arrays.

        Return None unless the store is finished and in good order. ``load`` deals with all other cases.
        """
        import zarr
        from zarr.storage import LocalStore

        try:
            if not is_published(store):
                return None
            group = zarr.open_consolidated(LocalStore(store, read_only=True), mode="r", zarr_format=2)
            arrays = dict(group.arrays())
            dims = {
                name: tuple(np.array(array.attrs["_ARRAY_DIMENSIONS"], str).tolist()) for name, array in arrays.items()
            }
            small = [name for name in dims if len(dims[name]) <= max(len(dims["status"]), 1)]
            values = {name: np.asarray(arrays[name][...]) for name in {*small, *HEADLINE_ERRORS, "time"} & set(dims)}
        except Exception:
            return None
        if group.attrs.get("format_version") not in range(1, FORMAT + 1):
            return None
        return cls(dict(group.attrs), dims, values.__getitem__)

    @property
    def headline_error(self) -> str:
        return next(name for name in HEADLINE_ERRORS if name in self.dims)

    @property
    def scanned(self) -> tuple[str, ...]:
        return self.dims["status"]
