"""Building the labelled dataset of a run. docs/dataset.md describes it."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from sse_dask import limits
from sse_dask.errors import InputError
from sse_dask.methods.solver import Report, Solver
from sse_dask.physics.inputs.states import is_hermitian
from sse_dask.physics.problems.channels import Channels
from sse_dask.results.coordinates import coordinates, run_file_text, running_name
from sse_dask.results.labels import CONVENTIONS, DERIVED, INNER, OUTPUT, labels, unused_name
from sse_dask.results.provenance import hamiltonian_attributes
from sse_dask.results.record import Record
from sse_dask.results.verification import FirstAnswer
from sse_dask.spec.grid import Index
from sse_dask.spec.scan import Scan, ScanPoint
from sse_dask.statistics.assessment import Assessment
from sse_dask.statistics.diagnosis import is_finite
from sse_dask.statistics.estimate import FEWEST_FOR_AN_ERROR, Estimate
from sse_dask.statistics.tally import GROUPS
from sse_dask.statistics.verdict import Verdict
from sse_dask.version import FORMAT, __version__

# The names that an observable may not have. Any variable that we add later yields its name instead.
RESERVED = {
    *("time", "epsilon", "passage", "delta", "delta2", "K", "spacing", "alpha", "omega_c", "delta_over_omega_c"),
    *("temperature", "s", "lam", "gamma", "omega_0", "epsilon0", "epsilon1", "v", "amplitude", "frequency"),
    *("row", "col", "state", "spin", "group", "rho", "population", "trace", "realizations", "step", "step_error"),
    *("ensemble", "ensemble_error", "trusted_until", "status", "advice"),
}


@dataclass(frozen=True)
class Variable:
    dims: tuple[str, ...]  # those that follow the scanned dimensions
    dtype: type
    blank: object  # its value before it is computed
    attrs: dict[str, str]


def _complex_names(scan: Scan) -> set[str]:
    """Return the variables that are complex at any point. An observable may be Hermitian at only some."""
    observables = (item for run in scan.runs.values() for item in getattr(run.model, "observables", {}).items())
    return {*scan.first.channels.complex_names, *(name for name, A in observables if not is_hermitian(A.array))}


def _sampled_variables(scan: Scan, along: tuple[str, ...]) -> dict[str, Variable]:
    channels, complex_names, variables = scan.first.channels, _complex_names(scan), {}
    for name, inner in channels.dims.items():
        is_complex, dims = name in complex_names, (*along, *inner)
        blank = complex(np.nan, np.nan) if is_complex else np.nan
        shapes: dict[str, tuple[tuple[str, ...], type, object]] = {
            "": (dims, complex if is_complex else float, blank),
            "_stderr": (dims, float, np.nan),
            "_systematic": ((), float, np.nan),
            "_jackknife": (("group", *dims), np.complex64 if is_complex else np.float32, blank),
        }
        for suffix, shape in shapes.items():
            variables[name + suffix] = Variable(*shape, labels(name + suffix, channels))
    return variables


def _own_variables(scan: Scan, along: tuple[str, ...]) -> dict[str, Variable]:
    """Return the variables that say how each point was sampled."""

    def reported(report: Report, dims: tuple[str, ...] = (), wording: str = "{}") -> Variable:
        return Variable(dims, float, np.nan, {"long_name": wording.format(report.long_name), "units": report.units})

    variables = {}
    for solver in scan.reporting:
        for name, report in solver.monitors.items():
            variables[name] = reported(report, along)
            variables[f"{name}_stderr"] = reported(report, along, DERIVED["_stderr"])
    variables |= {name: Variable((), int, 0, labels(name)) for name in ("realizations", "samples")}
    for solver in scan.reporting:
        variables |= {name: reported(report, report.dims) for name, report in solver.settings.items()}
        variables |= {f"{name}_error": reported(report) for name, report in solver.biases.items()}
    if along and scan.first.question.runs_in_time:
        variables["trusted_until"] = Variable((), float, np.nan, labels("trusted_until"))
    texts = {"method": "", "status": "pending", "advice": ""}
    if scan.first.question.entry_point != "equilibrate":
        texts["frame"] = ""
    variables |= {name: Variable((), object, blank, labels(name)) for name, blank in texts.items()}
    if any(run.sampling.verify for run in scan.runs.values()):
        variables["verified_by"] = Variable((), object, "", labels("verified_by"))
        variables["verified_until"] = Variable((), float, np.nan, labels("verified_until"))
    return variables


class Layout:
    """The variables of a run's dataset, and the sizes of their dimensions."""

    def __init__(self, scan: Scan) -> None:
        channels, outputs, running = scan.first.channels, scan.first.outputs, running_name(scan)
        along = () if running is None else (running,)
        self.variables = _sampled_variables(scan, along)
        own = _own_variables(scan, along)
        self.own_names = {name: unused_name(name, self.variables) for name in own}
        self.variables |= {self.own_names[name]: variable for name, variable in own.items()}
        self.sizes = {name: len(values) for name, values in channels.coords.items()} | {"group": GROUPS}
        if outputs is not None:
            self.sizes |= dict.fromkeys([outputs.name, *along], len(outputs.values))

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(self.sizes[dim] for dim in self.variables[name].dims)


