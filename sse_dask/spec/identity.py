"""The tests of whether two runs have the same physics, and the key that names a point.

The last bits of a sampled function, a matrix or a geometric range differ between machines. A run that continues a
store therefore *adopts* every stored value that equals its own but for rounding. From then on, all is compared exactly.
"""

import hashlib
import json
import logging
from collections.abc import Mapping, Sequence

import numpy as np

from sse_dask.physics.baths.couplings import PulsedCoupling, Rotating
from sse_dask.physics.from_qutip.environments import Corrected
from sse_dask.physics.inputs.functions import Rows
from sse_dask.physics.inputs.section import AnySection, Section, Table, Tabulated
from sse_dask.physics.inputs.states import Matrix
from sse_dask.physics.inputs.values import Axis, scanned_values
from sse_dask.physics.pulses import waveforms
from sse_dask.physics.pulses.collapse import PulsedCollapse
from sse_dask.physics.pulses.pulsed import Pulsed
from sse_dask.physics.pulses.waveforms import Curve, Waveform
from sse_dask.physics.quadrature.spectrum import Spectrum

log = logging.getLogger("sse_dask")

ROUNDING = 1e-12  # relative, for numbers and arrays
SAME_SPECTRUM = 1e-8  # relative, in μ and q: a hundred times the accuracy of their quadrature
SAME_CURVE = 4 * waveforms.ACCURACY  # relative to the curve's peak: each of two samplings has its own misfit
Span = tuple[float, float]  # the first and the last time of a run
EQUILIBRIUM_LAGS = 1e6  # divided by the median frequency, this is how far q is compared in a run without times
SAME_AS_ROWS = 4e-6  # format 1 holds a callable as rows, which follow it to 1e-6


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]


def _is_array(value: object) -> bool:
    if isinstance(value, float | int | str):  # first, since the test for a protocol is slow
        return False
    return isinstance(value, Tabulated | Mapping) or (isinstance(value, tuple) and isinstance(value[0], Tabulated))


def point_key(sections: Sequence[Section], *, with_arrays: bool) -> str:
    """Return a digest of a point's values, which serves as its name.

    Arrays are the same all over a run, so only stores of format 1 include them.
    """
    tables: list[Table] = []
    for section in sections:
        arrays = [name for name, value in section.entries().items() if _is_array(value)]
        tables.append((section if with_arrays else section._at(**dict.fromkeys(arrays))).table())
    return digest(tables)


def adopted(ours: AnySection, stored: Section, span: Span) -> AnySection:
    """Return ``ours`` with the stored values wherever the two agree but for rounding, for a run over ``span``."""
    if type(ours) is not type(stored):
        return ours
    theirs = stored.entries()
    return ours._at(**{name: _adopted(value, theirs.get(name), span) for name, value in ours.entries().items()})


def _adopted(ours: object, stored: object, span: Span) -> object:
    if isinstance(ours, float) and isinstance(stored, float | Axis):
        return adopted_numbers(Axis([ours]), scanned_values(stored))[0]
    if isinstance(ours, Axis) and isinstance(stored, float | Axis):
        return adopted_numbers(ours, scanned_values(stored))
    if isinstance(ours, Mapping) and isinstance(stored, Mapping):
        if ours.keys() == stored.keys():  # in the stored order, which numbers the channels
            return {name: _adopted(ours[name], stored[name], span) for name in stored}
        return ours
    if is_same(ours, stored, span):
        return stored
    if isinstance(ours, Corrected) and isinstance(stored, Spectrum) and is_same(ours.literal, stored, span):
        log.warning(
            "The store holds this QuTiP environment's spectral_density as it is, with μ = %.6g, and continues with "
            "that. A new store would have μ = %.6g.",
            stored.mu,
            ours.mu,
        )
        return stored
    return ours


