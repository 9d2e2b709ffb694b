"""Approximate a function by polynomials on panels, which are bisected where it varies quickly.

A *panel* is an interval, on which the function is held by its values at the Gauss nodes. *Probes* are further points at
which it is already known. They reveal a narrow feature that falls between a wide panel's nodes.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from sse_dask.physics.inputs.functions import ArrayFunction

# Where a panel's polynomial is compared with the function. No node is as near the ends, so a jump there shows.
_CHECKED = np.array([-1 + 1e-9, -0.3, 0.0, 0.3, 1 - 1e-9])
_PROBES_AT_ONCE = 2**16


class Rule:
    """A Gauss-Legendre rule on (−1, 1), with the map from values at its nodes to Legendre coefficients."""

    def __init__(self, order: int) -> None:
        self.order = order
        self.nodes, self.weights = legendre.leggauss(order)
        self.to_series = (
            legendre.legvander(self.nodes, order - 1) * self.weights[:, None] * (np.arange(order) + 0.5)
        ).T

    def series(self, values: np.ndarray) -> np.ndarray:
        return values @ self.to_series.T


def positions(panels: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Map the points x from (−1, 1) into each of the ``panels`` (P, 2). The result has the shape (P, len(x))."""
    return panels.mean(1, keepdims=True) + np.diff(panels) / 2 * x


def evaluate(panels: np.ndarray, series: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return, for each i, the value at ``points[i]`` of the Legendre series ``series[i]`` on ``panels[i]``."""
    x = (2 * points - panels[:, 0] - panels[:, 1]) / (panels[:, 1] - panels[:, 0])
    return legendre.legval(x, series.T, tensor=False)


@dataclass(frozen=True)
class Probes:
    points: np.ndarray  # rising
    values: np.ndarray

    def misfit(self, panels: np.ndarray, series: np.ndarray) -> np.ndarray:
        """Return the largest error of each panel's polynomial at the probes inside it. The panels are sorted."""
        worst = np.zeros(len(panels))
        first, last = np.searchsorted(self.points, panels.T)
        counts = last - first
        owners = np.repeat(np.arange(len(panels)), counts)
        inside = np.arange(len(owners)) + np.repeat(first - (np.cumsum(counts) - counts), counts)
        for start in range(0, len(owners), _PROBES_AT_ONCE):
            owner, probe = owners[start : start + _PROBES_AT_ONCE], inside[start : start + _PROBES_AT_ONCE]
            fitted = evaluate(panels[owner], series[owner], self.points[probe])
            np.maximum.at(worst, owner, np.abs(fitted - self.values[probe]))
        return worst


@dataclass(frozen=True)
class Resolved:
    """The result of ``resolve``: the finished panels in rising order, and apart from them the ``unresolved`` ones."""

    panels: np.ndarray
    values: np.ndarray
    misfit: np.ndarray  # error / allowed error. It exceeds 1 only where a panel has shrunk onto a jump or a pole
    unresolved: np.ndarray


def resolve(
    function: ArrayFunction,
    rule: Rule,
    panels: np.ndarray,
    probes: Probes,
    *,
    allowed: Callable[[np.ndarray], np.ndarray],
    narrowest: Callable[[np.ndarray], np.ndarray],
    most: int,
) -> Resolved:
    """Bisect panels until the polynomial on each fits ``function``.

    A panel is finished when its error is within ``allowed`` or its width is below ``narrowest``, which are both
    functions of the panels. Once there are more than ``most`` panels, the unfinished ones are returned as unresolved.
    """
    to_checked = legendre.legvander(_CHECKED, rule.order - 1).T
    done_panels, done_values, done_misfit = [panels[:0]], [np.empty((0, rule.order))], [np.empty(0)]
    while len(panels) and len(panels) + sum(map(len, done_panels)) <= most:
        sampled = function(positions(panels, np.r_[rule.nodes, _CHECKED]))
        values = sampled[:, : rule.order]
        series, limit = rule.series(values), allowed(panels)
        misfit = np.abs(series @ to_checked - sampled[:, rule.order :]).max(1) / limit
        passed = misfit <= 1
        misfit[passed] = np.maximum(misfit[passed], probes.misfit(panels[passed], series[passed]) / limit[passed])
        is_done = (misfit <= 1) | (np.diff(panels)[:, 0] < narrowest(panels))
        done_panels.append(panels[is_done])
        done_values.append(values[is_done])
        done_misfit.append(misfit[is_done])
        low, high = panels[~is_done].T
        middle = (low + high) / 2
        panels = np.column_stack([low, middle, middle, high]).reshape(-1, 2)
    done = np.concatenate(done_panels)
    order = np.argsort(done[:, 0])
    return Resolved(done[order], np.concatenate(done_values)[order], np.concatenate(done_misfit)[order], panels)
