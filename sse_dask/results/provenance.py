"""The physics that a dataset came from, as its attributes record it.

The attribute ``run_file`` describes an ordinary run. It says too little about the points of a ``scan``, and about a
pulse that it cuts down to a checksum. Such a dataset also has the attribute ``hamiltonians``.
"""

import tomllib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from sse_dask.errors import InputError
from sse_dask.physics.baths.composites import KINDS
from sse_dask.physics.baths.densities import SingleBath
from sse_dask.physics.baths.descriptions import Bath
from sse_dask.physics.inputs.section import Table, read_kind, read_section
from sse_dask.physics.inputs.values import Axis, Scannable
from sse_dask.physics.models.descriptions import MODELS, Array, Model
from sse_dask.physics.pulses.descriptions import Drive
from sse_dask.results.compact_json import packed, unpacked
from sse_dask.results.coordinates import CHECKSUM, VARIES
from sse_dask.spec.grid import Grid
from sse_dask.spec.questions import QUESTIONS, QuestionSpec
from sse_dask.spec.scan import Scan

ATTRIBUTE = "hamiltonians"
LONGEST_ATTRIBUTE = 16 * 2**20  # characters. Every reader of a store parses its attributes
TOO_LONG = "too long to be recorded"
SAME_VALUE = 1e-6  # relative, which allows for coordinates in single precision


@dataclass(frozen=True)
class Provenance:
    """The model, bath, drive and start time of a run, whose numbers may be scanned."""

    model: Model
    bath: Bath | None  # None if it is not recorded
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


def read_provenance(table: Mapping[str, Any], start: float) -> Provenance:
    """Return the physics in the sections of a run file."""
    has_bath = "bath" in table and not isinstance(table["bath"].get("J"), str)
    return Provenance(
        read_kind("model", MODELS, table["model"], None),
        read_kind("bath", KINDS, table["bath"], "ohmic") if has_bath else None,
        read_section(Drive, table["drive"]),
        start,
    )


def _for_hamiltonian(table: Mapping[str, Table]) -> dict[str, Table]:
    """Return those of a run's sections and keys that fix H(t) at its outputs. Only the array's H depends on a bath."""
    model = {key: value for key, value in table["model"].items() if key not in ("observables", "collapse")}
    names = ["drive", *QUESTIONS, *["bath"] * (model["kind"] == Array.kind)]
    return {"model": model | {"initial": "ground"}} | {name: table[name] for name in names if name in table}


@dataclass(frozen=True)
class RecordedScan:
    """What fixes the Hamiltonian at each point of a result. Its models have no initial states or Lindblad operators."""

    grid: Grid
    axes: Mapping[str, list[float]]  # of the numbers that each run scans by itself
    runs: list[Mapping[str, Table]]  # the sections at each point of the grid

    @classmethod
    def of(cls, attrs: Mapping[Any, Any]) -> "RecordedScan":
        """Read a dataset's attributes, or raise InputError if they do not say enough."""
        if attrs.get(ATTRIBUTE) == TOO_LONG:
            raise InputError(
                "This result does not record its Hamiltonians, whose matrices and pulses would take over "
                f"{LONGEST_ATTRIBUTE // 2**20} MiB. Split the scan or shorten the run."
            )
        if "run_file" not in attrs:
            raise InputError(
                "This dataset has lost the attribute run_file, which records its Hamiltonian. Pass the result itself, "
                "or a selection from it with sel or isel."
            )
        try:
            if ATTRIBUTE in attrs:
                table = unpacked(attrs[ATTRIBUTE])
                return cls(Grid.from_table(table["grid"]), table["axes"], table["runs"])
            recorded = cls._of_run_file(attrs["run_file"])
        except (ValueError, LookupError, TypeError) as error:
            raise InputError(f"The dataset's attribute run_file or {ATTRIBUTE} is damaged: {error!r}.") from None
        if recorded is None:
            raise InputError(
                "This result comes from an earlier release, which did not record the Hamiltonians of a scan or very "
                "long pulses. Repeat the call that made it with the same store, which reuses all that is stored."
            )
        return recorded

    @classmethod
    def _of_run_file(cls, text: str) -> "RecordedScan | None":
        """Return the run that this text describes, or None if it leaves out something that is needed."""
        table = tomllib.loads(text)
        run, bath = _for_hamiltonian(table), table["bath"]
        needed = [*run.values(), {key: value for key, value in bath.items() if key != "J"}]
        texts = (value for section in needed for value in section.values() if isinstance(value, str))
        if VARIES in text or any(value.startswith(CHECKSUM) for value in texts):
            return None
        physics = read_provenance(run | {"bath": bath}, 0.0)
        axes = {name: list(axis) for name, axis in physics.axes.items()}
        if physics.bath is None and isinstance(bath.get("temperature"), list):
            axes["temperature"] = bath["temperature"]
        return cls(Grid(), axes, [run])

    def values(self) -> list[dict[str, Any]]:
        """Return the coordinates of each point. Points are numbered in this order."""
        own = [dict(zip(self.axes, values)) for values in product(*self.axes.values())]
        return [outer | inner for outer in map(self.grid.values, self.grid.indices()) for inner in own]

    def point(self, number: int) -> tuple[Provenance, QuestionSpec]:
        """Return the physics of one point, and what was asked about it."""
        outer, *inner = np.unravel_index(number, (len(self.runs), *map(len, self.axes.values())))
        physics, question = self._run(int(outer))
        return physics.at({name: axis[i] for (name, axis), i in zip(self.axes.items(), inner)}), question

    @cached_property
    def _run(self) -> Callable[[int], tuple[Provenance, QuestionSpec]]:
        """The function that reads the sections of a run. It keeps the last, since one run may have many points."""

        @lru_cache(maxsize=1)
        def read(outer: int) -> tuple[Provenance, QuestionSpec]:
            table = self.runs[outer]
            (question,) = (read_section(QUESTIONS[name], table[name]) for name in QUESTIONS if name in table)
            return read_provenance(table, question.first_time), question

        return read


def hamiltonian_attributes(scan: Scan, run_file: str) -> dict[str, str]:
    """Return the attribute that records the Hamiltonians of a scan, or nothing if its ``run_file`` says enough."""
    if not scan.grid.coordinates and (CHECKSUM not in run_file or RecordedScan._of_run_file(run_file)):
        return {}
    runs = (_for_hamiltonian(run.table()) for run in scan.runs.values())
    text = packed({"grid": scan.grid.table(), "axes": dict(scan.first.axes), "runs": runs})
    return {ATTRIBUTE: text if len(text) <= LONGEST_ATTRIBUTE else TOO_LONG}
