"""The accuracy that is asked of a point, and the status with which it ends. docs/errors.md explains the statuses."""

from dataclasses import dataclass

import numpy as np

from sse_dask.physics.problems.channels import Channels

GOOD = ("converged", "complete")
DEFAULT_BIAS = 0.002  # the systematic error that is aimed at when there is no tolerance


@dataclass(frozen=True)
class Verdict:
    status: str
    advice: str = ""
    trusted: int = 0  # how many of the first outputs can be used


@dataclass(frozen=True, eq=False)
class Goal:
    """The accuracy that is asked of a point. Each array gives the weight of every channel in some set of variables."""

    tolerance: float | None
    watched: np.ndarray  # for the variables that the tolerance applies to
    probability: np.ndarray  # for the variables that must lie between 0 and 1
    channels: Channels

    @property
    def everything(self) -> np.ndarray:
        """The weight of every channel over all variables, each of which is measured in units of its own size."""
        return self.channels.natural_scale

    @property
    def bias(self) -> float:
        """The largest systematic error that is allowed in a watched variable."""
        return DEFAULT_BIAS if self.tolerance is None else self.tolerance / 2
