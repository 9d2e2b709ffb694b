"""The errors of a population and of a coherence that follow from a memory's misses on exactly known paths."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Misses:
    """The errors that one memory's misses cause in a density matrix."""

    lags: np.ndarray
    populations: np.ndarray  # from pure dephasing, at each lag
    coherences: np.ndarray
    times: np.ndarray
    rates: np.ndarray  # from the golden rule, at each of the times
    rates_and_phases: np.ndarray  # the same with the shifts of the frequencies

    def up_to(self, times: np.ndarray) -> np.ndarray:
        """Return the largest error of a population and of a coherence up to each of these times, as (times, 2)."""
        rising = np.maximum.accumulate(self.rates_and_phases)
        golden_rule = np.interp(times, self.times, rising) * np.minimum(times / self.times[0], 1)
        dephasing = [
            np.interp(times, self.lags, np.maximum.accumulate(of)) for of in (self.populations, self.coherences)
        ]
        return np.maximum(dephasing, golden_rule).T

    def late(self, end: float) -> np.ndarray:
        """Return the errors of ``up_to`` as (1, 2) for a state at rest by ``end``, whatever happened on the way."""
        is_late = (self.lags > end / 2) & (self.lags <= end)
        dephasing = [of[is_late].max(initial=0) for of in (self.populations, self.coherences)]
        return np.maximum(dephasing, np.interp(end, self.times, self.rates))[None]
