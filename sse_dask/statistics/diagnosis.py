"""A method's findings about one of its estimates, and the tests that any method can use."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from sse_dask.statistics.estimate import Estimate
from sse_dask.statistics.verdict import Goal

WIDEST_STDERR = 0.25  # the largest standard error at which a probability still means something
CERTAIN = 5  # standard errors by which a value must leave its range to count as outside it
RANGE_SLACK = 0.01


@dataclass(frozen=True, eq=False)
class Test:
    """The result of one check at each of the T outputs. No output is trusted from the first failure on."""

    passed: np.ndarray  # (T,)
    advice: str
    may_be_chance: bool = False  # if so, a point that fails samples on for a while in case it recovers


@dataclass(frozen=True, eq=False)
class Diagnosis:
    tests: list[Test] = field(default_factory=list)
    objection: str = ""  # a reason to trust no output at all
    floor: float = 0.0  # a systematic error that is known without being measured, such as rounding
    floor_advice: str = ""  # the advice if the floor alone rules out the tolerance
    # This many standard errors of each measured bias are added to it in quadrature, for the error bar.
    noise_margin: float = 0.0
    budget_advice: str = ""  # the advice if sampling stops before the tolerance is met
    remedy: str = ""  # the advice if the estimate is not a valid state, or an error bar is too wide to mean anything
    remark: str = ""  # the advice of a point that ends well
    # Both are keyed by the name of a systematic error. The first turns its size into advice. The second is a mask (T,)
    # of the outputs at which it is too large, whatever was measured.
    bias_advice: dict[str, Callable[[float], str]] = field(default_factory=dict)
    bias_alarms: dict[str, np.ndarray] = field(default_factory=dict)


def is_finite(estimate: Estimate) -> np.ndarray:
    return np.isfinite(estimate.mean + estimate.stderr).all(1)


def is_narrow(estimate: Estimate, goal: Goal) -> np.ndarray:
    """Return for each output whether the errors of the probabilities are small enough to mean something."""
    return (estimate.stderr * goal.probability).max(1) <= WIDEST_STDERR


def is_in_range(estimate: Estimate, goal: Goal) -> np.ndarray:
    """Return for each output whether the probabilities lie between 0 and 1, within their errors."""
    slack = CERTAIN * estimate.stderr + 2 * sum(np.abs(bias[0]) for bias in estimate.biases.values())
    from_middle = np.abs(estimate.mean * goal.probability - 0.5) - slack * goal.probability
    return from_middle.max(1) <= 0.5 + RANGE_SLACK
