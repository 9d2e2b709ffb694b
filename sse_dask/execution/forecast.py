"""A forecast of what a run will cost, from a short pilot run at a few of its points."""

import time
from dataclasses import dataclass, replace

import numpy as np

from sse_dask.execution.blas import one_blas_thread
from sse_dask.execution.driver import check_limits
from sse_dask.execution.graph import SampleJob
from sse_dask.execution.rounds import Rules
from sse_dask.execution.verifying import second_solvers
from sse_dask.methods.registry import is_clearly_sooner, refusal
from sse_dask.results.dataset import result_bytes
from sse_dask.results.record import Progress, Record
from sse_dask.results.verification import FirstAnswer
from sse_dask.spec.run import Run
from sse_dask.spec.scan import Scan, ScanPoint
from sse_dask.statistics.tally import Tally, power_of_two

PILOTS = 9
PILOT_SECONDS = 3.0  # for one plan at one point
FEWEST_BATCHES = 4  # the fewest that give an idea of the spread


@dataclass(frozen=True)
class Pilot:
    """The forecast for one point. If ``doubt`` holds an advice, ``realizations`` is only a lower bound."""

    label: str
    steps: int
    realizations: float
    core_seconds: float  # with its share of what it has in common with other points
    task_bytes: int
    doubt: str = ""
    method: str = ""


@dataclass(frozen=True)
class Forecast:
    points: int
    pilots: tuple[Pilot, ...]
    result_bytes: int

    @property
    def realizations(self) -> float:
        return self.points * float(np.mean([pilot.realizations for pilot in self.pilots]))

    @property
    def core_hours(self) -> float:
        return self.points * float(np.mean([pilot.core_seconds for pilot in self.pilots])) / 3600

    @property
    def task_bytes(self) -> int:
        return max(pilot.task_bytes for pilot in self.pilots)


@dataclass(frozen=True)
class _Timing:
    """The seconds that one batch takes, for its own work and for building the parts that it shares."""

    own: float
    shared: float


def _timed(job: SampleJob, first: int, count: int) -> tuple[Tally, _Timing]:
    start = time.perf_counter()
    built = [part.build() for part in job.shared(first, count)]
    middle = time.perf_counter()
    tally = job.run(first, count, *built)
    return tally, _Timing((time.perf_counter() - middle) / count, (middle - start) / count)


def _first_round(run: Run, rules: Rules, progress: Progress) -> tuple[Progress, _Timing, _Timing]:
    """Run as much of the first round as a pilot can afford.

    Return the progress, the timing of an unchecked batch, and the timing of a checked one.
    """
    plan = progress.plan(rules.solver)
    batches, every_other = rules.solver.first_round(plan), SampleJob(rules.solver, plan, run.streams, stride=2)
    _, unchecked = _timed(every_other, 1, 1)
    if unchecked.own + unchecked.shared < PILOT_SECONDS or batches == 1:
        _, unchecked = _timed(every_other, 1, 1)  # the first may have compiled, and built tables
    count = power_of_two(batches)
    while count > FEWEST_BATCHES and 2 * count * (unchecked.own + unchecked.shared) > PILOT_SECONDS:
        count //= 2
    tally, checked = _timed(SampleJob(rules.solver, plan, run.streams), 0, count)
    return replace(progress, target=count, stack=(tally,)), unchecked, checked


def _pilot(point: ScanPoint, sharers: float) -> Pilot:
    """Return the forecast for one point, made with the solver that the point is likely to end with."""
    first, *others = point.solvers
    pilot, progress = _pilot_with(point, sharers, Rules(first))
    for other in others:
        if (pilot.doubt and not refusal(other)) or is_clearly_sooner(other, pilot.core_seconds):
            pilot, progress = _pilot_with(point, sharers, Rules(other))
    if point.run.sampling.verify:
        pilot = replace(pilot, core_seconds=pilot.core_seconds + _verifying_seconds(point, sharers, progress))
    return pilot


def _verifying_seconds(point: ScanPoint, sharers: float, progress: Progress) -> float:
    """Return the time of the leading solver for a second answer, given the pilot of the first."""
    solver = point.solver_named(progress.method)
    record = Record(point.key, point.run.goal_key, (), progress=progress)
    candidates = second_solvers(FirstAnswer.of(point, record, solver, progress.estimate(solver)), record)
    return _pilot_with(point, sharers, candidates[0])[0].core_seconds if candidates else 0.0


def _pilot_with(point: ScanPoint, sharers: float, rules: Rules) -> tuple[Pilot, Progress]:
    """Return the forecast for one solver, and the sampling that it rests on."""
    (solver, skipped), run = rules.solver.for_a_pilot(), point.run
    rules = rules if solver is rules.solver else Rules(solver)
    progress, spent = rules.start(), 0.0
    while True:
        progress, unchecked, checked = _first_round(run, rules, progress)
        assessment = rules.assess(progress)
        decision = rules.review(progress, assessment)
        if not isinstance(decision, Progress) or decision.stack:
            break
        spent += solver.pilot(progress.plan(solver)) * (checked.own + checked.shared / sharers)
        progress = decision

    plan = progress.plan(solver)
    batches = float(solver.first_round(plan))
    if isinstance(decision, Progress) or assessment.is_wild:
        batches = max(batches, rules.needed(progress, assessment), progress.batches * assessment.check_shortfall**2)
    batches = min(batches, rules.cap(progress))
    stride = decision.stride if isinstance(decision, Progress) else 1
    own = min(unchecked.own, checked.own) + max(checked.own - unchecked.own, 0) / stride
    verdict, cost = assessment.verdict(), solver.cost(plan)
    pilot = Pilot(
        point.label,
        cost.steps,
        batches * solver.batch_size(plan),
        spent + skipped * own + batches * (own + checked.shared / sharers),
        cost.task_bytes,
        verdict.advice if verdict.status == "unreliable" else "",
        solver.label,
    )
    return pilot, progress


@one_blas_thread()
def forecast(scan: Scan) -> Forecast:
    check_limits(scan)
    if scan.size <= PILOTS:
        indices = list(scan.indices())
    else:  # a Latin hypercube, so that every axis is covered evenly
        random = np.random.default_rng(0)
        columns = [random.permutation(np.linspace(0, size - 1, PILOTS).round().astype(int)) for size in scan.shape]
        indices = [tuple(map(int, index)) for index in zip(*columns)]
    sharers = scan.size / len(scan.points_by_bath)  # the points that share the memories of one bath
    return Forecast(scan.size, tuple(_pilot(scan.point(index), sharers) for index in indices), result_bytes(scan))
