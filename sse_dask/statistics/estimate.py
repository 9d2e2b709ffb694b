"""The best values that a tally supports, with their errors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sse_dask.statistics.tally import GROUPS, Tally


@dataclass(frozen=True, eq=False)
class Estimate:
    """Arrays are over T times and C channels."""

    realizations: int
    step: float
    ensemble: int  # 0 unless the realizations of a batch feed a mean field
    mean: np.ndarray
    stderr: np.ndarray
    trace: np.ndarray  # (2, T): the plain mean of channel 0, and its standard error
    jackknife: np.ndarray  # (GROUPS, T, C): how the mean moves when one group is left out
    tails: np.ndarray
    biases: dict[str, np.ndarray]  # (2, T, C): the error due to "step" or "ensemble", and the noise in that measure

    @classmethod
    def of(
        cls, tally: Tally, origin: np.ndarray, *, realizations: int, step: float, ensemble: int, step_factor: float
    ) -> "Estimate":
        """``origin`` holds the channels at t = 0, and ``step_factor`` turns the step's check into its error."""
        values = tally.values
        with np.errstate(all="ignore"):
            mean, stderr = values.controlled()
            counts = tally.group_counts[:, None, None]
            shifts = (counts * values.mean - tally.group_sums) / (values.count - counts)
            biases = {}
            for name, check in tally.checks.items():
                # A bias that falls as 1/N is doubled by halving the ensemble, so the difference is the bias.
                factor = step_factor if name == "step" else 1.0
                difference, noise = check.controlled()
                biases[name] = np.stack([factor * difference, abs(factor) * noise])
            trace = np.stack([1 + values.mean[:, 0], values.stderr[:, 0]])
            jackknife = (shifts - values.slope * shifts[..., :1]).astype(np.float32)
        return cls(realizations, step, ensemble, origin + mean, stderr, trace, jackknife, tally.tails, biases)

    @classmethod
    def exact(cls, mean: np.ndarray, error: np.ndarray, step: float) -> "Estimate":
        """A result that was not sampled."""
        zero, tails = np.zeros_like(mean), np.zeros((len(mean), 2))
        trace, jackknife = np.stack([mean[:, 0], zero[:, 0]]), np.zeros((GROUPS, *mean.shape), np.float32)
        return cls(1, step, 0, mean, zero, trace, jackknife, tails, {"step": np.stack([error, zero])})


def pooled(parts: Sequence[Estimate]) -> Estimate:
    """Independent estimates of one point, weighted by their counts. Their steps may differ."""
    if len(parts) == 1 or not parts[0].tails.any():
        return parts[0]
    total = sum(part.realizations for part in parts)
    weights = np.array([part.realizations / total for part in parts])

    def average(arrays: list[np.ndarray]) -> np.ndarray:
        return np.tensordot(weights, arrays, 1)

    def with_error(pairs: list[np.ndarray]) -> np.ndarray:
        variance = np.tensordot(weights**2, [pair[1] ** 2 for pair in pairs], 1)
        return np.stack([average([pair[0] for pair in pairs]), np.sqrt(variance)])

    with np.errstate(all="ignore"):
        mean, stderr = with_error([np.stack([part.mean, part.stderr]) for part in parts])
        return Estimate(
            total,
            max(part.step for part in parts),
            min(part.ensemble for part in parts),
            mean,
            stderr,
            with_error([part.trace for part in parts]),
            average([part.jackknife for part in parts]).astype(np.float32),
            np.sum([part.tails for part in parts], 0),
            {name: with_error([part.biases[name] for part in parts]) for name in parts[0].biases},
        )
