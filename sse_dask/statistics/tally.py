"""All that is kept of a run of batches, and the fixed tree in which batches merge."""

from dataclasses import dataclass

import numpy as np

from sse_dask.statistics.moments import Moments

GROUPS = 16


@dataclass(frozen=True, eq=False)
class Tally:
    """Arrays are over T times and C channels. Samples are changes since t = 0."""

    batches: int
    values: Moments
    group_counts: np.ndarray  # (GROUPS,)
    group_sums: np.ndarray  # (GROUPS, T, C)
    tails: np.ndarray  # (T, 2): Σw and Σw², with w = 1 + |sample|²
    checks: dict[str, Moments]  # how samples change with "step" or "ensemble" size, from the batches that measured it

    def merge(self, other: "Tally") -> "Tally":
        with np.errstate(all="ignore"):  # overflow is a finding, which ``Estimate`` reports
            both = {
                name: check.merge(other.checks[name]) for name, check in self.checks.items() if name in other.checks
            }
            return Tally(
                self.batches + other.batches,
                self.values.merge(other.values),
                self.group_counts + other.group_counts,
                self.group_sums + other.group_sums,
                self.tails + other.tails,
                self.checks | other.checks | both,
            )


def pushed(stack: tuple[Tally, ...], tally: Tally) -> tuple[Tally, ...]:
    """Add the next aligned block of 2^k batches to the complete subtrees of all earlier ones.

    Only equal subtrees ever merge, as in a binary counter. The order of every floating-point sum is then fixed by the
    batches' indices, however they were divided into tasks.
    """
    while stack and stack[-1].batches == tally.batches:
        stack, tally = stack[:-1], stack[-1].merge(tally)
    return (*stack, tally)
