"""The fit of the correlation between the two fields of a rotating-wave coupling.

A line of the bath with the coefficients a and b adds one with ia and ib to it. So only the smooth rest needs a fit.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sse_dask.memory import exponentials
from sse_dask.memory.exponentials import Exponentials
from sse_dask.physics.baths.cross_correlation import CrossCorrelation
from sse_dask.physics.baths.densities import SingleBath


class Cross(NamedTuple):
    """``CrossCorrelation`` without the bath's lines."""

    slope: float
    rest: Exponentials | None


def correlation_for(bath: SingleBath, horizon: float) -> CrossCorrelation:
    """Return the correlation for all the lags that a fit up to this horizon looks at."""
    return CrossCorrelation(bath, exponentials.LONGEST_LAG * horizon)


@dataclass(frozen=True)
class _BesideQ2:
    """One part of the rest as an imaginary part. The real one is the bath's q2, which a misfit counts against."""

    correlation: CrossCorrelation
    lines: Exponentials
    unit: complex  # 1 for the real part, and i for the imaginary part

    def q(self, t: np.ndarray) -> np.ndarray:
        lines, turned = self.lines, Exponentials(self.lines.rates, 1j * self.lines.a, 1j * self.lines.b, 0.0)
        rest = self.correlation.q(t) - turned.q(t).reshape(t.shape)
        return (self.correlation.bath.q(t) - lines.q(t).reshape(t.shape)).real + 1j * (rest / self.unit).real


def fit_rest(bath: SingleBath, lines: Exponentials, fast: float, horizon: float, enough: float) -> Exponentials:
    """Fit what the bath's ``lines`` leave of the correlation, to a demerit below ``enough`` if that can be done."""
    parts = (_BesideQ2(correlation_for(bath, horizon), lines, unit) for unit in (1, 1j))
    real, imaginary = (exponentials.first_good_fit(part, fast, horizon, enough) for part in parts)
    a, b = np.r_[real.b, 0 * imaginary.b], np.r_[0 * real.b, imaginary.b]
    return Exponentials(np.r_[real.rates, imaginary.rates], a, b, real.misfit + imaginary.misfit)


def of_both_fields(own: Exponentials, cross: Exponentials) -> Exponentials:
    """Return the fit of q_ij for the fields i and j, whose coefficients are (2, 2, rates)."""
    rates, place = np.unique(np.r_[own.rates, cross.rates], return_inverse=True)
    patterns = np.repeat([np.eye(2), [[0, 1], [-1, 0]]], [len(own.rates), len(cross.rates)], 0).transpose(1, 2, 0)
    merged = np.eye(len(rates))[place]
    return Exponentials(rates, patterns * np.r_[own.a, cross.a] @ merged, patterns * np.r_[own.b, cross.b] @ merged, 0)
