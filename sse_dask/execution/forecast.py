"""What a run will cost, from a short pilot at a few of its points."""

import time
from dataclasses import dataclass, replace

import numpy as np

from sse_dask.execution.blas import one_blas_thread
from sse_dask.execution.driver import check_limits
from sse_dask.execution.graph import SampleJob
from sse_dask.execution.rounds import CLEARLY, Rules
from sse_dask.methods.interface import Method
from sse_dask.results.dataset import result_bytes
from sse_dask.results.record import Progress
from sse_dask.spec.run import Index, Run
from sse_dask.statistics.tally import Tally, power_of_two

PILOTS = 9
PILOT_SECONDS = 3.0  # for one plan at one point
FEWEST_BATCHES = 4  # that give an idea of the spread


@dataclass(frozen=True)
class Pilot:
    """The forecast for one point. With ``doubt``, the count is only a lower bound."""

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
    """Seconds for each batch."""

    own: float
    shared: float


def _timed(job: SampleJob, first: int, count: int) -> tuple[Tally, _Timing]:
    start = time.perf_counter()
    built = [part.build() for part in job.shared(first, count)]
    middle = time.perf_counter()
    tally = job.run(first, count, *built)
    return tally, _Timing((time.perf_counter() - middle) / count, (middle - start) / count)


def _first_round(run: Run, rules: Rules, progress: Progress) -> tuple[Progress, _Timing, _Timing]:
    """As much of it as a pilot can afford, with the timing of an unchecked batch and of a checked one."""
    plan = progress.plan(rules.method)
    every_other = SampleJob(rules.method, plan, run.streams, stride=2)
    _, unchecked = _timed(every_other, 1, 1)
    if unchecked.own + unchecked.shared < PILOT_SECONDS or progress.target == 1:
        _, unchecked = _timed(every_other, 1, 1)  # the first may have compiled, and built tables
    count = power_of_two(progress.target)
    while count > FEWEST_BATCHES and 2 * count * (unchecked.own + unchecked.shared) > PILOT_SECONDS:
        count //= 2
    tally, checked = _timed(SampleJob(rules.method, plan, run.streams), 0, count)
    return replace(progress, target=count, stack=(tally,)), unchecked, checked


def _pilot(run: Run, index: Index) -> Pilot:
    """With the method that the point is likely to end with."""
    first, *others = run.methods_for(run.problem(index))
    pilot = _pilot_with(run, index, first)
    for other in others:
        if pilot.doubt or pilot.core_seconds > CLEARLY * other.expected_seconds():
            pilot = _pilot_with(run, index, other)
    return pilot


def _pilot_with(run: Run, index: Index, method: Method) -> Pilot:
    rules, sharers = Rules(method), run.points_per_bath
    progress, spent = rules.start(), 0.0
    while True:
        progress, unchecked, checked = _first_round(run, rules, progress)
        assessment = rules.assess(progress)
        decision = rules.review(progress, assessment)
        if not isinstance(decision, Progress) or decision.stack:
            break
        spent += method.first_round(progress.plan(method)) * (checked.own + checked.shared / sharers)
        progress = decision

    plan = progress.plan(method)
    batches = float(method.first_round(plan))
    if isinstance(decision, Progress) or assessment.is_wild:
        batches = max(batches, rules.needed(progress, assessment))
    batches = min(batches, rules.cap(progress))
    stride = decision.stride if isinstance(decision, Progress) else 1
    own = min(unchecked.own, checked.own) + max(checked.own - unchecked.own, 0) / stride
    verdict, cost = assessment.verdict(), method.cost(plan)
    return Pilot(
        run.label(index),
        cost.steps,
        batches * method.batch_size(plan),
        spent + batches * (own + checked.shared / sharers),
        cost.task_bytes,
        verdict.advice if verdict.status == "unreliable" else "",
        method.label,
    )


@one_blas_thread()
def forecast(run: Run) -> Forecast:
    check_limits(run)
    if run.size <= PILOTS:
        indices = list(run.indices())
    else:  # a Latin hypercube, so that every axis is covered evenly
        random = np.random.default_rng(0)
        columns = [random.permutation(np.linspace(0, size - 1, PILOTS).round().astype(int)) for size in run.shape]
        indices = [tuple(map(int, index)) for index in zip(*columns)]
    return Forecast(run.size, tuple(_pilot(run, index) for index in indices), result_bytes(run))