def result_bytes(scan: Scan, layout: Layout | None = None) -> int:
    layout = layout or Layout(scan)
    sizes = [math.prod(layout.shape(name)) * np.dtype(entry.dtype).itemsize for name, entry in layout.variables.items()]
    return scan.size * sum(sizes)


def check_result(scan: Scan) -> None:
    """Refuse a scan whose dataset would have one name twice, or would be too large."""
    run, layout = scan.first, Layout(scan)
    for name in getattr(run.model, "observables", ()):
        if name in RESERVED or name in run.axes or name.endswith(tuple(DERIVED)):
            raise InputError(f"model.observables has the name {name!r}, which the dataset already uses. Rename it.")
    taken = {*layout.variables, *layout.sizes, *run.axes, *INNER, "time", OUTPUT}
    for name in taken & set(scan.grid.coordinates):
        raise InputError(f"The scan has the parameter or dimension {name!r}, a name that the dataset uses. Rename it.")
    if OUTPUT in layout.sizes and OUTPUT in layout.variables:
        raise InputError(f"model.observables has the name {OUTPUT!r}, which this scan's dataset uses. Rename it.")
    size = result_bytes(scan, layout)
    if size > limits.RESULT_BYTES:
        raise InputError(
            f"The result would take {size / 2**30:.1f} GiB of memory, and the limit is {limits.RESULT_BYTES // 2**30} "
            "GiB. Ask for fewer output times (time.points), or split the grid over several stores."
        )


def shown_estimate(point: ScanPoint, record: Record) -> tuple[Solver, Estimate] | None:
    """Return the estimate that stands for a point, and the solver that made it."""
    if record.kept is not None:
        return point.solver_named(record.kept.method), record.kept
    if record.progress is None or not record.progress.stack:
        return None
    solver = point.solver_named(record.progress.method)
    return solver, record.progress.estimate(solver)


def _largest_bias(assessment: Assessment, channels: Channels, cause: str, name: str, margin: float = 0.0) -> float:
    """Return the largest systematic error that ``cause`` gives the variable ``name`` over the sound outputs.

    A result that is wrong from its first output on still has the error of that output.
    """
    if cause not in assessment.estimate.biases:
        return 0.0
    bias, noise = assessment.estimate.biases[cause][:, : max(assessment.sound, 1)]
    if margin:
        bias = np.hypot(bias, margin * noise)
    return channels.error(name, bias).max()


