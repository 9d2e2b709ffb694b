"""Helpers that combine the results of several runs into a study's dataset."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

import sse_dask as sse

# The rounding error of the SSE's single precision, which shows at early times, before there is any noise.
ROUNDING = 1e-6

# New points in a bracket, in half widths from its middle. They avoid the middle, where the sign is least certain.
PROBES = np.array([-0.4, 0.3])

Label = TypeVar("Label")


def listed(values: ArrayLike) -> list[float]:
    """Return a study's scanned parameter as a list. A user may also give it as one number."""
    return np.atleast_1d(values).tolist()


def positive(name: str, values: ArrayLike) -> list[float]:
    """Return a study's scanned parameter as a sorted list, and refuse any value that is not above 0."""
    if np.min(values) <= 0:
        raise sse.InputError(f"{name} is {values!r}, but it must be positive.")
    return sorted(listed(values))


def pairs(name: str, values: ArrayLike) -> np.ndarray:
    """Return a study's parameter that lists pairs of numbers as rows. A user may also give a single pair."""
    array = np.atleast_2d(values).astype(float)
    if array.ndim != 2 or array.shape[1] != 2:
        raise sse.InputError(f"{name} is {values!r}, but it must be given in pairs of numbers.")
    return array


def curves(ds: xr.Dataset, *names: str) -> xr.Dataset:
    """Return these variables with their full error bars ``X_error``, the ``status`` and the mask ``trusted``."""
    errors = {f"{name}_error": sse.error_bar(ds, name) for name in names}
    return ds[[*names, "status"]].assign(errors | {"trusted": sse.trusted(ds)}).drop_attrs(deep=False)


def with_sse_curves(best: xr.Dataset, by_sse: xr.Dataset, *names: str) -> xr.Dataset:
    """Merge the ``curves`` of a reference run and of an SSE run, whose variables get the prefix ``fields_``.

    ``fields_gap`` is their largest difference where both are trusted, as a share of their two error bars together.
    """
    best_curves, sse_curves = curves(best, *names), curves(by_sse, *names)
    shares = [
        abs(best_curves[name] - sse_curves[name])
        / (best_curves[f"{name}_error"] + sse_curves[f"{name}_error"] + ROUNDING)
        for name in names
    ]
    gap = max(share.where(best_curves.trusted & sse_curves.trusted, 0).max().item() for share in shares)
    return best_curves.merge(prefixed("fields", sse_curves), join="left", compat="override").assign(fields_gap=gap)


def stacked(dim: str, labels: Sequence[Label], make: Callable[[Label], xr.Dataset]) -> xr.Dataset:
    """Concatenate ``make(label)`` for each label along the new dimension ``dim``."""
    parts = [make(label) for label in labels]
    ds = xr.concat(parts, dim, data_vars="all", coords="different", compat="equals", join="outer")
    return ds.assign_coords({dim: list(labels)})


def prefixed(prefix: str, ds: xr.Dataset, *dims: str) -> xr.Dataset:
    """Prefix the variables of ``ds`` and the coordinates ``dims``, so that it can be merged with a similar dataset."""
    return ds.rename({name: f"{prefix}_{name}" for name in (*ds.data_vars, *dims)})


def bisected(measure: Callable[[list[float]], xr.Dataset], dim: str, grid: list[float], rounds: int) -> xr.Dataset:
    """Locate the sign change of ``value`` along ``dim``, adding points inside the bracket in each round.

    ``measure`` takes a list of points, and returns a dataset with the variables ``value`` and ``error``.
    """
    ds = measure(grid)
    for _ in range(rounds):
        found = sse.analysis.sign_change(ds.value, ds.error, dim)
        inside = np.round(found.position.item() + found.position_error.item() * PROBES, 6)
        new = np.setdiff1d(inside, ds[dim]).tolist()
        if np.isnan(inside).any() or not new:
            break
        ds = xr.concat([ds, measure(new)], dim).sortby(dim)
    return sse.analysis.sign_change(ds.value, ds.error, dim)
