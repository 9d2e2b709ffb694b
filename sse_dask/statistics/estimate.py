"""The estimate of one point: the mean values from its samples, with statistical and systematic errors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sse_dask.statistics.tally import GROUPS, Tally

FEWEST_FOR_AN_ERROR = 3  # batches


@dataclass(frozen=True, eq=False)
class Estimate:
    """The means and errors of one point, as arrays over T outputs and C channels.

    A channel is one real component of a reported variable. A *pair* is an array that stacks a measured value and its
    standard error along its first axis.
    """

    method: str  # the name of the method that made the estimate, and that can judge it
    realizations: int
    samples: int  # the number of independent samples behind the standard errors
    mean: np.ndarray
    stderr: np.ndarray
    jackknife: np.ndarray  # (GROUPS, T, C): how the mean moves when one group is left out
    biases: dict[str, np.ndarray] = field(default_factory=dict)  # a pair for each systematic error
    # The method's numerical settings, as the dataset reports them.
    settings: dict[str, Any] = field(default_factory=dict)
    monitors: dict[str, np.ndarray] = field(default_factory=dict)  # a pair for anything else that the method watches
    sums: dict[str, np.ndarray] = field(default_factory=dict)  # copied from ``Tally.sums``

    @classmethod
    def plain(cls, method: str, tally: Tally, realizations: int, settings: Mapping[str, float]) -> "Estimate":
        """Return the plain mean of the samples, with the mean of each check as a systematic error."""
        with np.errstate(all="ignore"):
            biases = {name: np.stack([check.mean, check.stderr]) for name, check in tally.checks.items()}
            values, shifts = tally.values, tally.jackknife_shifts().astype(np.float32)
            return cls(
                method,
                realizations,
                values.count,
                values.mean,
                values.stderr,
                shifts,
                biases,
                dict(settings),
                {},
                tally.sums,
            )


def group_factor(groups: ArrayLike) -> np.ndarray:
    """Return the factor that corrects the jackknife shifts when only ``groups`` groups hold samples.

    With it, the formula for all ``GROUPS`` groups gives the right variance.
    """
    groups = np.maximum(groups, 2)
    return np.sqrt((groups - 1) / groups * GROUPS / (GROUPS - 1))


def pooled(parts: Sequence[Estimate], settings: Mapping[str, float]) -> Estimate:
    """Combine independent estimates of one point by one method, weighted by their numbers of realizations.

    The parts may have been computed with different numerical settings.
    """
    total = sum(part.realizations for part in parts)
    weights = np.array([part.realizations / total for part in parts])

    def average(arrays: list[np.ndarray]) -> np.ndarray:
        return np.tensordot(weights, arrays, 1)

    def average_pair(pairs: list[np.ndarray]) -> np.ndarray:
        variance = np.tensordot(weights**2, [pair[1] ** 2 for pair in pairs], 1)
        return np.stack([average([pair[0] for pair in pairs]), np.sqrt(variance)])

    groups = [min(part.samples, GROUPS) for part in parts]
    shifts = [part.jackknife * float(group_factor(n) / group_factor(max(groups))) for part, n in zip(parts, groups)]
    first = parts[0]
    common_sums = [name for name in first.sums if all(name in part.sums for part in parts)]  # versions may differ
    with np.errstate(all="ignore"):
        mean, stderr = average_pair([np.stack([part.mean, part.stderr]) for part in parts])
        return Estimate(
            first.method,
            total,
            sum(part.samples for part in parts),
            mean,
            stderr,
            average(shifts).astype(np.float32),
            {name: average_pair([part.biases[name] for part in parts]) for name in first.biases},
            dict(settings),
            {name: average_pair([part.monitors[name] for part in parts]) for name in first.monitors},
            {name: np.sum([part.sums[name] for part in parts], 0) for name in common_sums},
        )