def adopted_numbers(ours: Axis, stored: Sequence[float]) -> Axis:
    known = np.sort(stored)
    values = np.array(ours)
    above = np.minimum(np.searchsorted(known, values), len(known) - 1)
    below = np.maximum(above - 1, 0)
    nearest = np.where(np.abs(known[above] - values) <= np.abs(known[below] - values), known[above], known[below])
    is_near = np.abs(nearest - values) <= ROUNDING * np.abs(values)
    result = Axis(np.where(is_near, nearest, values).tolist())
    result.is_float32 = ours.is_float32 and result == ours
    return result if len(set(result)) == len(result) else ours  # two points are never made one


def _is_close(ours: np.ndarray, stored: np.ndarray) -> bool:
    return ours.shape == stored.shape and bool(np.abs(ours - stored).max() <= ROUNDING * np.abs(stored).max())


def is_same(ours: object, stored: object, span: Span) -> bool:
    if isinstance(ours, float) and isinstance(stored, float):
        return abs(ours - stored) <= ROUNDING * abs(stored)
    if isinstance(ours, Matrix) and isinstance(stored, Matrix):
        return _is_close(ours.array, stored.array)
    if isinstance(ours, Rows) and isinstance(stored, Rows):
        same_x = len(ours.x) == len(stored.x) and np.allclose(ours.x, stored.x, rtol=ROUNDING, atol=0)
        return same_x and _is_close(ours.y, stored.y)
    if isinstance(ours, Spectrum) and isinstance(stored, Spectrum):
        return ours == stored or _is_same_spectrum(ours, stored, span)
    if isinstance(ours, Curve | Rows) and isinstance(stored, Curve | Rows):
        return is_same_pulse(ours, stored, span)
    if isinstance(ours, Pulsed) and isinstance(stored, Pulsed):
        return is_same((ours.static, *ours.waveforms), (stored.static, *stored.waveforms), span)
    if isinstance(ours, PulsedCollapse) and isinstance(stored, PulsedCollapse):
        is_same_factor = is_same(ours.f, stored.f, span) or is_same(ours.rate, stored.rate, span)
        return is_same_factor and is_same(ours.operator, stored.operator, span)
    if isinstance(ours, Rotating) and isinstance(stored, Rotating):
        return is_same(ours.L, stored.L, span)
    if isinstance(ours, PulsedCoupling) and isinstance(stored, PulsedCoupling):
        return is_same((ours.operator, ours.f), (stored.operator, stored.f), span)
    if isinstance(ours, tuple) and isinstance(stored, tuple) and len(ours) == len(stored):
        return all(is_same(mine, theirs, span) for mine, theirs in zip(ours, stored))
    return isinstance(ours, str) and ours == stored


def _is_same_spectrum(ours: Spectrum, stored: Spectrum, span: Span) -> bool:
    """Return whether two spectra agree in all that the spins feel, which is μ, and q(t) over the run.

    They are not compared directly, because their quadrature panels may differ.
    """
    if abs(ours.mu - stored.mu) > SAME_SPECTRUM * stored.mu:
        return False
    if stored.mu == 0:
        return True
    end = span[1] - span[0] or EQUILIBRIUM_LAGS / stored.quantile(0.5)
    t = np.geomspace(min(0.01 / stored.quantile(0.95), end / 100), end, 200)
    expected = stored.q(t, 0.0)
    return bool((np.abs(ours.q(t, 0.0) - expected) <= SAME_SPECTRUM * np.maximum.accumulate(np.abs(expected))).all())


def is_same_pulse(ours: Waveform, stored: Waveform, span: Span) -> bool:
    """Return whether two pulses agree over ``span``.

    They are compared in every piece of either, except in the slivers that hold their jumps.
    """
    edges = np.unique(np.clip(np.r_[span, waveforms.corners(ours), waveforms.corners(stored)], *span))
    wide = np.diff(edges) > 100 * waveforms.NARROWEST * np.abs(span).max()
    t = (edges[:-1, None] + np.diff(edges)[:, None] * np.array([0.1, 0.5, 0.9]))[wide].ravel()
    expected = waveforms.value_at(stored, t)
    allowed = SAME_CURVE if isinstance(ours, Curve) and isinstance(stored, Curve) else SAME_AS_ROWS
    return bool(np.abs(waveforms.value_at(ours, t) - expected).max() <= allowed * np.abs(expected).max())
