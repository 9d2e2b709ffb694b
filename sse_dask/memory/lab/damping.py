"""Curing the growth of a learned factor.

Leaving out the states below σ_n changes G0[j, k] by a rate times σ_n / √(σ_j σ_k), and that often lets a mode of the
last states grow. An expansion in eigenmodes can leave such a mode out, but steps cannot. So each state j is damped at
the rate κ σ_n / σ_j, with a κ that just stops the growth. That is a change of the same form as the truncation, and the
same checks measure it.
"""

import numpy as np

from sse_dask.memory.lab.factor import Factor

HARMLESS_GROWTH = 1.0  # e-foldings by the horizon
RISE, MOST_RISES = 2.0, 14  # of κ, from the rate of the growth
MARGIN = 1.5  # on κ, since H mixes the sectors in which the growth is measured


def damped(factor: Factor, eigenvalues: np.ndarray, horizon: float) -> Factor:
    """Return the factor with its last states damped, if a mode grows in one of the outer sectors or between them."""
    low, high = eigenvalues[[0, -1]]
    populations = [each.G0 + eta * each.Ge for each in factor.channels for eta in (2 * low, 2 * high, low + high)]
    damping, kappa = np.diag(np.r_[0, factor.sigma[-1] / factor.sigma[1:]]), 0.0
    for generator in (*(each.in_sector(high - low, high + low) for each in factor.channels), *populations):
        for _ in range(MOST_RISES):
            growth = np.linalg.eigvals(generator - kappa * damping).real.max()
            if growth * horizon <= HARMLESS_GROWTH:
                break
            kappa = RISE * max(kappa, growth)
    return factor._replace(G0=factor.G0 - MARGIN * kappa * damping)
