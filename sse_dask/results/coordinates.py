"""The coordinates of a scan's dataset, and the record of its runs."""

import numpy as np
import tomli_w

from sse_dask.methods import registry
from sse_dask.physics.inputs.section import Table
from sse_dask.physics.inputs.values import Axis
from sse_dask.results.labels import OUTPUT, RUNNING, SCANNED, attributes, labels
from sse_dask.spec.identity import digest
from sse_dask.spec.questions import DynamicsSpec
from sse_dask.spec.run import Run
from sse_dask.spec.scan import Scan

LONGEST_TABLE = 20_000  # characters, in the attribute run_file
VARIES = "varies from point to point"
CHECKSUM = "table with the checksum"

Coordinate = tuple[tuple[str, ...], np.ndarray, dict[str, str]]  # as xarray takes it


def _resolved_table(run: Run, methods: set[str]) -> dict[str, Table]:
    table = run.table()
    if isinstance(run.question, DynamicsSpec):
        table["sampling"] = run.sampling._at(method=registry.resolved(run.sampling.method, methods)).table()
    return table


def run_file_text(scan: Scan, methods: set[str]) -> str:
    """Return the resolved run file, given the methods that were used. The store's manifest has what it leaves out.

    Very long tables are cut down to a checksum, and a key that differs between the runs of a scan says only that.
    """
    run, *others = scan.runs.values()
    table = _resolved_table(run, methods)
    for other in others:
        for section, entries in _resolved_table(other, methods).items():
            keys = table[section] | entries
            table[section] |= {key: VARIES for key in keys if table[section].get(key) != entries.get(key)}
    for section in ("model", "bath", "drive"):
        for key, value in table[section].items():
            holds_functions = section != "model" or key in run.model.pulsed_entries()
            if holds_functions and key not in run.axes and len(str(value)) > LONGEST_TABLE:
                table[section][key] = f"{CHECKSUM} {digest(value)}"
    return tomli_w.dumps(table)


def running_name(scan: Scan) -> str | None:
    """Return the dimension that the points run along. It only counts the outputs if those differ between points."""
    outputs = scan.first.outputs
    if outputs is None:
        return None
    return outputs.name if all(run.outputs == outputs for run in scan.runs.values()) else OUTPUT


def _numbers(axis: Axis) -> np.ndarray:
    return np.array(axis, np.float32 if axis.is_float32 else float)


def _over_grid(scan: Scan, name: str, dims: tuple[str, ...], by_run: list[np.ndarray]) -> Coordinate:
    """Return one coordinate from its values in each run, along only those of the grid's dimensions that change it."""
    values, kept = np.reshape(by_run, (*scan.grid.shape, *by_run[0].shape)), list(scan.grid.dims)
    for axis in reversed(range(len(kept))):
        if (values == values.take([0], axis)).all():
            values = values.take(0, axis)
            del kept[axis]
    return (*kept, *dims), values, labels(name)


def _parameter_labels(scan: Scan, name: str) -> dict[str, str]:
    """Return the usual labels if the parameter is simply the key of its name. Otherwise its meaning is unknown."""
    is_key = all(run.numbers().get(name) == scan.grid.values(index)[name] for index, run in scan.runs.items())
    attrs = (labels(name) if is_key else {"long_name": name}) | dict(scan.grid.coordinates[name].attrs)
    return attrs | ({SCANNED: "yes"} if name in RUNNING else {})


def coordinates(scan: Scan) -> dict[str, Coordinate]:
    first, along, runs = scan.first, running_name(scan), scan.runs.values()
    found = {name: (own.dims, own.values, _parameter_labels(scan, name)) for name, own in scan.grid.coordinates.items()}
    found |= {name: ((name,), _numbers(axis), labels(name)) for name, axis in first.axes.items()}
    if first.outputs is not None and along is not None:
        by_run = [_numbers(run.outputs.values) for run in runs if run.outputs]
        found[along] = (along,), np.arange(len(first.outputs.values)), labels(along)
        found[first.outputs.name] = _over_grid(scan, first.outputs.name, (along,), by_run)
    for name, values in first.channels.coords.items():
        entries = np.array(values, object if isinstance(values[0], str) else None)
        found[name] = (name,), entries, labels(name, first.channels)
    for name, (dims, _, label) in first.question.coordinates().items():
        if name not in found:  # a scan may have a parameter of that name
            by_run = [run.question.coordinates()[name][1] for run in runs]
            found[name] = *_over_grid(scan, name, dims, by_run)[:2], attributes(label)
    if first.drive.epsilon1 is not None and along is not None:
        dims = first.sweep_times()[0]
        found["time"] = _over_grid(scan, "time", (*dims[:-1], along), [run.sweep_times()[1] for run in runs])
    return found
