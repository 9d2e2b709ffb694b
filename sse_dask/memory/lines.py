"""The split of a bath into narrow lines, which can have exact Fock states, and a smooth rest, which can be learned.

Modes give their lines in closed form, and ``peaks`` finds those of tables and functions. A damped line alone is not a
bath: its q2 starts with the slope Re(a · rate), which that of the rest cancels.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sse_dask.memory import cross, exponentials
from sse_dask.memory.cross import Cross
from sse_dask.memory.exponentials import Exponentials
from sse_dask.memory.peaks import has_sharp_peak, sharp_peaks
from sse_dask.physics.baths.densities import Delayed, Density, Formula, SingleBath, Summed, Underdamped
from sse_dask.physics.baths.modes import Mode, Modes

LARGEST_ALLOWANCE = 100  # by which the fit of a small rest may be looser, if it is a difference that has lost digits


class Line(NamedTuple):
    """A term Re[a (1 − exp(−rate t))] of q2, and the same with b of q1. It has Im rate > 0 and Re rate ≥ 0."""

    rate: complex
    a: complex
    b: complex


class Split(NamedTuple):
    lines: tuple[Line, ...]  # by rising frequency
    rest: Exponentials | None  # the fit of q less the lines, or None if they leave nothing
    misfit: float  # of the lines and the rest together, as ``Exponentials.misfit`` defines it
    cross: Cross | None = None  # of a rotating-wave coupling


def _as_exponentials(lines: Sequence[Line]) -> Exponentials:
    rates, a, b = np.array(lines, complex).reshape(-1, 3).T
    return Exponentials(rates, a, b, 0.0)


def _q_of(lines: Sequence[Line], t: np.ndarray) -> np.ndarray:
    return _as_exponentials(lines).q(t).reshape(t.shape)


@dataclass(frozen=True)
class _Rest:
    """The q that the lines leave. That of modes has its own closed form, so that no digits cancel in it."""

    bath: SingleBath
    modes: tuple[Modes, ...]  # the parts of the bath that are damped narrow modes
    others: tuple[Density, ...]  # and those that are not modes
    peaks: tuple[Line, ...]  # the lines of the others

    def q(self, t: np.ndarray) -> np.ndarray:
        T, flat = self.bath.temperature, t.ravel()
        terms = [part.smooth_q2(flat, T) for part in self.modes] + [part.q(flat, T) for part in self.others]
        return self.bath.strength * np.sum(terms, 0).reshape(t.shape) - _q_of(self.peaks, t)


def _parts(density: Density) -> Iterator[Density]:
    """Yield the terms of a spectral density that couple, with every narrow mode as ``Modes``."""
    if isinstance(density, Summed):
        for part in density.parts:
            yield from _parts(part)
    elif isinstance(density, Underdamped) and density.lam and Mode.of(density).is_narrow:
        yield Modes((Mode.of(density),))
    elif density.couples:
        yield density


@lru_cache(maxsize=256)
def has_lines(bath: SingleBath) -> bool:
    """Return whether the bath has a narrow mode or a sharp peak. This needs no fit, and ``split`` has the last word."""
    smooth = Formula | Delayed
    parts = _parts(bath.density)
    return any(isinstance(part, Modes) or (not isinstance(part, smooth) and has_sharp_peak(part)) for part in parts)


def only_modes(bath: SingleBath) -> list[Mode]:
    """Return the bath's modes with their full couplings, or none unless it consists of narrow modes alone."""
    parts = list(_parts(bath.density))
    if not all(isinstance(part, Modes) for part in parts):
        return []
    modes = (mode for part in parts if isinstance(part, Modes) for mode in part.modes)
    return [mode._replace(coupling=mode.coupling * bath.strength**0.5) for mode in modes]


def _as_lines(rates: np.ndarray, a: np.ndarray, b: np.ndarray) -> list[Line]:
    return list(map(Line, rates.tolist(), a.tolist(), b.tolist()))


def _merged(lines: Sequence[Line]) -> tuple[Line, ...]:
    """Return one line for each rate, since modes that are alike act as one."""
    rates = sorted({line.rate for line in lines}, key=lambda rate: (rate.imag, rate.real))
    alike = ([line for line in lines if line.rate == rate] for rate in rates)
    return tuple(Line(group[0].rate, sum(line.a for line in group), sum(line.b for line in group)) for group in alike)


def _enough_for_difference(bath: SingleBath, rest: Callable[[np.ndarray], np.ndarray], fast: float) -> float:
    allowance = exponentials.size_of(bath.q, fast) / exponentials.size_of(rest, fast)
    return exponentials.GOOD_ENOUGH * float(np.clip(allowance, 1, LARGEST_ALLOWANCE))


def _with_cross(own: Split, bath: SingleBath, fast: float, horizon: float) -> Split:
    """Add the correlation between the two fields of a rotating-wave coupling."""
    slope = cross.correlation_for(bath, horizon).slope
    if own.rest is None:
        return own._replace(cross=Cross(slope, None))
    enough = _enough_for_difference(bath, own.rest.q, fast)
    rest = cross.fit_rest(bath, _as_exponentials(own.lines), fast, horizon, enough)
    return own._replace(cross=Cross(slope, rest), misfit=own.misfit + rest.misfit)


@lru_cache(maxsize=64)
def split(bath: SingleBath, fast: float, horizon: float) -> Split:
    """Split the bath's q into its narrow lines and a fit of the rest. Without any, the rest is the fit of the whole."""
    if bath.is_rotating_wave:
        return _with_cross(split(replace(bath, is_rotating_wave=False), fast, horizon), bath, fast, horizon)
    parts = list(_parts(bath.density))
    modes = tuple(part for part in parts if isinstance(part, Modes))
    others = tuple(part for part in parts if not isinstance(part, Modes))
    exact, peaks = [], []
    for part in modes:
        rates, a, b = part.poles(bath.temperature)
        exact += _as_lines(rates, bath.strength * a, bath.strength * b)
    for other in others:
        if not isinstance(other, Formula | Delayed):
            peaks += _as_lines(*sharp_peaks(replace(bath, density=other), fast, horizon))
    lines = _merged(exact + peaks)
    if not lines:
        whole = exponentials.fit(bath, fast, horizon)
        return Split((), whole, whole.misfit)

    rest = _Rest(bath, tuple(part for part in modes if part.is_damped), others, tuple(peaks))
    if not rest.modes and not rest.others:
        return Split(lines, None, 0.0)
    enough = _enough_for_difference(bath, rest.q, fast) if peaks else exponentials.GOOD_ENOUGH
    fitted = exponentials.first_good_fit(rest, fast, horizon, enough)

    t = exponentials.checked_lags(fast, horizon)
    expected = rest.q(t)
    misses = np.abs(fitted.q(t) - expected) / (1 + np.abs((expected + _q_of(lines, t)).real))
    return Split(lines, fitted, float(misses.max()))
