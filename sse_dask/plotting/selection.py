"""The part of a result that ``select`` and ``at`` ask for."""

from collections.abc import Container, Mapping

import numpy as np
import xarray as xr

from sse_dask.errors import InputError
from sse_dask.physics.inputs.values import brief, is_sequence, real
from sse_dask.plotting.scales import value_texts
from sse_dask.results.reading import as_dataset, find_running_dimension, scanned_dimensions

FEWEST_DIGITS = 3  # the fewest that name a value such as 0.316227766. With fewer, a typo would pick a neighbour


def _meant(typed: object, values: np.ndarray) -> object:
    """Return the one of ``values`` that rounds to what was typed. Anything else is returned for ``sel`` to judge."""
    if is_sequence(typed):
        return [_meant(entry, values) for entry in typed]
    if values.dtype == bool and isinstance(typed, str):
        return {"true": True, "false": False}.get(typed.lower(), typed)
    if values.dtype.kind != "f" or not isinstance(typed, int | float) or typed in values:
        return typed
    matches = [value for value in values if any(float(f"{value:.{n}g}") == typed for n in range(FEWEST_DIGITS, 17))]
    return matches[0] if len(matches) == 1 else typed


def selected(ds: xr.Dataset, select: Mapping[str, object], keep: Container[object]) -> xr.Dataset:
    """Return the part of ``ds`` that ``select`` asks for.

    Scanned dimensions that have only one value are fixed too, except those in ``keep``.
    """
    if not isinstance(select, Mapping):
        raise InputError(f"select is {brief(select)}, but it must map names to values, as in {{'alpha': 0.1}}.")
    scanned = scanned_dimensions(as_dataset(ds, "plot"))
    listing = "; ".join(f"{name} = [{', '.join(value_texts(ds[name].values, 6))}]" for name in scanned) or "none"
    for dim, value in select.items():
        refusal = InputError(f"Cannot select {dim} = {value}. The scanned values are {listing}.")
        if dim not in scanned:
            raise refusal
        try:
            ds = ds.sel({dim: _meant(value, ds[dim].values)})
        except (KeyError, TypeError, ValueError):
            raise refusal from None
    empty = [dim for dim, size in ds.sizes.items() if size == 0]
    if empty:
        raise InputError(f"There is nothing to plot: this selection has no value of {empty[0]}.")
    return ds.squeeze([dim for dim in scanned if ds.sizes.get(dim) == 1 and dim not in keep])


def at_output(ds: xr.Dataset, at: float | None) -> xr.Dataset:
    """Return ``ds`` at the output that is nearest to ``at``, or at the last output if ``at`` is None."""
    along = find_running_dimension(ds)
    if at is None:
        return ds if along is None else ds.isel({along: -1})
    if along is None:
        raise InputError("--at picks a time or a bias, and this result does not run along one.")
    try:
        return ds.isel({along: int(np.abs(ds[along].values - real(at)).argmin())})
    except ValueError as error:
        raise InputError(f"--at is {brief(at)}, but it {error}.") from None
