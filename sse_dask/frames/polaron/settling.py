"""How the baths of a polaron memory settle, which is the field of a population that stays as it started."""

import numpy as np

from sse_dask.frames.settling import slope_errors
from sse_dask.propagation.polaron.propagator import PolaronPropagator


def settling_errors(propagator: PolaronPropagator, t: np.ndarray, fast: float) -> np.ndarray:
    baths, memory = propagator.liouvillian.baths, propagator.memory
    assert memory is not None

    def slopes(bath: int) -> np.ndarray:
        level = int(np.abs(memory.sectors.values[:, bath]).argmax())
        modes, eta = memory.modes[level, level], 2 * memory.sectors.values[level, bath]
        start = modes.start + baths[bath].is_relaxed * memory.after_jump(level)  # a relaxed start adds no field
        terms = np.exp(np.outer(t, modes.rates)) * start * memory.fields[level, level][:, bath]
        return np.real([terms.sum(1), terms @ modes.rates]) / eta

    return slope_errors(baths, slopes, t, fast)
