"""The Landau-Zener probability beside the outcome of a sweep, wherever it is that outcome's limit.

Spins that start in the ground state far before the crossing stay in it with the probability exp(−π Σ Δ_p² / 2|v|),
whatever K is and whatever bath couples through S at T = 0. Without a bath, so do spins that start in the highest level.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from sse_dask import theory
from sse_dask.physics.baths.composites import SeveralBaths
from sse_dask.physics.inputs.values import Axis, scanned_values
from sse_dask.physics.models.descriptions import Array, SpinModel
from sse_dask.physics.pulses import waveforms
from sse_dask.plotting.provenance import Provenance
from sse_dask.plotting.series import Series
from sse_dask.plotting.sweeps import final_bias, initial_bias, polarized_state, start_sign

DEPENDS_ON = ("v", "delta", "delta2")
# Δ may be switched on within this share of the way to the crossing, as the study ``landau_zener`` does.
LATEST_SWITCH = 0.5
SWITCH_PROBES = 1001
SWITCH_ACCURACY = 1e-3  # the tolerance of the factor on Δ, which moves the probability by less than 0.001


def _way_to_crossing(point: Provenance, direction: int) -> float:
    """Return how far the bias must go until the initial level meets the next one, or reaches 0 if that comes first."""
    assert isinstance(point.model, SpinModel)
    spins, K = len(point.model.deltas()), getattr(point.model, "K", 0.0)
    is_lowest = start_sign(point) == direction
    delay = 4 * K * (spins - 1) / spins * (1 if is_lowest else -1)  # of the crossing, by the energy of one flip
    return -direction * float(initial_bias(point)) + min(delay, 0)


def _has_full_tunnelling(point: Provenance, way: float, last_bias: float) -> bool:
    factor = point.drive.delta_factor
    if factor is None:
        return True
    assert not callable(factor) and not isinstance(point.drive.v, Axis)
    first = point.start + LATEST_SWITCH * way / abs(point.drive.v)
    last = point.start + (last_bias - float(initial_bias(point))) / point.drive.v
    corners = waveforms.corners(factor)
    t = np.r_[np.linspace(first, last, SWITCH_PROBES), corners[(corners > first) & (corners < last)]]
    return bool(np.abs(waveforms.value_at(factor, t) - 1).max() <= SWITCH_ACCURACY)


def _is_one_linear_passage(ds: xr.Dataset, provenance: Provenance) -> bool:
    drive = provenance.drive
    if not drive.is_linear or (drive.passages or 1) > 1:
        return False
    for point in Provenance(provenance.model, None, drive, provenance.start).points():
        direction, last_bias = int(np.sign(point.drive.v)), float(final_bias(ds, point))
        way = _way_to_crossing(point, direction)
        if way <= 0 or direction * last_bias <= 0 or not _has_full_tunnelling(point, way, last_bias):
            return False
    return True


def _conditions(provenance: Provenance, sign: int) -> str | None:
    """Return the conditions under which the closed form is the limit of some curve, or None if it is that of none."""
    is_lowest = all(np.sign(v) == sign for v in scanned_values(provenance.drive.v))
    if not is_lowest and not all(point.is_closed for point in provenance.points()):
        return None
    if any(point.has_noise for point in provenance.points()):  # which no temperature of 0 turns off
        return None
    if isinstance(provenance.model, Array):  # whose mean field changes the speed that a spin feels
        is_free = 0 in scanned_values(provenance.model.K) and any(point.is_closed for point in provenance.points())
        return "full sweep, T = 0, K_r = 0" if is_free else None
    return "full sweep, T = 0" if is_lowest else "full sweep, T = 0, no bath"


def _from_survival(entry: Series, spins: int, sign: int) -> tuple[float, float] | None:
    """Return (a, b) such that the entry is a + b p, where p is the survival probability, or None if it is not."""
    if entry.name == "population" and "state" in entry.value.coords:
        if entry.value["state"].item() in polarized_state(spins, sign):
            return 0, 1
        return (1, -1) if spins == 1 else None
    if entry.name == ("p_T_plus" if sign > 0 else "p_T_minus"):
        return 0, 1
    return (-sign, 2 * sign) if entry.name == "sz" and spins == 1 else None


@dataclass(frozen=True)
class ClosedForm:
    """The Landau-Zener curve of one panel, which is ``offset`` + ``factor`` × the survival probability."""

    provenance: Provenance
    label: str
    offset: float
    factor: float

    def curve(self, member: xr.DataArray, x: str, grid: np.ndarray) -> np.ndarray:
        """Return the curve at the values ``grid`` of the scanned number ``x``, with the others as in ``member``."""
        point = self.provenance.within(member).at({x: Axis(grid)})
        assert isinstance(point.model, SpinModel)
        survival = np.ones(len(grid))
        for delta in point.model.deltas():
            survival *= theory.landau_zener(np.array(point.drive.v), np.array(delta))
        return self.offset + self.factor * survival


def closed_form(ds: xr.Dataset, provenance: Provenance | None, entry: Series) -> ClosedForm | None:
    """Return the closed form for the panel that shows ``entry`` of the outcome ``ds``, or None if none applies."""
    if provenance is None or not isinstance(provenance.model, SpinModel):
        return None
    if provenance.model.collapse or isinstance(provenance.bath, SeveralBaths):
        return None
    if any(
        name in provenance.axes and name not in entry.value.coords for name in DEPENDS_ON
    ):  # selected with drop=True
        return None
    spins, provenance = len(provenance.model.deltas()), provenance.within(entry.value)
    sign = start_sign(provenance)
    if sign is None:
        return None
    line = _from_survival(entry, spins, sign)
    if line is None or not _is_one_linear_passage(ds, provenance):
        return None
    conditions = _conditions(provenance, sign)
    return None if conditions is None else ClosedForm(provenance, f"Landau-Zener\n({conditions})", *line)
