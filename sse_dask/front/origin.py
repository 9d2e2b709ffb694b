"""The physics that a dataset came from, as its attribute ``run_file`` records it."""

import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import xarray as xr

from sse_dask.errors import InputError
from sse_dask.front.scales import is_numeric
from sse_dask.front.series import INNER
from sse_dask.physics.baths import Bath
from sse_dask.physics.composites import KINDS
from sse_dask.physics.drives import Drive
from sse_dask.physics.models import MODELS, Model
from sse_dask.physics.section import read_kind, read_section
from sse_dask.physics.values import Axis, Scan
from sse_dask.results.labels import RUNNING

WINDOW = ("sweep_start", "window_start", "window_end")  # the coordinates of ``analysis.sweep_outcome``
SAME_VALUE = 1e-6  # relative, which allows for coordinates in single precision


@dataclass(frozen=True)
class Origin:
    """Descriptions of a run in time, whose scans hold only the values that are in the picture."""

    model: Model
    bath: Bath | None  # None for one bath whose table is too long to be recorded
    drive: Drive
    start: float

    @property
    def axes(self) -> dict[str, Axis]:
        return self.model.axes() | ({} if self.bath is None else self.bath.axes()) | self.drive.axes()

    def at(self, values: Mapping[str, Scan]) -> "Origin":
        bath = None if self.bath is None else self.bath.at(**values)
        return replace(self, model=self.model.at(**values), bath=bath, drive=self.drive.at(**values))

    def within(self, data: xr.Dataset | xr.DataArray) -> "Origin":
        """With the values that a selection has kept."""
        kept = {name: data[name].values.astype(float) for name in self.axes if name in data.coords}
        return self.at({name: Axis(values.ravel()) if values.ndim else float(values) for name, values in kept.items()})

    def points(self) -> Iterator["Origin"]:
        axes = self.axes
        return (self.at(dict(zip(axes, values))) for values in product(*axes.values()))

    @property
    def mu(self) -> float:
        """Of all baths together, at one point. It is NaN if the bath is not recorded."""
        if self.bath is None:
            return np.nan
        bath = self.bath.resolved(self.model.reference_delta() if self.bath.needs_delta else None)
        return sum(part.mu for part, _ in bath.coupled())


def _read(run_file: str) -> Origin:
    table = tomllib.loads(run_file)
    is_cut_short = isinstance(table["bath"].get("J"), str)
    return Origin(
        read_kind("model", MODELS, table["model"], None),
        None if is_cut_short else read_kind("bath", KINDS, table["bath"], "ohmic"),
        read_section(Drive, table["drive"]),
        table["time"].get("start", 0.0),
    )


def _accounts_for(origin: Origin, coordinate: xr.DataArray) -> bool:
    if coordinate.name in (*RUNNING, *INNER, *WINDOW, "group"):
        return True
    if origin.bath is None and coordinate.name == "temperature":
        return True
    scanned = origin.axes.get(str(coordinate.name))
    if scanned is None or not is_numeric(coordinate.values):
        return False
    return all(np.isclose(value, scanned, rtol=SAME_VALUE, atol=0).any() for value in coordinate.values.ravel())


def origin_of(ds: xr.Dataset) -> Origin | None:
    """None unless the record describes all of ``ds``. Joined results, for one, keep only that of the first."""
    try:
        origin = _read(ds.attrs["run_file"])
    except (KeyError, tomllib.TOMLDecodeError, InputError):  # no record, no [time], or a pulse given by its checksum
        return None
    scalars = [name for name in ds.coords if ds[name].ndim == 0]
    if all(_accounts_for(origin, ds[name]) for name in (*ds.dims, *scalars)):
        return origin.within(ds)
    return None
