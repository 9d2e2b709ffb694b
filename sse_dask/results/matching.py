"""Matching the values in a selection from a result to the points and outputs that its attributes record.

xarray keeps the attributes of the first of several joined datasets, and those of an averaged one. So the coordinates
must show that each value comes from the recorded run.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from sse_dask.errors import InputError
from sse_dask.physics.inputs.values import short_text
from sse_dask.results.labels import OUTPUT
from sse_dask.results.provenance import SAME_VALUE, Provenance, RecordedScan
from sse_dask.spec.questions import DynamicsSpec


@dataclass(frozen=True)
class Origin:
    """A recorded point that some values may come from."""

    physics: Provenance
    times: np.ndarray  # of all its outputs. A result without outputs has one, at the start
    outputs: np.ndarray  # the number of each value's output


@dataclass(frozen=True)
class Match:
    """The values that belong to one point of a dataset."""

    places: np.ndarray  # in the flattened variable
    origins: list[Origin]  # several if a dimension was averaged over or dropped
    missing: list[str]  # the names of such dimensions


def _not_recorded(what: str) -> InputError:
    return InputError(
        f"The dataset has {what}, which the run in its attributes lacks, so its Hamiltonian is not known. Analyse each "
        "result before you join, relabel or interpolate it."
    )


def _positions(name: str, values: np.ndarray, recorded: np.ndarray) -> np.ndarray:
    """Return where each of the values of a coordinate lies among the recorded ones."""
    if recorded.dtype.kind not in "iuf" or values.dtype.kind not in "iuf":
        known = {value: i for i, value in enumerate(recorded.tolist())}
        found = np.array([known.get(value, -1) for value in values.tolist()])
    else:
        order = np.argsort(recorded)
        nearest = order[np.searchsorted((recorded[order][1:] + recorded[order][:-1]) / 2, values)]
        found = np.where(np.isclose(values, recorded[nearest], rtol=SAME_VALUE, atol=0), nearest, -1)
    if (found < 0).any():
        raise _not_recorded(f"{name} = {short_text(values.tolist()[found.argmin()])}")
    return found


def _flat(coordinate: xr.DataArray, like: xr.DataArray) -> np.ndarray:
    return coordinate.variable.set_dims(like.sizes).values.ravel()


def _check_coordinates(like: xr.DataArray, known: Sequence[str]) -> None:
    """Refuse a dimension or a single label that the run does not explain, since it may tell joined runs apart."""
    explained = {dim for name in known if name in like.coords for dim in like[name].dims}
    for dim in set(like.dims) - explained:
        raise _not_recorded(f"the dimension {dim}")
    for name in like.coords:
        if like[name].ndim == 0 and name not in known:
            raise _not_recorded(f"the coordinate {name}")


def _equal_rows(rows: np.ndarray) -> dict[tuple[int, ...], list[int]]:
    """Return the places at which each distinct row occurs."""
    found = defaultdict(list)
    for i, row in enumerate(rows.tolist()):
        found[tuple(row)].append(i)
    return found


def _by_point(like: xr.DataArray, points: Sequence[Mapping[str, Any]]) -> Iterator[tuple[np.ndarray, list[int]]]:
    """Yield the places of each point's values, and the numbers of the recorded points that have its coordinates."""
    names = [name for name in points[0] if name in like.coords]
    ours, theirs = np.zeros((like.size, len(names)), int), np.zeros((len(points), len(names)), int)
    for i, name in enumerate(names):
        distinct, theirs[:, i] = np.unique([point[name] for point in points], return_inverse=True)
        positions = _positions(name, like[name].values.ravel(), distinct).reshape(like[name].shape)
        ours[:, i] = _flat(xr.DataArray(positions, dims=like[name].dims), like)
    numbers = _equal_rows(theirs)
    for key, own in _equal_rows(ours).items():
        if key not in numbers:
            raise _not_recorded(f"a combination of {' and '.join(names)}")
        yield np.array(own), numbers[key]


def _check_repeats(values: np.ndarray, outputs: np.ndarray) -> None:
    """Refuse different values for one output of one point. A selection may well repeat the same ones."""
    _, first, inverse = np.unique(outputs, return_index=True, return_inverse=True)
    if not np.array_equal(values[first][inverse], values, equal_nan=True):
        raise _not_recorded("a second result for the same point and time")


def matches(like: xr.DataArray, recorded: RecordedScan) -> Iterator[Match]:
    """Yield the origin of the values at each point of a variable, or raise InputError if that is not certain.

    ``like`` has one entry of a sampled variable for each point and output.
    """
    points, (physics, question) = recorded.values(), recorded.point(0)
    first_outputs = question.outputs(physics.drive)
    running = [] if first_outputs is None else [first_outputs.name, "time"]
    for name in running:
        if name not in like.coords:
            raise InputError(f"The dataset has lost its coordinate {name}. Select without drop=True, and keep {name}.")
    _check_coordinates(like, [*points[0], *running, OUTPUT])
    labels, values = {name: _flat(like[name], like) for name in running}, like.values.ravel()

    def origin(number: int, places: np.ndarray, *, is_certain: bool) -> Origin:
        physics, question = recorded.point(number)
        outputs = question.outputs(physics.drive)
        if outputs is None:
            return Origin(physics, np.array([physics.start]), np.zeros(len(places), int))
        found = _positions(outputs.name, labels[outputs.name][places], np.array(outputs.values))
        times = question.times_at(physics.drive) if isinstance(question, DynamicsSpec) else np.array(outputs.values)
        if is_certain:  # an average over the speed of a sweep has mean times
            _positions("time", labels["time"][places], times)
        return Origin(physics, times, found)

    for places, numbers in _by_point(like, points):
        dims = (*recorded.grid.dims, *recorded.axes)
        missing = [dim for dim in dims if len({points[number][dim] for number in numbers}) > 1]
        origins = [origin(number, places, is_certain=not missing) for number in numbers]
        _check_repeats(values[places], origins[0].outputs)
        yield Match(places, origins, missing)
