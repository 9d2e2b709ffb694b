"""The shapes of spectral lines that a bath dephases. Nothing here uses the package."""

import numpy as np

from tests.audit.baths import Underdamped
from tests.audit.oracles.quadrature import TO_LEGENDRE, Panels

PROBES = np.geomspace(1e-7, 1e15, 67)
MOST_PANELS = 200


def lifetime(envelope):
    """∫ |f| dt, and a time after which a negligible share of it remains, from |f| at the ``PROBES``.

    That time is infinite if f decays too slowly.
    """
    weights = envelope * PROBES
    last = np.flatnonzero(weights > 1e-9 * weights.max())[-1] + 1
    return np.trapezoid(weights, np.log(PROBES)), PROBES[last] if last < len(PROBES) else np.inf


def transform(f, end, baths, detunings):
    """∫ f_j(t) exp(−iδt) dt for each line j and each δ in ``detunings[j]``, with a bound on the error of each line.

    ``f`` maps times to an array with the lines along a new first axis, and is negligible after ``end``.
    """
    edges = [[0], np.geomspace(min(1e-7, end / 1e4), end, 40)]
    for part in (part for bath in baths for part in bath.parts if isinstance(part, Underdamped)):
        edges.append(np.arange(0, min(end, 20 / part.gamma), np.pi / part.omega_0))  # so that no revival is missed
    edges = np.unique(np.concatenate(edges))
    panels = Panels(edges[:-1], edges[1:])
    values = f(panels.nodes)
    while True:
        errors = 4 * panels.half * abs(values @ TO_LEGENDRE)[..., -2:].sum(axis=-1)
        sizes = (abs(values) * panels.weights).sum(axis=(1, 2))
        shares = (errors / sizes[:, None]).max(axis=0)
        split = shares > max(1e-9, shares.max() / 30)
        if not split.any() or len(shares) > MOST_PANELS:
            break
        left = np.concatenate([panels.left[~split], panels.left[split], panels.centre[split]])
        right = np.concatenate([panels.right[~split], panels.centre[split], panels.right[split]])
        panels = Panels(left, right)
        values = np.concatenate([values[:, ~split], f(panels.nodes[(~split).sum() :])], axis=1)
    shapes = [[panels.fourier(line, -delta) for delta in deltas] for line, deltas in zip(values, detunings)]
    return np.array(shapes), errors.sum(axis=1) + 3e-8 * sizes
