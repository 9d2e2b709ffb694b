"""What a solver is, and the five words that the whole package uses for sampling.

A solver is a method at work on one point.

plan    How a solver treats one point: a step, a rank, the length of a chain. All batches of a plan are alike.
batch   The least work that is done at once. Batch i of a plan is the same whenever and wherever it runs.
tally   The count, means and moments of some batches. It is all that leaves a task, and two of them merge.
block   Consecutive batches that are handed to Dask together, as one task or as several and their merge.
round   The batches between two reviews. A review stops the point, starts another round, or changes the plan.

A solver knows the first three. Blocks and rounds are written once, in ``execution``. Four lesser terms:

output  A time at which a point reports. A point without a time axis has one.
channel One of the distinct real numbers that it reports at each output.
check   A difference that a batch measures beside its sample, such as that between two steps. It gauges a *bias*.
stride  One batch in so many is checked.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from sse_dask.costs import Cost, Shared
from sse_dask.physics.problems.channels import Channels
from sse_dask.physics.problems.problem import Problem
from sse_dask.statistics.assessment import Assessment
from sse_dask.statistics.diagnosis import Diagnosis, Test, is_finite
from sse_dask.statistics.estimate import Estimate, pooled
from sse_dask.statistics.tally import GROUPS, Tally
from sse_dask.statistics.verdict import Goal
from sse_dask.streams import Streams


@dataclass(frozen=True)
class Request:
    """What the user asked of the sampling. docs/run-file.md explains each key."""

    method: str | None = None
    tolerance: float | None = None
    realizations: int | None = None
    observables: tuple[str, ...] | None = None
    options: Mapping[str, Any] = field(default_factory=dict)  # those that were given, for whichever method has them


@dataclass(frozen=True)
class Plan:
    """The settings of a solver at one point. A subclass adds its own fields, which must be numbers or strings."""


@dataclass(frozen=True)
class Report:
    """A variable that a method adds to the dataset."""

    long_name: str
    units: str = "1"
    pooled: Callable[[Iterable[float]], float] = max  # for a setting: its value in a merge of several plans
    absent: float = np.nan  # at a point that another method has answered
    dims: tuple[str, ...] = ()  # of a setting that is an array


@dataclass(frozen=True)
class Batch:
    index: int
    is_checked: bool = True  # whether it also measures the systematic errors
    shared: object = None  # what its ``Shared`` has built


AnyProblem = TypeVar("AnyProblem", bound=Problem)
AnyPlan = TypeVar("AnyPlan", bound=Plan)


class Solver(ABC, Generic[AnyProblem, AnyPlan]):
    """A method at work on one point. Every decision must follow from its arguments alone, never from a clock.

    The three abstract methods make a working one. The others have defaults for plain, independent samples.
    """

    plan_type: ClassVar[type[Plan]] = Plan
    version: ClassVar[int] = 1  # raise it with any change to what a batch returns. Older points then start again
    is_random: ClassVar[bool] = True

    # The variables that it adds to the dataset, by the names that its estimates use.
    settings: ClassVar[dict[str, Report]] = {}
    biases: ClassVar[dict[str, Report]] = {}  # each is reported as NAME_error. The first includes the floor
    monitors: ClassVar[dict[str, Report]] = {}  # each is reported for every output, with NAME_stderr

    longest_stride: ClassVar[int] = 1  # if checks are costly, as few as one batch in so many may be checked

    def __init__(self, method: Any, problem: AnyProblem, request: Request) -> None:
        self.method, self.problem, self.request = method, problem, request  # the ``Method`` holds the options

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (self.method, self.problem, self.request)

    @property
    def name(self) -> str:
        """The name under which a store holds its results."""
        return self.method.name

    @property
    def label(self) -> str:
        """The value of the dataset's variable ``method``."""
        return self.name

    @property
    def title(self) -> str:
        """What a message calls it, after "the"."""
        return self.name

    @property
    def frame(self) -> str:
        """The value of the dataset's variable ``frame``."""
        return ""

    @property
    def cap(self) -> int | None:
        """The number of realizations that it may take at most, if there is a limit."""
        return self.request.realizations

    # Planning.

    @abstractmethod
    def first_plan(self) -> AnyPlan:
        """Return the plan to begin with, or raise InputError with the reason why the point cannot be taken."""

    def allows(self, plan: AnyPlan) -> bool:
        """Return whether a stored plan may be continued under the present request."""
        return True

    def refined(self, plan: AnyPlan, assessment: Assessment) -> AnyPlan | None:
        """Return a plan to start again with, if this one cannot meet the goal."""
        return None

    def first_plan_after(self, plan: AnyPlan) -> AnyPlan:
        """Return the plan to begin with, given the one that a very similar problem has ended with."""
        return plan

    def is_interim(self, plan: AnyPlan) -> bool:
        """Return whether a plan only prepares the next. Its estimate has no samples, and is shown until a real one."""
        return False

    def share_done(self, plan: AnyPlan, share: float) -> float:
        """Return the share of the point's work that is done, given that of this plan."""
        return share

    def describe(self, plan: AnyPlan) -> str:
        """Return the plan in a few words, such as "the step 0.1"."""
        return f"the plan {plan}"

    def batch_size(self, plan: AnyPlan) -> int:
        """Return the number of realizations in a batch."""
        return 1

    def first_round(self, plan: AnyPlan) -> int:
        """Return the number of batches before any verdict. Too few would let a small error arise by chance."""
        return 16

    def pilot(self, plan: AnyPlan) -> int:
        """Return the number of batches after which a plan that is clearly too coarse gives way to a finer one."""
        return self.first_round(plan)

    def fewest_batches(self, plan: AnyPlan) -> int:
        """Return the minimum number of batches, to which a lower cap is raised."""
        return 4

    def gives_up(self, plan: AnyPlan, assessment: Assessment, needed: float, cap: int) -> bool:
        """Return whether to stop now, when the goal seems to need ``needed`` batches and ``cap`` are allowed."""
        return assessment.is_wild

    @abstractmethod
    def cost(self, plan: AnyPlan) -> Cost: ...

    @property
    def is_worth_trying(self) -> bool:
        """Whether it is offered the point at all. That must be quick to tell, and true for a method's last variant."""
        return True

    def goes_before(self, other: "Solver") -> bool:
        """Return whether it knows that it suits this point better than the other, whatever their usual order."""
        return False

    @property
    def is_last_resort(self) -> bool:
        """Whether it comes after all others without a forecast, which would itself cost too much."""
        return False

    def expected_seconds(self) -> float:
        """Return the time that it takes to meet the goal, as far as can be told before any sampling."""
        plan = self.first_plan()
        return self.first_round(plan) * self.cost(plan).seconds

    def for_a_pilot(self) -> tuple["Solver", float]:
        """Return the solver that a forecast samples in place of this one, and how many of its batches that saves."""
        return self, 0.0

    # Sampling. This is all that a worker calls.

    def shared(self, plan: AnyPlan, streams: Streams, index: int) -> Shared | None:
        return None

    @abstractmethod
    def run(self, plan: AnyPlan, streams: Streams, batches: Sequence[Batch]) -> Iterator[Tally]:
        """Yield the tally of each batch."""

    # Judging.

    def estimate(self, plan: AnyPlan, tally: Tally) -> Estimate:
        settings = {name: getattr(plan, name) for name in self.settings}
        return Estimate.plain(self.name, tally, tally.batches * self.batch_size(plan), settings)

    def is_outdated(self, estimate: Estimate) -> bool:
        """Return whether an earlier version made it, and did not measure all that this one checks."""
        return False

    def diagnose(self, estimate: Estimate) -> Diagnosis:
        return Diagnosis([Test(is_finite(estimate), "realizations overflow.", may_be_chance=True)])

    def _goal_of(self, channels: Channels) -> Goal:
        usual = [name for name in self.problem.usually_watched if name in channels.index]
        watched = channels.scale(self.request.observables or usual)
        if not self.request.observables:  # the heat and some spectra are watched relative to their size
            for name in channels.index.keys() & {*channels.of_heat, *channels.relative}:
                watched = np.maximum(watched, channels.scale([name]) / channels.sizes[name])
        probability = channels.scale({"population"} & set(channels.index))
        return Goal(self.request.tolerance, watched, probability, channels)

    @cached_property
    def goal(self) -> Goal:
        return self._goal_of(self.problem.channels)

    def goal_for(self, estimate: Estimate) -> Goal:
        """Return the goal with the sizes that the variables have in this estimate, where those are not known before."""
        channels = self.goal.channels.sized(estimate.mean, estimate.stderr)
        return self.goal if channels is self.goal.channels else self._goal_of(channels)

    def assess(self, estimate: Estimate) -> Assessment:
        with np.errstate(all="ignore"):
            return Assessment(estimate, self.goal_for(estimate), self.diagnose(estimate), self.problem.opening)

    def pooled(self, parts: Sequence[Estimate]) -> Estimate:
        """Return one estimate from those with different seeds."""
        if len(parts) == 1 or not self.is_random:
            return parts[0]
        settings = {name: self.settings[name].pooled(part.settings[name] for part in parts) for name in self.settings}
        return pooled(parts, settings)


class DeterministicSolver(Solver[AnyProblem, AnyPlan]):
    """A solver that draws no random number, so one batch is all that it needs. Each check is a systematic error."""

    is_random = False

    @property
    def label(self) -> str:
        return "no-bath"

    def first_round(self, plan: AnyPlan) -> int:
        return 1

    def fewest_batches(self, plan: AnyPlan) -> int:
        return 1

    def gives_up(self, plan: AnyPlan, assessment: Assessment, needed: float, cap: int) -> bool:
        return True  # another batch would be the same

    def estimate(self, plan: AnyPlan, tally: Tally) -> Estimate:
        values, sums = tally.values.mean, {name: total / tally.batches for name, total in tally.sums.items()}
        zero = np.zeros_like(values)
        return Estimate(
            self.name,
            realizations=1,
            samples=1,
            mean=values,
            stderr=zero,
            jackknife=np.zeros((GROUPS, *values.shape), np.float32),
            biases={name: np.stack([check.mean, zero]) for name, check in tally.checks.items()},
            settings={name: float(sums[name]) for name in self.settings if name in sums},
            monitors={"trace": np.stack([values[:, 0], zero[:, 0]])} if self.problem.question == "simulate" else {},
            sums=sums,
        )
