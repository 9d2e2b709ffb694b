"""From the arguments of an entry point to its run, and from a scan to its dataset."""

import logging
import warnings
from collections.abc import Mapping
from typing import Any

import xarray as xr

from sse_dask.errors import InputError, ResultWarning
from sse_dask.execution.driver import execute
from sse_dask.front import summary
from sse_dask.front.progress import progress_bar
from sse_dask.front.runfile import read_run
from sse_dask.front.schedulers import connect
from sse_dask.methods.method import Method
from sse_dask.physics.baths.composites import as_bath
from sse_dask.physics.baths.descriptions import Bath
from sse_dask.physics.inputs.pairing import warn_of_unpaired_scans
from sse_dask.physics.inputs.values import brief, is_sequence
from sse_dask.physics.models.descriptions import Model
from sse_dask.physics.pulses.descriptions import Drive
from sse_dask.results.summary import ResultSummary
from sse_dask.spec.questions import QUESTIONS, EvolutionSpec
from sse_dask.spec.run import OPTIONS, Run
from sse_dask.spec.scan import Scan
from sse_dask.spec.sections import Sampling

log = logging.getLogger("sse_dask")

SPECS = {spec.entry_point: spec for spec in QUESTIONS.values()}
EXECUTION = ("store", "overwrite", "scheduler", "workers", "cluster", "progress")  # the keywords that say where to run


def described_sections(model: object, bath: object, drive: object) -> tuple[Model, Bath, Drive]:
    """Return the three physical arguments as sections."""
    if drive is None:
        drive = Drive()
    if not isinstance(model, Model):
        raise InputError(f"model is {brief(model)}, but it must be a model such as sse_dask.Dimer().")
    if not isinstance(drive, Drive):
        raise InputError(f"drive is {brief(drive)}, but it must be a drive such as sse_dask.Drive(v=2).")
    sections = model, as_bath(bath), drive
    warn_of_unpaired_scans(*sections)
    return sections


def _with_method_as_keywords(entry_point: str, arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return the arguments with a method object spelled out as its name and its options, as a store holds it."""
    method, spelled = arguments["method"], dict(arguments)
    if not isinstance(method, Method):
        return spelled
    for name, value in method._options().items():
        if name not in OPTIONS:
            spelled["options"] = spelled.get("options", {}) | {name: value}
        elif name not in arguments:
            raise InputError(f"The method is {method}, but {entry_point} has no use for its {name}.")
        elif arguments[name] is not None and arguments[name] != value:
            raise InputError(f"{name} is {brief(arguments[name])}, but the method is {method}. Give it only once.")
        else:
            spelled[name] = value
    return spelled | {"method": method.name}


def described(entry_point: str, arguments: Mapping[str, Any]) -> Run:
    """Return the run that a call asks for, given the entry point's name and all its arguments."""
    if entry_point == "run":
        return read_run(arguments["run_file"], arguments["overrides"])
    given, spec = _with_method_as_keywords(entry_point, arguments), SPECS[entry_point]
    model, bath, drive = described_sections(given["model"], given["bath"], given["drive"])
    if issubclass(spec, EvolutionSpec) and drive.epsilon1 is not None and not is_sequence(given["times"]):
        given["points"] = given.pop("times")
    question, sampling = (
        section(**{name: given[name] for name in section.key_names if name in given}) for section in (spec, Sampling)
    )
    return Run.checked(model, bath, drive, question, sampling)  # type: ignore[arg-type]


def executed(scan: Scan, arguments: Mapping[str, Any]) -> xr.Dataset:
    """Run a scan where the ``EXECUTION`` keywords say, and warn the entry point's caller of doubtful points."""
    store, overwrite, scheduler, workers, cluster, progress = map(arguments.get, EXECUTION)
    if overwrite and store is None:
        raise InputError("overwrite=True needs a store.")
    backend = connect(scheduler, workers, cluster)
    with progress_bar(bool(progress)) as report:
        ds = execute(scan, backend, store, overwrite=bool(overwrite), report=report)
    result = ResultSummary.of(ds)
    if summary.doubtful(result):
        warnings.warn("\n".join([summary.counts(result), *summary.advice(result)]), ResultWarning, stacklevel=3)
    elif remarks := summary.advice(result):
        log.warning("\n".join(remarks))
    return ds


def scan_of(entry_point: str, arguments: Mapping[str, Any]) -> Scan:
    return Scan.of(described(entry_point, arguments))
