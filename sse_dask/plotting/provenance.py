"""The physics behind a picture, where the attribute ``run_file`` describes all that it shows."""

import tomllib

import numpy as np
import xarray as xr

from sse_dask.errors import InputError
from sse_dask.plotting.scales import is_numeric
from sse_dask.results.coordinates import VARIES
from sse_dask.results.labels import RUNNING, SCANNED
from sse_dask.results.provenance import SAME_VALUE, Provenance, read_provenance
from sse_dask.results.reading import is_inner

WINDOW = ("sweep_start", "window_start", "window_end")  # the coordinates of ``analysis.sweep_outcome``


def _accounts_for(provenance: Provenance, coordinate: xr.DataArray) -> bool:
    if coordinate.name in (*RUNNING, *WINDOW, "group") and SCANNED not in coordinate.attrs:
        return True
    if is_inner(coordinate, coordinate.name) or (provenance.bath is None and coordinate.name == "temperature"):
        return True
    scanned = provenance.axes.get(str(coordinate.name))
    if scanned is None or not is_numeric(coordinate.values):
        return False
    return all(np.isclose(value, scanned, rtol=SAME_VALUE, atol=0).any() for value in coordinate.values.ravel())


def provenance_of(ds: xr.Dataset) -> Provenance | None:
    """Return the physics that the attribute ``run_file`` records, or None unless that describes all of ``ds``.

    Results that were joined, for example, keep only the attribute of the first.
    """
    if VARIES in ds.attrs.get("run_file", ""):
        return None
    try:
        table = tomllib.loads(ds.attrs["run_file"])
        provenance = read_provenance(table, table["time"].get("start", 0.0))
    except (KeyError, tomllib.TOMLDecodeError, InputError):  # no record, no [time], or a pulse given by its checksum
        return None
    scalars = [name for name in ds.coords if ds[name].ndim == 0]
    if all(_accounts_for(provenance, ds[name]) for name in (*ds.dims, *scalars)):
        return provenance.within(ds)
    return None
