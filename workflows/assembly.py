"""Putting runs together into a study's dataset."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

import sse_dask as sse

ROUNDING = 1e-6  # of the fields' single precision, which shows where nothing is random yet

# New points in a bracket, in half widths from its middle. They avoid the middle, where the sign is least certain.
PROBES = np.array([-0.4, 0.3])

Label = TypeVar("Label")


def listed(values: ArrayLike) -> list[float]:
    """A study's scanned parameter, which a user may also give as one number."""
    return np.atleast_1d(values).tolist()


def curves(ds: xr.Dataset, *names: str) -> xr.Dataset:
    """These variables with their full error bars, and the mask of what is trusted."""
    errors = {f"{name}_error": sse.error_bar(ds, name) for name in names}
    return ds[[*names, "status"]].assign(errors | {"trusted": sse.trusted(ds)}).drop_attrs(deep=False)


def beside(best: xr.Dataset, fields: xr.Dataset, *names: str) -> xr.Dataset:
    """``curves`` of both runs, with the prefix ``fields_`` for the paper's sampler.

    ``fields_gap`` is their largest difference where both are trusted, as a share of their two error bars together.
    """
    ours, theirs = curves(best, *names), curves(fields, *names)
    shares = [
        abs(ours[name] - theirs[name]) / (ours[f"{name}_error"] + theirs[f"{name}_error"] + ROUNDING) for name in names
    ]
    gap = max(share.where(ours.trusted & theirs.trusted, 0).max().item() for share in shares)
    return ours.merge(prefixed("fields", theirs), join="left", compat="override").assign(fields_gap=gap)


def stacked(dim: str, labels: Sequence[Label], make: Callable[[Label], xr.Dataset]) -> xr.Dataset:
    """``make(label)`` for each label, along a new dimension."""
    parts = [make(label) for label in labels]
    ds = xr.concat(parts, dim, data_vars="all", coords="different", compat="equals", join="outer")
    return ds.assign_coords({dim: list(labels)})


def prefixed(prefix: str, ds: xr.Dataset, *dims: str) -> xr.Dataset:
    """``ds`` with its variables and these coordinates renamed, so that it can be merged with its like."""
    return ds.rename({name: f"{prefix}_{name}" for name in (*ds.data_vars, *dims)})


def bisected(measure: Callable[[list[float]], xr.Dataset], dim: str, grid: list[float], rounds: int) -> xr.Dataset:
    """Where ``value`` changes sign beyond its ``error``, adding points inside the bracket in each round."""
    ds = measure(grid)
    for _ in range(rounds):
        found = sse.analysis.sign_change(ds.value, ds.error, dim)
        inside = np.round(found.position.item() + found.position_error.item() * PROBES, 6)
        new = np.setdiff1d(inside, ds[dim]).tolist()
        if np.isnan(inside).any() or not new:
            break
        ds = xr.concat([ds, measure(new)], dim).sortby(dim)
    return sse.analysis.sign_change(ds.value, ds.error, dim)
