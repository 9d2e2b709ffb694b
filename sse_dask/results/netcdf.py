"""Writing a dataset of real variables as netCDF, whatever its attributes hold."""

import json
import re
from collections.abc import Hashable, Mapping
from typing import IO

import numpy as np
import xarray as xr

from sse_dask.errors import InputError
from sse_dask.results.labels import unused_name

# HDF5 and netCDF keep their own bookkeeping in attributes of these names.
_RESERVED = re.compile(r"CLASS|NAME|DIMENSION_LIST|REFERENCE_LIST|_Netcdf4\w+|_nc3_strict|_NCProperties|")
_NOT_IN_NAMES = re.compile(r"[/\x00-\x1f\x7f\ud800-\udfff]")
_NOT_IN_TEXT = re.compile(r"[\x00\ud800-\udfff]")


def _for_json(value: object) -> object:
    """Return ``value`` in the types that JSON has. Whatever has no counterpart there becomes its text."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.astype(str).tolist() if value.dtype.kind in "mM" else value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _for_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple | set | frozenset):
        return [_for_json(item) for item in value]
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    return value if isinstance(value, str | int | float | None) else str(value)


def _attribute(value: object) -> object:
    """Return a number, a text or a flat list of one of those as it is, and anything else as JSON.

    >>> _attribute([1, 2]), _attribute({"n": "n_2"}), _attribute(None)
    ([1, 2], '{"n": "n_2"}', 'null')
    """
    if isinstance(value, np.ndarray | np.generic) and value.ndim <= 1 and value.dtype.char in "bBhHiIlLqQfd":
        return value
    plain = _for_json(value)
    items = plain if isinstance(plain, list) else [plain]
    are_texts = all(isinstance(item, str) and not _NOT_IN_TEXT.search(item) for item in items)
    are_numbers = all(type(item) is float or (type(item) is int and -(2**63) <= item < 2**63) for item in items)
    return plain if are_texts or are_numbers else json.dumps(plain)


def _attributes(attrs: Mapping[Hashable, object]) -> dict[Hashable, object]:
    written: dict[Hashable, object] = {}
    for key, value in attrs.items():
        name = _NOT_IN_NAMES.sub("_", str(key))
        if _RESERVED.fullmatch(name):
            name = f"sse_{name}"
        written[key if name == key else unused_name(name, {*attrs, *written})] = _attribute(value)
    return written


def _writable(variable: xr.Variable) -> xr.Variable:
    """Return a copy with plain attributes and texts. Older versions of xarray cannot write the strings of pandas 3."""
    values = np.asarray(variable.values)
    if values.dtype.kind in "OT" and all(isinstance(value, str) for value in values.flat):
        values = np.array(values.tolist(), str).reshape(values.shape)
    return xr.Variable(variable.dims, values, _attributes(variable.attrs))


def write_netcdf(ds: xr.Dataset, file: IO[bytes]) -> None:
    """Write ``ds`` to an open file, which older versions of ``Dataset.to_netcdf`` cannot do with h5netcdf."""
    import h5netcdf

    for name in ds.variables:
        if not isinstance(name, str) or not name or _NOT_IN_NAMES.search(name):
            raise InputError(f"netCDF cannot hold a variable named {name!r}. Rename it, or export to .csv.")
    variables = {name: _writable(variable) for name, variable in ds.compute().variables.items()}
    coords = xr.Coordinates({name: variables.pop(name) for name in ds.coords}, indexes={})
    ds = xr.Dataset(variables, coords, _attributes(ds.attrs))
    with h5netcdf.File(file, "w") as netcdf:
        try:
            ds.dump_to_store(xr.backends.H5NetCDFStore(netcdf, mode="w"))
        except (TypeError, ValueError) as error:
            raise InputError(f"netCDF cannot hold this dataset: {error}") from None
