"""Waveforms are real functions of time: rows joined by straight lines, or piecewise polynomials fitted to a callable.

Rows keep their end values outside the range that they cover, and a curve keeps its last value after its end.
"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from sse_dask.physics.inputs.functions import Rows, UserFunction, Vectorized
from sse_dask.physics.quadrature import panels

PROBES = 2**20  # over the run: a callable's pulse shorter than this share of it can go unseen
ACCURACY = 1e-8  # of the callable's largest value
COARSER_ACCURACY = 1e-6  # for a callable that is itself no better, such as one in single precision
NARROWEST = 1e-13  # of the run: how closely a jump is located
MOST_PANELS = 1_000_000
SMALLEST_PHASE = 2e-3  # radians: a swing that turns less does not set the step
_RULE = panels.Rule(8)


class Curve:
    """A piecewise polynomial. Between each two ``edges`` it is given by its ``values`` at the Gauss nodes."""

    def __init__(self, edges: np.ndarray, values: np.ndarray) -> None:
        self.edges, self.values = edges, values
        self.panels = np.column_stack([edges[:-1], edges[1:]])

    @classmethod
    def from_plain(cls, table: Mapping[str, object]) -> "Curve":
        return cls(np.array(table["edges"], float), np.array(table["values"], float))

    def plain(self) -> dict[str, list]:
        return {"edges": self.edges.tolist(), "values": self.values.tolist()}

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Curve):
            return False
        return np.array_equal(self.edges, other.edges) and np.array_equal(self.values, other.values)

    def __hash__(self) -> int:
        return hash((len(self.edges), self.edges[-1], self.values[0, 0]))

    def __repr__(self) -> str:
        return f"Curve({len(self.values)} pieces up to {self.edges[-1]:g})"

    def __reduce__(self) -> tuple[type, tuple[np.ndarray, np.ndarray]]:
        return Curve, (self.edges, self.values)

    @cached_property
    def series(self) -> np.ndarray:
        """The Legendre coefficients of each piece."""
        return _RULE.series(self.values)

    @cached_property
    def outline(self) -> Rows:
        """The nodes and their values as rows, which show the curve's peaks and oscillations."""
        return Rows(np.column_stack([panels.positions(self.panels, _RULE.nodes).ravel(), self.values.ravel()]))

    @cached_property
    def _antiderivative(self) -> np.ndarray:
        """The Legendre coefficients, in each piece, of the integral from the curve's first edge."""
        widths = np.diff(self.edges)
        series = legendre.legint(self.series, lbnd=-1, axis=1) * widths[:, None] / 2
        series[1:, 0] += np.cumsum(self.series[:-1, 0] * widths[:-1])
        return series

    def _evaluate(self, series: np.ndarray, t: np.ndarray) -> np.ndarray:
        t = np.minimum(t, self.edges[-1])
        piece = np.clip(np.searchsorted(self.edges, t, side="right") - 1, 0, len(series) - 1)
        return panels.evaluate(self.panels[piece], series[piece], t)

    def value_at(self, t: np.ndarray) -> np.ndarray:
        return self._evaluate(self.series, t)

    def integral(self, t: np.ndarray) -> np.ndarray:
        beyond = np.maximum(t - self.edges[-1], 0)
        return self._evaluate(self._antiderivative, t) + beyond * self.values[-1, -1]


Waveform = Rows | Curve


def constant(value: float) -> Rows:
    return Rows(np.array([[0.0, value], [0.0, value]]))


def shifted(waveform: Waveform, start: float) -> Waveform:
    """Return the waveform with time counted from ``start``. A curve must begin at that time."""
    if isinstance(waveform, Curve):
        return Curve(waveform.edges - start, waveform.values) if start else waveform
    rows = waveform.array - [start, 0]
    if rows[0, 0] >= 0:
        return Rows(rows) if start else waveform
    at_start = [0.0, value_at(waveform, np.array([start])).item()]
    return Rows(np.vstack([at_start, at_start, rows[rows[:, 0] > 0]]))


def squared(rows: Rows) -> Curve:
    """Return the exact square of rows that begin at t = 0 or later, which is a parabola between each two."""
    edges = np.unique(np.r_[0.0, rows.x, 2 * rows.x[-1] or 1.0])  # a last, flat piece holds the end value
    after = np.searchsorted(rows.x, edges[:-1], side="right")
    first, last = rows.y[np.maximum(after - 1, 0), None], rows.y[np.minimum(after, len(rows.y) - 1), None]
    return Curve(edges, (first + (last - first) * panels.positions(np.array([[0.0, 1.0]]), _RULE.nodes)) ** 2)


def is_constant(waveform: Waveform) -> bool:
    return bool(np.ptp(waveform.values if isinstance(waveform, Curve) else waveform.y) == 0)


def extremes(waveform: Waveform) -> tuple[float, float]:
    """Return the lowest and the highest value. Those of a curve are taken at its nodes."""
    values = waveform.values if isinstance(waveform, Curve) else waveform.y
    return float(values.min()), float(values.max())


def corners(waveform: Waveform) -> np.ndarray:
    """Return the times between which the waveform is smooth."""
    return waveform.edges if isinstance(waveform, Curve) else waveform.x


