"""Piecewise-linear functions of time. A repeated time is a jump, and the end values hold outside the rows."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sse_dask.physics.functions import Rows, vectorized

PROBES = 2**20  # over the run: a callable's pulse shorter than this share of it can go unseen
ACCURACY = 1e-6  # of the callable's largest value
MOST_KNOTS = 500_000


def value_at(rows: Rows, t: Any) -> np.ndarray:
    """The value just after t."""
    after = np.clip(np.searchsorted(rows.x, t, side="right"), 1, len(rows.x) - 1)
    start, width = rows.x[after - 1], rows.x[after] - rows.x[after - 1]
    share = np.where(width > 0, np.clip((t - start) / np.where(width > 0, width, 1), 0, 1), t >= start)
    return rows.y[after - 1] + share * (rows.y[after] - rows.y[after - 1])


def integral(rows: Rows, t: np.ndarray) -> np.ndarray:
    """The exact ∫ from 0 to t, so that no pulse can fall between two steps."""
    x, y = np.r_[0.0, rows.x], np.r_[rows.y[0], rows.y]
    areas = np.r_[0.0, np.cumsum(np.diff(x) * (y[1:] + y[:-1]) / 2)]
    last = np.searchsorted(x, t, side="right") - 1
    return areas[last] + (t - x[last]) * (y[last] + value_at(rows, t)) / 2


def local_peaks(rows: Rows, marks: np.ndarray) -> np.ndarray:
    """The largest size between each two of ``marks``, which include every corner."""
    start, middle = value_at(rows, marks[:-1]), value_at(rows, (marks[:-1] + marks[1:]) / 2)
    return np.maximum(np.abs(start), np.abs(2 * middle - start))


def frequency(rows: Rows, end: float, scale: float) -> float:
    """That of the fastest swing up to ``end`` that turns a phase worth resolving, for energies of ``scale`` × value."""
    moving = np.flatnonzero(np.diff(rows.y) * (rows.x[:-1] < end))
    turns = moving[1:][np.diff(np.sign(np.diff(rows.y)[moving])) != 0]
    lengths, swings = np.diff(rows.x[turns]), np.abs(np.diff(rows.y[turns]))
    return float(np.pi / lengths[scale * swings * lengths > 2e-3].min(initial=np.inf))


def sample(function: Callable[[Any], Any], end: float) -> Rows:
    """Rows that follow ``function`` from 0 to ``end``, with its jumps located to rounding."""
    evaluate = vectorized(function)

    def finite(t: np.ndarray) -> np.ndarray:
        values = evaluate(t)
        if not np.isfinite(values).all():
            raise ValueError(f"must be finite, and is not at t = {t[~np.isfinite(values)][0]:.6g}")
        return values

    t = np.linspace(0, end, PROBES + 1)
    y = finite(t)
    allowed = ACCURACY * np.abs(y).max()
    # Halve each interval whose chord misses a probe, or below the probes' spacing its own midpoint.
    knots = [np.array([[0.0, y[0]], [end, y[-1]]])]
    starts, width = np.array([0]), PROBES
    while width > 1 and len(starts):
        share = np.linspace(0, 1, width + 1)
        pieces = y[starts[:, None] + np.arange(width + 1)]
        chords = pieces[:, :1] * (1 - share) + pieces[:, -1:] * share
        starts, width = starts[np.abs(pieces - chords).max(1) > allowed], width // 2
        knots.append(np.column_stack([t[starts + width], y[starts + width]]))
        starts = np.r_[starts, starts + width]
    left, right = (np.column_stack([t[index], y[index]]) for index in (starts, starts + 1))
    while len(left) and right[0, 0] - left[0, 0] > 1e-13 * end:
        middle = (left + right) / 2
        chord, middle[:, 1] = middle[:, 1].copy(), finite(middle[:, 0])
        split = np.abs(middle[:, 1] - chord) > allowed
        knots.append(middle[split])
        left, right = np.r_[left[split], middle[split]], np.r_[middle[split], right[split]]
        if sum(map(len, knots)) > MOST_KNOTS:
            raise ValueError(f"needs more than {MOST_KNOTS:,} rows to follow. Give it as rows, or use drive.amplitude")
    rows = np.concatenate(knots)
    return Rows(rows[np.argsort(rows[:, 0], kind="stable")])
