"""The whole decay of ⟨σz⟩ from the cascade, over as many decades as it takes."""

import numpy as np
import xarray as xr

import sse_dask as sse
from sse_dask.physics.models.descriptions import Model

from ..running.lab import Lab

TOLERANCES = {"quick": 0.02, "standard": 0.01, "full": 0.002}  # of the populations
FIRST_TIME, TIMES_PER_DECADE = 0.1, 8
LONGEST = 1e11  # over ω_c
SEEN = 0.25  # a decay is followed at least until ⟨σz⟩ has fallen to this


def decay(lab: Lab, model: Model, alpha: float, omega_c: float, expected: float) -> xr.Dataset:
    """Return the run of the cascade for the first spin, from all spins up until ⟨σz⟩ has mostly decayed.

    The run ends well after the ``expected`` time to half, and is lengthened if that was too soon.
    """
    bath, longest = sse.OhmicBath(alpha, omega_c), np.floor(np.log10(LONGEST / omega_c))
    decades = min(np.ceil(4 * np.log10(max(4 * expected, 10))) / 4, longest)
    while True:
        count = round(TIMES_PER_DECADE * (decades - np.log10(FIRST_TIME))) + 1
        times = np.geomspace(FIRST_TIME, 10**decades, count)
        ds = lab.simulate_as_given(model, bath, times, tolerance=TOLERANCES[lab.quality], method="cascade").sel(spin=1)
        if ds.sz.min() < SEEN or decades == longest or not sse.trusted(ds).all():
            return ds.drop_vars("spin")
        decades = min(decades + 2, longest)


def _first_time_at(level: float, times: np.ndarray, values: np.ndarray) -> float:
    from scipy.interpolate import PchipInterpolator

    is_known = np.isfinite(values)
    if is_known.sum() < 2:
        return np.nan
    roots = PchipInterpolator(np.log(times[is_known]), values[is_known]).solve(level, extrapolate=False)
    return float(np.exp(roots[0])) if len(roots) else np.nan


def half_time(ds: xr.Dataset) -> xr.Dataset:
    """Return the first time at which ⟨σz⟩ is 1/2, or NaN if no trusted output reaches it.

    Its error is the shift from the error bar of ⟨σz⟩, plus that from interpolating through every second output.
    """
    times, sz, bar = ds.time.values, ds.sz.where(sse.trusted(ds)).values, sse.error_bar(ds, "sz").values
    time, early, late = (_first_time_at(0.5, times, sz + shift) for shift in (0, -bar, bar))
    error = np.maximum(time - early, late - time) + abs(_first_time_at(0.5, times[::2], sz[::2]) - time) / 4
    return xr.Dataset({"half_time": time, "half_time_error": error})