def value_at(waveform: Waveform, t: np.ndarray) -> np.ndarray:
    """Return the value at each t, or just after it at a jump. In rows, a repeated time marks a jump."""
    if isinstance(waveform, Curve):
        return waveform.value_at(t)
    x, y = waveform.x, waveform.y
    after = np.clip(np.searchsorted(x, t, side="right"), 1, len(x) - 1)
    start, width = x[after - 1], x[after] - x[after - 1]
    is_jump = width == 0
    share = np.where(is_jump, t >= start, np.clip((t - start) / np.where(is_jump, 1, width), 0, 1))
    return y[after - 1] + share * (y[after] - y[after - 1])


def integral(waveform: Waveform, t: np.ndarray) -> np.ndarray:
    """Return the integral from 0 to each t. It is exact, so that no pulse can fall between two time steps."""
    if isinstance(waveform, Curve):
        return waveform.integral(t)
    x, y = np.r_[0.0, waveform.x], np.r_[waveform.y[0], waveform.y]
    areas = np.r_[0.0, np.cumsum(np.diff(x) * (y[1:] + y[:-1]) / 2)]
    last = np.searchsorted(x, t, side="right") - 1
    return areas[last] + (t - x[last]) * (y[last] + value_at(waveform, t)) / 2


def local_peaks(waveform: Waveform, marks: np.ndarray) -> np.ndarray:
    """Return the largest absolute value in each interval between the times ``marks``, which include all corners."""
    middles = (marks[:-1] + marks[1:]) / 2
    if isinstance(waveform, Curve):
        piece = np.minimum(np.searchsorted(waveform.edges, middles, side="right"), len(waveform.values)) - 1
        return np.abs(waveform.values).max(1)[piece]
    start = value_at(waveform, marks[:-1])
    just_before_end = 2 * value_at(waveform, middles) - start
    return np.maximum(np.abs(start), np.abs(just_before_end))


def frequency(waveform: Waveform, end: float, scale: float) -> float:
    """Return the angular frequency of the fastest oscillation up to ``end`` that is worth resolving, or else 0.

    ``scale`` converts the waveform's values to energies. A swing from one extremum to the next counts if its energy
    times its duration exceeds ``SMALLEST_PHASE``.
    """
    rows = waveform.outline if isinstance(waveform, Curve) else waveform
    slopes = np.diff(rows.y)
    moving = np.flatnonzero((slopes != 0) & (rows.x[:-1] < end))
    turns = moving[1:][np.diff(np.sign(slopes[moving])) != 0]
    lengths, swings = np.diff(rows.x[turns]), np.abs(np.diff(rows.y[turns]))
    return float(np.pi / lengths[scale * swings * lengths > SMALLEST_PHASE].min(initial=np.inf))


def sample(function: UserFunction, end: float, start: float = 0.0, count: int = PROBES) -> Curve:
    """Fit a curve to ``function`` from ``start`` to ``end``, with its jumps located to within rounding errors.

    The fit is checked at the ends of ``count`` equal intervals, so a pulse shorter than one of them can go unseen.
    """
    vectorized = Vectorized(function)

    def finite(t: np.ndarray) -> np.ndarray:
        values = vectorized(t)
        if not np.isfinite(values).all():
            raise ValueError(f"must be finite, and is not at t = {t[~np.isfinite(values)][0]:.6g}")
        return values

    t = np.linspace(start, end, count + 1)
    probes = panels.Probes(t, finite(t))
    peak = np.abs(probes.values).max() or 1.0
    is_single_precision = (probes.values.astype(np.float32) == probes.values).all()
    for accuracy in [COARSER_ACCURACY] if is_single_precision else [ACCURACY, COARSER_ACCURACY]:
        found = panels.resolve(
            finite,
            _RULE,
            np.array([[start, end]]),
            probes,
            allowed=lambda spans, error=accuracy * peak: np.full(len(spans), error),  # type: ignore[misc]
            narrowest=lambda spans: np.full(len(spans), NARROWEST * max(abs(start), abs(end))),
            most=MOST_PANELS,
        )
        if not len(found.unresolved):
            return _merge_pieces(finite, Curve(np.r_[found.panels[:, 0], end], found.values), accuracy * peak)
    raise ValueError(
        f"is too rough to follow with {MOST_PANELS:,} pieces. If it is noise, give it as rows of (t, value)"
    )


def _merge_pieces(function: panels.ArrayFunction, curve: Curve, allowed: float) -> Curve:
    """Merge neighbouring pieces wherever one polynomial fits both, since bisection leaves dozens around each jump."""
    first, idle_passes = 0, 0
    while idle_passes < 2:
        left = np.arange(first, len(curve.values) - 1, 2)
        first = 1 - first
        if not len(left):
            idle_passes += 1
            continue
        both = np.column_stack([curve.edges[left], curve.edges[left + 2]])
        values = function(panels.positions(both, _RULE.nodes))
        nodes = panels.Probes(curve.outline.x, curve.outline.y)
        fits = nodes.misfit(both, _RULE.series(values)) <= allowed / 4  # later passes add their own misfit
        new_values = curve.values.copy()
        new_values[left[fits]] = values[fits]
        curve = Curve(np.delete(curve.edges, left[fits] + 1), np.delete(new_values, left[fits] + 1, axis=0))
        idle_passes = 0 if fits.any() else idle_passes + 1
    return curve
