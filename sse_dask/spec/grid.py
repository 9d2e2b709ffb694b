"""The parameters that ``scan`` varies, and the dimensions that they lie along."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from sse_dask.errors import InputError
from sse_dask.physics.inputs.values import Axis, short_text
from sse_dask.spec import identity

Index = tuple[int, ...]  # of a point in a grid
Label = float | str  # what names a place along a dimension. 2 and 2.0 are the same
Labels = frozenset[tuple[str, Label]]  # those of one point, by dimension


@dataclass(frozen=True, eq=False)
class Coordinate:
    """Numbers or strings along some dimensions, as in xarray."""

    dims: tuple[str, ...]
    values: np.ndarray
    attrs: Mapping[str, str] = field(default_factory=dict)

    def at(self, index: Mapping[str, int]) -> Any:
        """Return the value at these positions along the dimensions, as a Python number or string."""
        return self.values.item(*(index[dim] for dim in self.dims))


@dataclass(frozen=True, eq=False)
class Grid:
    """Each of the ``dims`` has a coordinate of its own name, which labels it. Other coordinates lie along them.

    A point is identified by its labels, so a grid can be extended, reordered or merged.
    """

    dims: tuple[str, ...] = ()
    coordinates: Mapping[str, Coordinate] = field(default_factory=dict)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(self.coordinates[dim].values) for dim in self.dims)

    def indices(self) -> Iterator[Index]:
        return np.ndindex(self.shape)

    def values(self, index: Index) -> dict[str, Any]:
        """Return every coordinate's value at a point."""
        position = dict(zip(self.dims, index))
        return {name: coordinate.at(position) for name, coordinate in self.coordinates.items()}

    def labels(self, index: Index) -> Labels:
        values = (self.coordinates[dim].values.item(i) for dim, i in zip(self.dims, index))
        return frozenset(zip(self.dims, (value if isinstance(value, str) else float(value) + 0.0 for value in values)))

    @cached_property
    def index_of(self) -> dict[Labels, Index]:
        return {self.labels(index): index for index in self.indices()}

    def label(self, index: Index) -> str:
        """Return a point's values in words, as in "detuning = 50, sample = 3"."""
        values = self.values(index)
        return ", ".join(f"{name} = {short_text(values[name])}" for name, own in self.coordinates.items() if own.dims)

    def table(self) -> dict[str, object]:
        """Return the grid in the types of JSON."""
        coordinates = {
            name: {"dims": own.dims, "values": own.values.tolist(), "dtype": own.values.dtype.name, "attrs": own.attrs}
            for name, own in self.coordinates.items()
        }
        return {"dims": self.dims, "coordinates": coordinates}

    @classmethod
    def from_table(cls, table: Mapping[str, Any]) -> "Grid":
        coordinates = {
            name: Coordinate(tuple(own["dims"]), np.array(own["values"], own["dtype"]), own["attrs"])
            for name, own in table["coordinates"].items()
        }
        return cls(tuple(table["dims"]), coordinates)

    def adopting(self, stored: "Grid") -> "Grid":
        """Return this grid with the labels of ``stored`` wherever the two differ only by rounding."""
        coordinates = dict(self.coordinates)
        for dim in set(self.dims) & set(stored.dims):
            ours, theirs = self.coordinates[dim], stored.coordinates[dim].values
            if ours.values.dtype == float and theirs.dtype != object:
                adopted = identity.adopted_numbers(Axis(ours.values.tolist()), theirs.tolist())
                coordinates[dim] = replace(ours, values=np.array(adopted))
        return replace(self, coordinates=coordinates)

    @classmethod
    def union(cls, grids: Sequence["Grid"]) -> "Grid":
        """Return the grid that has the points of all these, which must have the same parameters and leave no hole."""
        first, coordinates = grids[0], {}
        forms = [{name: set(own.dims) for name, own in grid.coordinates.items()} for grid in grids]
        if any(form != forms[0] for form in forms):
            scanned = " and ".join(dict.fromkeys(f"({', '.join(form) or 'nothing'})" for form in forms))
            raise InputError(f"These stores cannot be merged, since their scans vary {scanned} in different ways.")
        for dim in first.dims:
            arrays = [grid.coordinates[dim].values for grid in grids]
            joined = np.array(list(dict.fromkeys(np.concatenate(arrays).tolist())), np.result_type(*arrays))
            is_kept = joined.dtype == object or all(len(array) == len(joined) for array in arrays)
            coordinates[dim] = replace(first.coordinates[dim], values=joined if is_kept else np.sort(joined))
        union = cls(first.dims, coordinates)
        found = {labels for grid in grids for labels in grid.index_of}
        if len(found) < math.prod(union.shape):
            hole = next(index for labels, index in union.index_of.items() if labels not in found)
            raise InputError(
                f"These scans do not fill one grid: none has the point {union.label(hole)}. Extend one of them to it."
            )
        for name in first.coordinates.keys() - set(first.dims):
            coordinates[name] = union._joined(name, grids)
        return cls(first.dims, {name: coordinates[name] for name in first.coordinates})

    def _joined(self, name: str, grids: Sequence["Grid"]) -> Coordinate:
        """Return a parameter on this grid from its values on those that fill it, which must not contradict another."""
        own, found = grids[0].coordinates[name], dict[Index, Any]()
        for grid in grids:
            for labels, index in grid.index_of.items():
                place = tuple(self.index_of[labels][self.dims.index(dim)] for dim in own.dims)
                value = grid.values(index)[name]
                known = found.setdefault(place, value)
                is_number = not isinstance(value, str) and not isinstance(known, str)
                if value != known and not (is_number and math.isclose(value, known, rel_tol=identity.ROUNDING)):
                    raise InputError(
                        f"These scans have different physics: at {grid.label(index)}, {name} is {short_text(value)}, "
                        f"and another has {short_text(known)} in that place. Give such points different labels, and "
                        "give a parameter that differs between the stores as a list."
                    )
        dtype = np.result_type(*(grid.coordinates[name].values for grid in grids))
        values = np.empty([len(self.coordinates[dim].values) for dim in own.dims], dtype)
        for place, value in found.items():
            values[place] = value
        return replace(own, values=values)
