"""The statistics that are kept of consecutive batches of samples, and the fixed binary tree in which they merge."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from sse_dask.statistics.moments import Moments
from sse_dask.statistics.packing import for_pickling

GROUPS = 16  # for the jackknife


@dataclass(frozen=True, eq=False)
class Tally:
    """The accumulated statistics of consecutive batches, as arrays over T outputs and C channels."""

    batches: int
    values: Moments
    group_counts: np.ndarray  # (GROUPS,)
    group_sums: np.ndarray  # (GROUPS, T, C)
    checks: dict[str, Moments] = field(default_factory=dict)  # the samples that measure each systematic error
    sums: dict[str, np.ndarray] = field(default_factory=dict)  # whatever else a method adds up

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        group_sums = for_pickling(self.group_sums)
        return Tally, (self.batches, self.values, self.group_counts, group_sums, self.checks, self.sums)

    @classmethod
    def of_sample(
        cls,
        index: int,
        sample: np.ndarray,
        checks: Mapping[str, np.ndarray] | None = None,
        sums: Mapping[str, np.ndarray] | None = None,
        precision: type = float,
    ) -> "Tally":
        """Return the tally of batch number ``index``, which consists of one sample.

        ``precision`` is the dtype of the jackknife groups' sums.
        """
        is_member = np.arange(GROUPS) == index % GROUPS
        return cls(
            1,
            Moments.of(sample[None]),
            is_member.astype(int),
            np.where(is_member[:, None, None], sample, 0).astype(precision),
            {name: Moments.of(check[None]) for name, check in (checks or {}).items()},
            dict(sums or {}),
        )

    def merge(self, other: "Tally") -> "Tally":
        checks = self.checks | other.checks  # not every batch is checked
        with np.errstate(all="ignore"):  # the assessment detects and reports an overflow
            for name in self.checks.keys() & other.checks.keys():
                checks[name] = self.checks[name].merge(other.checks[name])
            return Tally(
                self.batches + other.batches,
                self.values.merge(other.values),
                self.group_counts + other.group_counts,
                self.group_sums + other.group_sums,
                checks,
                {name: total + other.sums[name] for name, total in self.sums.items()},
            )

    def jackknife_shifts(self) -> np.ndarray:
        """Return how the plain mean moves when each group is left out, with the shape (GROUPS, T, C).

        The shift of an empty group is 0.
        """
        counts = self.group_counts[:, None, None]
        return (counts * self.values.mean - self.group_sums) / (self.values.count - counts)


def pushed(stack: tuple[Tally, ...], tally: Tally, first: int = 0) -> tuple[Tally, ...]:
    """Add the next subtree to the complete subtrees of all earlier batches from number ``first`` on.

    A *subtree* is 2^k batches that begin at a multiple of 2^k. Only the two halves of a subtree ever merge, as in a
    binary counter: after 11 batches the stack holds 8, 2 and 1. The order of every floating-point sum is then fixed by
    the batches' indices, however they were divided into tasks.
    """
    subtrees = list(stack)
    end = first + sum(earlier.batches for earlier in stack) + tally.batches
    while subtrees and subtrees[-1].batches == tally.batches and end % (2 * tally.batches) == 0:
        tally = subtrees.pop().merge(tally)
    return (*subtrees, tally)


def power_of_two(most: float) -> int:
    """Return the largest power of two that does not exceed ``most``, or 1 if ``most`` is below 1."""
    return 2 ** max(int(most).bit_length() - 1, 0)


def subtrees_of(batches: range) -> Iterator[range]:
    """Yield the fewest subtrees, as :func:`pushed` defines them, that make up these batches.

    >>> list(subtrees_of(range(3, 14)))
    [range(3, 4), range(4, 8), range(8, 12), range(12, 14)]
    """
    first = batches.start
    while first < batches.stop:
        size = power_of_two(batches.stop - first)
        while first % size:
            size //= 2
        yield range(first, first + size)
        first += size
