"""The physics that a dataset came from, as its attribute ``run_file`` records it."""

import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import xarray as xr

from sse_dask.errors import InputError
from sse_dask.physics.baths.composites import KINDS
from sse_dask.physics.baths.densities import SingleBath
from sse_dask.physics.baths.descriptions import Bath
from sse_dask.physics.inputs.section import read_kind, read_section
from sse_dask.physics.inputs.values import Axis, Scannable
from sse_dask.physics.models.descriptions import MODELS, Model
from sse_dask.physics.pulses.descriptions import Drive
from sse_dask.plotting.scales import is_numeric
from sse_dask.results.coordinates import VARIES
from sse_dask.results.labels import INNER, RUNNING, SCANNED, is_of_heat

WINDOW = ("sweep_start", "window_start", "window_end")  # the coordinates of ``analysis.sweep_outcome``
SAME_VALUE = 1e-6  # relative, which allows for coordinates in single precision


@dataclass(frozen=True)
class Provenance:
    """The model, bath, drive and start time of a run in time. Its scans hold only the values in the picture."""

    model: Model
    bath: Bath | None  # None for one bath whose table is too long to be recorded
    drive: Drive
    start: float

    @property
    def axes(self) -> dict[str, Axis]:
        return self.model.axes() | ({} if self.bath is None else self.bath.axes()) | self.drive.axes()

    def at(self, values: Mapping[str, Scannable]) -> "Provenance":
        bath = None if self.bath is None else self.bath._at(**values)
        return replace(self, model=self.model._at(**values), bath=bath, drive=self.drive._at(**values))

    def within(self, data: xr.Dataset | xr.DataArray) -> "Provenance":
        """Return this physics with only those scanned values that the selection ``data`` has kept."""
        kept = {name: data[name].values.astype(float) for name in self.axes if name in data.coords}
        return self.at({name: Axis(values.ravel()) if values.ndim else float(values) for name, values in kept.items()})

    def points(self) -> Iterator["Provenance"]:
        axes = self.axes
        return (self.at(dict(zip(axes, values))) for values in product(*axes.values()))

    @property
    def mu(self) -> float:
        """The reorganization energy μ of all baths together at one point, or NaN if the bath is not recorded."""
        return np.nan if self.bath is None else sum(part.mu for part in self._single_baths(self.bath))

    @property
    def is_closed(self) -> bool:
        """Whether it is known that no bath couples at one point."""
        return self.bath is not None and not any(part.couples for part in self._single_baths(self.bath))

    @property
    def has_noise(self) -> bool:
        """Whether a bath has classical noise at one point."""
        return self.bath is not None and any(part.noise_variance for part in self._single_baths(self.bath))

    def _single_baths(self, bath: Bath) -> list[SingleBath]:
        bath = bath.resolved(self.model.reference_delta() if bath.needs_delta else None)
        return [part for part, _ in bath.coupled()]


def _read(run_file: str) -> Provenance:
    table = tomllib.loads(run_file)
    is_cut_short = isinstance(table["bath"].get("J"), str)
    return Provenance(
        read_kind("model", MODELS, table["model"], None),
        None if is_cut_short else read_kind("bath", KINDS, table["bath"], "ohmic"),
        read_section(Drive, table["drive"]),
        table["time"].get("start", 0.0),
    )


def _accounts_for(provenance: Provenance, coordinate: xr.DataArray) -> bool:
    if coordinate.name in (*RUNNING, *INNER, *WINDOW, "group") and SCANNED not in coordinate.attrs:
        return True
    if is_of_heat(coordinate.attrs) or (provenance.bath is None and coordinate.name == "temperature"):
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
        provenance = _read(ds.attrs["run_file"])
    except (KeyError, tomllib.TOMLDecodeError, InputError):  # no record, no [time], or a pulse given by its checksum
        return None
    scalars = [name for name in ds.coords if ds[name].ndim == 0]
    if all(_accounts_for(provenance, ds[name]) for name in (*ds.dims, *scalars)):
        return provenance.within(ds)
    return None
