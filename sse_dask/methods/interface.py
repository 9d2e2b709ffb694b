"""What a method is, and the five words that the whole package uses for sampling.

plan    How a method treats one point: a step, a rank, the length of a chain. All batches of a plan are alike.
batch   The least work that is done at once. Batch i of a plan is the same whenever and wherever it runs.
tally   The count, means and moments of some batches. It is all that leaves a task, and two of them merge.
block   Consecutive batches that are handed to Dask together, as one task or as several and their merge.
round   The batches between two reviews. A review stops the point, starts another round, or changes the plan.

A method knows the first three. Blocks and rounds are written once, in ``execution``. Four lesser terms:

output  A time at which a point reports. A point without a time axis has one.
channel One of the distinct real numbers that it reports at each output.
check   A difference that a batch measures beside its sample, such as that between two steps. It gauges a *bias*.
stride  One batch in so many is checked.
"""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Generic, TypeVar

import numpy as np

from sse_dask.physics.problem import Problem
from sse_dask.statistics.assessment import Assessment
from sse_dask.statistics.diagnosis import Diagnosis, Test, is_finite
from sse_dask.statistics.estimate import Estimate, pooled
from sse_dask.statistics.tally import Tally
from sse_dask.statistics.verdict import Goal


@dataclass(frozen=True)
class Request:
    """What the user asked of the sampling. docs/run-file.md explains each key."""

    method: str | None = None
    tolerance: float | None = None
    realizations: int | None = None
    observables: tuple[str, ...] | None = None
    step: float | None = None
    ensemble: int | None = None
    rank: int | None = None
    sweeps: int | None = None
    burn_in: int | None = None


@dataclass(frozen=True)
class Plan:
    """A method adds its own fields, which must be numbers or strings."""


@dataclass(frozen=True)
class Cost:
    """Of one batch, from the problem alone. No clock enters, so decisions that rest on it are the same everywhere."""

    seconds: float
    task_bytes: int = 2**24
    steps: int = 0  # in time, if it takes any


@dataclass(frozen=True)
class Report:
    """A variable that a method adds to the dataset."""

    long_name: str
    units: str = "1"
    pooled: Callable[[Iterable[float]], float] = max  # for a setting: its value in a merge of several plans
    absent: float = np.nan  # at a point that another method has answered


@dataclass(frozen=True)
class Streams:
    """Where all random numbers of a run come from."""

    seed: int
    scheme: int = 2  # 1 in stores that were begun in format 1

    def generator(self, *names: object) -> np.random.Generator:
        """Independent of that for any other seed or names."""
        key = " ".join(map(str, (self.seed, *names))).encode()
        return np.random.default_rng(int.from_bytes(hashlib.sha256(key).digest()))


class Shared(ABC):
    """What batches of several points have in common. It is built once, as a node of their graph.

    A subclass is a frozen dataclass, and equal ones must build the same.
    """

    @property
    @abstractmethod
    def cost(self) -> Cost:
        """Its ``task_bytes`` are the size of what is built."""

    @abstractmethod
    def build(self) -> object: ...


@dataclass(frozen=True)
class Batch:
    index: int
    is_checked: bool = True  # whether it also measures the systematic errors
    shared: object = None  # what its ``Shared`` has built


AnyProblem = TypeVar("AnyProblem", bound=Problem)
AnyPlan = TypeVar("AnyPlan", bound=Plan)


class Method(ABC, Generic[AnyProblem, AnyPlan]):
    """One way to answer one point. Every decision must follow from its arguments alone, never from a clock.

    The three abstract methods make a working one. The others have defaults for plain, independent samples.
    """

    name: ClassVar[str]
    plan_type: ClassVar[type[Plan]] = Plan
    version: ClassVar[int] = 1  # raise it with any change to what a batch returns, so that no store mixes the two
    is_random: ClassVar[bool] = True

    # The variables that it adds to the dataset, by the names that its estimates use.
    settings: ClassVar[dict[str, Report]] = {}
    biases: ClassVar[dict[str, Report]] = {}  # each is reported as NAME_error. The first includes the floor
    monitors: ClassVar[dict[str, Report]] = {}  # each is reported for every output, with NAME_stderr

    longest_stride: ClassVar[int] = 1  # if checks are costly, as few as one batch in so many may be checked

    def __init__(self, problem: AnyProblem, request: Request) -> None:
        self.problem, self.request = problem, request

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (self.problem, self.request)

    @property
    def label(self) -> str:
        """In the dataset's variable ``method``."""
        return self.name

    # Planning.

    @abstractmethod
    def first_plan(self) -> AnyPlan:
        """Raises InputError if this method cannot take the point."""

    def allows(self, plan: AnyPlan) -> bool:
        """Whether a stored plan may be continued under the present request."""
        return True

    def refined(self, plan: AnyPlan, assessment: Assessment) -> AnyPlan | None:
        """A plan to start again with, if this one cannot meet the goal."""
        return None

    def describe(self, plan: AnyPlan) -> str:
        """As in "the step 0.1"."""
        return f"the plan {plan}"

    def batch_size(self, plan: AnyPlan) -> int:
        """In realizations."""
        return 1

    def first_round(self, plan: AnyPlan) -> int:
        """The batches before any decision. Too few would let a small error arise by chance."""
        return 16

    def fewest_batches(self, plan: AnyPlan) -> int:
        """That a lower cap is raised to."""
        return 4

    def gives_up(self, plan: AnyPlan, assessment: Assessment, needed: float, cap: int) -> bool:
        """Whether to stop now, when the goal seems to need ``needed`` batches and ``cap`` are allowed."""
        return assessment.is_wild

    @abstractmethod
    def cost(self, plan: AnyPlan) -> Cost: ...

    def expected_seconds(self) -> float:
        """To meet the goal, as far as can be told before any sampling."""
        plan = self.first_plan()
        return self.first_round(plan) * self.cost(plan).seconds

    # Sampling. This is all that a worker calls.

    def shared(self, plan: AnyPlan, streams: Streams, index: int) -> Shared | None:
        return None

    @abstractmethod
    def run(self, plan: AnyPlan, streams: Streams, batches: Sequence[Batch]) -> Iterator[Tally]:
        """The tally of each batch."""

    # Judging.

    def estimate(self, plan: AnyPlan, tally: Tally) -> Estimate:
        settings = {name: getattr(plan, name) for name in self.settings}
        return Estimate.plain(self.name, tally, tally.batches * self.batch_size(plan), settings)

    def diagnose(self, estimate: Estimate) -> Diagnosis:
        return Diagnosis([Test(is_finite(estimate), "realizations overflow.", may_be_chance=True)])

    @cached_property
    def goal(self) -> Goal:
        channels = self.problem.channels
        usual = [name for name in self.problem.usually_watched if name in channels.index]
        watched = channels.scale(self.request.observables or usual)
        probability = channels.scale({"population"} & set(channels.index))
        return Goal(self.request.tolerance, watched, probability, channels.natural_scale)

    def assess(self, estimate: Estimate) -> Assessment:
        with np.errstate(all="ignore"):
            return Assessment(estimate, self.goal, self.diagnose(estimate), self.problem.opening)

    def pooled(self, parts: Sequence[Estimate]) -> Estimate:
        """Of estimates with different seeds."""
        if len(parts) == 1 or not self.is_random:
            return parts[0]
        settings = {name: self.settings[name].pooled(part.settings[name] for part in parts) for name in self.settings}
        return pooled(parts, settings)
