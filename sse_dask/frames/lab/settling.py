"""How the baths of a lab-frame memory settle, which follows from the correlation function of their factors."""

import numpy as np

from sse_dask.frames.settling import slope_errors
from sse_dask.propagation.eigenmodes import growth, integrated_growth
from sse_dask.propagation.lab.propagator import LabPropagator


def settling_errors(propagator: LabPropagator, t: np.ndarray, fast: float) -> np.ndarray:
    baths, memory = propagator.liouvillian.baths, propagator.memory

    def slopes(bath: int) -> np.ndarray:
        found = np.outer([memory.instantaneous(bath).imag + baths[bath].mu, 0], np.ones(len(t)))
        for factor in memory.factors(bath):
            rates, weights = factor.exponentials()
            found += np.imag([integrated_growth(t, rates) @ weights, growth(t, rates) @ weights])
        return found

    return slope_errors(baths, slopes, t, fast)
