"""How far a dataset is from the truth, in units of its own error bars."""

from dataclasses import dataclass

import numpy as np

import sse_dask as sse

FLOOR = 1e-9  # for rounding, relative to a variable's size
MOST_BARS = 3


@dataclass
class Score:
    """``blunt`` counts the values whose oracle is less certain than their bar. ``where`` describes the worst value."""

    values: int = 0
    within_one: int = 0
    blunt: int = 0
    worst: float = 0.0
    where: str = ""


def judge(ds, truth, size=1.0):
    """The score of all known values of a converged run, and of those that any other run vouches for."""
    score = Score()
    for name, (expected, uncertainty) in truth.items():
        variable = ds[name]
        expected, uncertainty = np.reshape(expected, variable.shape), np.reshape(uncertainty, variable.shape)
        bar = sse.error_bar(ds, name).transpose(*variable.dims).values + FLOOR * size
        is_judged = ~np.isnan(expected)
        if ds.status.item() != "converged":
            is_judged &= sse.trusted(ds).broadcast_like(variable).transpose(*variable.dims).values
        with np.errstate(invalid="ignore", over="ignore"):
            distances = np.maximum(abs(variable.values - expected) - uncertainty, 0) / bar
        distances = np.where(is_judged, np.where(np.isnan(distances), np.inf, distances), 0)
        score.values += int(is_judged.sum())
        score.within_one += int((is_judged & (distances <= 1)).sum())
        score.blunt += int((is_judged & (uncertainty > bar)).sum())
        at = np.unravel_index(distances.argmax(), distances.shape)
        if distances[at] > score.worst:
            score.worst = float(distances[at])
            score.where = (
                f"{name}{list(map(int, at)) or ''} is {variable.values[at]:.8g} ± {bar[at]:.2g}, "
                f"and the truth is {expected[at]:.8g} ± {uncertainty[at]:.2g}"
            )
    return score
