"""One parameter point."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sse_dask.physics.baths import Bath
from sse_dask.physics.drives import Drive
from sse_dask.physics.models import Array, Model
from sse_dask.physics.system import System


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]


@dataclass(frozen=True, eq=False)
class Problem:
    """A model, bath and drive with nothing scanned, and the times at which to report."""

    model: Model
    bath: Bath
    drive: Drive
    times: np.ndarray
    method: str = "exact"

    @cached_property
    def key(self) -> str:
        """Names the point by its parameter values alone, for its random streams and its record."""
        return digest([self.model.table(), self.bath.table(), self.drive.table()])

    @cached_property
    def identity(self) -> tuple[str, str, bytes]:
        """Equal for problems that have the same answer."""
        return self.key, self.method, self.times.tobytes()

    @cached_property
    def system(self) -> System:
        return self.model.system(self.bath, *self.drive.start())

    @cached_property
    def is_closed(self) -> bool:
        """Whether the bath has no effect, which leaves nothing to sample."""
        return self.bath.mu == 0 or not self.system.s.any()

    @property
    def is_array(self) -> bool:
        return isinstance(self.model, Array)

    @property
    def end(self) -> float:
        return float(self.times[-1])

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name not in ("system", "identity")}
