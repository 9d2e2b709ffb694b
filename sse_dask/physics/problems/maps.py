"""The question of the dynamical map, which is what every start becomes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from sse_dask import limits
from sse_dask.errors import InputError
from sse_dask.physics.baths.descriptions import Bath
from sse_dask.physics.inputs.states import Matrix
from sse_dask.physics.models.descriptions import Model
from sse_dask.physics.models.system import System
from sse_dask.physics.problems.channels import ENTRY, Channels, Label
from sse_dask.physics.problems.problem import DynamicsProblem

MAP = "dynamical_map"
LABELS = {
    MAP: Label("dynamical map Λ"),
    "row_in": Label("row of the start", role=ENTRY),
    "col_in": Label("column of the start", role=ENTRY),
}


def for_any_start(model: Model, bath: Bath, what: str) -> tuple[Model, Matrix]:
    """Return the model without its own start, and a probe that keeps spins from being treated as interchangeable."""
    if any(single.is_relaxed for single, _ in model.coupled(bath)):
        raise InputError(
            f'bath.start is "relaxed", so the bath depends on the state that it has relaxed around, and {what} takes '
            'every state. Use start = "unshifted".'
        )
    levels = model._levels()
    if levels > limits.MAP_LEVELS:
        raise InputError(f"The model has {levels} levels, and the limit for {what} is {limits.MAP_LEVELS}.")
    return model._at(initial=Matrix(np.eye(levels)[0])), Matrix(np.diag(np.arange(levels)))


def with_every_coherence(system: System) -> System:
    """Return the system whose ρ has each element as large as any state's can be. Memories are checked for that."""
    elements = np.full(system.rho.shape, 0.5 + 0j)
    return replace(system, rho=system.diagonal.to_plain(elements) if system.has_eigenbasis else elements)


@dataclass(frozen=True, eq=False)
class MapProblem(DynamicsProblem):
    """The map at the times ``labels``.

    Its Choi matrix is Hermitian, so d⁴ channels hold it: the real parts on and above the diagonal, and the imaginary
    parts below.
    """

    question: ClassVar[str] = MAP
    usually_watched: ClassVar[tuple[str, ...]] = (MAP,)
    headline: ClassVar[str] = MAP

    @cached_property
    def system(self) -> System:
        return with_every_coherence(self._plain_system())

    @cached_property
    def channels(self) -> Channels:
        names = self.system.observables.coords["row"]
        (row, col, row_in, col_in), size = np.indices((len(names),) * 4), len(names) ** 2
        i, j = row_in * len(names) + row, col_in * len(names) + col
        low, high = np.minimum(i, j), np.maximum(i, j)
        index, weight = np.stack([low * size + high, high * size + low]), np.stack([np.ones(i.shape), np.sign(i - j)])
        dims = "row", "col", "row_in", "col_in"
        coords = dict.fromkeys(dims, names)
        return Channels(size**2, {MAP: index}, {MAP: weight}, {MAP: dims}, coords, {}, (MAP,), labels=LABELS)

    def error_scale(self, mean: np.ndarray) -> float:
        return 1.0