class Results:
    """The dataset's arrays, filled in point by point."""

    def __init__(self, scan: Scan, seeds: Sequence[int] = ()) -> None:
        self.scan, self.layout, self.seeds = scan, Layout(scan), list(seeds)
        self.arrays: dict[str, np.ndarray] = {
            name: np.full((*scan.shape, *self.layout.shape(name)), variable.blank, variable.dtype)
            for name, variable in self.layout.variables.items()
        }

    def put(
        self, point: ScanPoint, record: Record, second: Record | None = None, assessment: Assessment | None = None
    ) -> None:
        """Fill in a point from its record, and from that of its second answer if it has one.

        The ``assessment`` of its ``shown_estimate`` saves some work, if the caller has it.
        """
        index, problem = point.index, point.problem
        is_current = record.goal_key == point.run.goal_key  # a verdict on another goal says nothing about this one
        status = record.verdict.status if is_current else "pending"
        own: dict[str, object] = {"status": status, "advice": record.verdict.advice if is_current else ""}
        if assessment is None and (shown := shown_estimate(point, record)):
            assessment = shown[0].assess(shown[1])
        if assessment is not None:
            solver, estimate = point.solver_named(assessment.estimate.method), assessment.estimate
            trusted = record.verdict.trusted if status == "unreliable" else assessment.usable
            is_unchecked = status == "pending" and solver.is_outdated(estimate)
            is_unknown = is_unchecked or (solver.is_random and estimate.samples < FEWEST_FOR_AN_ERROR)
            trusted = 0 if is_unknown else trusted
            if second is not None or point.run.sampling.verify:
                answer = FirstAnswer(point, solver, assessment, Verdict(status, str(own["advice"]), trusted))
                verdict, verified = answer.verified(second)
                status, trusted = verdict.status, verdict.trusted
                own |= verified | {"status": status, "advice": verdict.advice}
            until = np.nan if is_unknown else problem.trusted_until(trusted)
            own |= self._own_values(solver, assessment) | {"trusted_until": until}
            sampled = self._sampled_values(assessment.goal.channels, assessment)
            if status == "budget" and "trusted_until" not in self.layout.own_names and trusted < assessment.outputs:
                # This status says that the values hold, and there is no time by which to mark those that do not.
                sampled = {name: self.layout.variables[name].blank for name in sampled}
                own["samples"] = 0
            for name, values in sampled.items():
                self._set(name, index, values)
        for name, own_name in self.layout.own_names.items():
            if name in own:
                self._set(own_name, index, own[name])

    def advise_pending(self, indices: Iterable[Index], advice: str) -> None:
        """Give this advice to those of the points that are pending and have none."""
        status, advices = (self.arrays[self.layout.own_names[name]] for name in ("status", "advice"))
        for index in indices:
            if status[index] == "pending" and not advices[index]:
                advices[index] = advice

    def _set(self, name: str, index: Index, values: object) -> None:
        if isinstance(values, np.ndarray):
            values = values.reshape(self.layout.shape(name))  # drops the one output of a point without a time axis
        self.arrays[name][index] = values

    @np.errstate(all="ignore")
    def _sampled_values(self, channels: Channels, assessment: Assessment) -> dict[str, object]:
        estimate = assessment.estimate
        is_number = is_finite(estimate)[:, None]
        values: dict[str, object] = {}
        for name in channels.index:
            values[name] = channels.variable(name, np.where(is_number, estimate.mean, np.nan))
            values[f"{name}_stderr"] = channels.error(name, np.where(is_number, estimate.stderr, np.nan))
            values[f"{name}_jackknife"] = channels.variable(name, np.where(is_number, estimate.jackknife, np.nan))
            margin = assessment.diagnosis.noise_margin
            measured = sum(_largest_bias(assessment, channels, cause, name, margin) for cause in estimate.biases)
            values[f"{name}_systematic"] = measured + assessment.diagnosis.floor * channels.sizes.get(name, 1)
        return values

    @np.errstate(all="ignore")
    def _own_values(self, solver: Solver, assessment: Assessment) -> dict[str, object]:
        estimate = assessment.estimate
        values: dict[str, object] = {"method": solver.label, "frame": solver.frame}
        for reporter in self.scan.reporting:
            values |= {name: report.absent for name, report in reporter.settings.items()}
            values |= {name + suffix: np.nan for name in reporter.monitors for suffix in ("", "_stderr")}
        values |= {"realizations": estimate.realizations, "samples": estimate.samples, **estimate.settings}
        for name, pair in estimate.monitors.items():
            values[name], values[f"{name}_stderr"] = np.where(is_finite(estimate), pair, np.nan)
        floor_is_part_of = next(iter(solver.biases), None)
        for cause in {cause for reporter in self.scan.reporting for cause in reporter.biases}:
            error = _largest_bias(assessment, solver.problem.channels, cause, solver.problem.headline)
            values[f"{cause}_error"] = error + (assessment.diagnosis.floor if cause == floor_is_part_of else 0.0)
        return values

    def dataset(self) -> xr.Dataset:
        run_file = run_file_text(self.scan, set(self.arrays[self.layout.own_names["method"]].ravel()))
        attrs: dict[str, object] = {
            "run_file": run_file,
            "seed": self.scan.sampling.seed,
            "conventions": CONVENTIONS,
            "sse_dask_version": __version__,
            "format_version": FORMAT,
            **hamiltonian_attributes(self.scan, run_file),
        }
        if self.seeds:
            attrs["merged_seeds"] = self.seeds
        data = {
            name: xr.Variable((*self.scan.dims, *variable.dims), self.arrays[name], variable.attrs, fastpath=True)
            for name, variable in self.layout.variables.items()
        }
        return xr.Dataset(data, coordinates(self.scan), attrs)
