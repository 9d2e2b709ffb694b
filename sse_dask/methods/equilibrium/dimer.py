"""The move that carries a cold dimer across its first-order line.

Each flip takes a dimer from S = 0 to S = ±1 or back, so the *stretches* between flips are neutral and polarized in
turn. In the ordered phase the long ones are polarized, all with one sign. In the other phase the short ones are, with
any signs. Flipping one spin's path connects the two only if those signs happen to fit, which is exponentially rare.
This move keeps the times of the flips, swaps the two kinds of stretch, and draws the signs anew.
"""

import math

import numpy as np

from sse_dask.compiling import inlined
from sse_dask.methods.equilibrium.couplings import Couplings
from sse_dask.methods.equilibrium.draws import exponential, uniform
from sse_dask.methods.equilibrium.frustration import PATH_LOOKUPS
from sse_dask.methods.equilibrium.paths import Flips
from sse_dask.methods.equilibrium.potential import G


@inlined
def _log_weight(couplings: Couplings, time: np.ndarray, S: np.ndarray) -> float:
    """Return the logarithm of a path's weight, summed over +- and -+ on each neutral stretch.

    S[k] follows flip k, so S[−1] precedes flip 0.
    """
    n = len(S)
    ratio = abs(couplings.deltas[0] / couplings.deltas[1])
    # A neutral stretch has the factor Δ_1² + Δ_2² between equal values of S, and 2 |Δ_1 Δ_2| between opposite ones.
    reversal = math.log(2 / (ratio + 1 / ratio))
    total = 0.0
    for k in range(n):
        length = time[k + 1] - time[k] if k + 1 < n else time[0] + 1 - time[k]
        total += (couplings.kappa * S[k] - couplings.bias) * S[k] * length
        if S[k] * S[k - 2] < 0:
            total += reversal
        for j in range(k):
            total += (S[k] - S[k - 1]) * (S[j] - S[j - 1]) * G(couplings.cubics, time[k] - time[j])
    return total


@inlined
def _set_paths(S: np.ndarray, flips: Flips) -> None:
    """Set the two spins' paths to ones with the total spin ``S``, taking +- on every neutral stretch."""
    flips.initial[0] = -1 if S[-1] < 0 else 1
    flips.initial[1] = 1 if S[-1] > 0 else -1
    for k in range(len(S)):
        flips.spin[k] = 1 if S[k] + S[k - 1] > 0 else 0


@inlined
def swap_phases(couplings: Couplings, flips: Flips, rng: np.ndarray, old_S: np.ndarray, new_S: np.ndarray) -> None:
    """Try to swap the dimer's neutral and polarized stretches, by a Metropolis step.

    ``exchange_stretches`` must follow, since it draws +- or -+ for the neutral stretches.
    """
    n = flips.used[0]
    if n == 0 or couplings.deltas[0] == 0 or couplings.deltas[1] == 0:
        return  # flipping a path does the same
    if uniform(rng) * n * n > PATH_LOOKUPS * (2 + n + couplings.cut_rates[1]):
        return
    old_S, new_S = old_S[:n], new_S[:n]
    first, second = flips.initial[0], flips.initial[1]
    ups = 0
    for k in range(n):
        if flips.spin[k] == 0:
            first = -first
        else:
            second = -second
        old_S[k] = (first + second) // 2
        ups += old_S[k] > 0

    # Ordering draws one sign for all polarized stretches. Its reverse draws one for each.
    polarized = n // 2
    is_ordering = uniform(rng) < 0.5
    if not is_ordering and 0 < ups < polarized:
        return
    sign = 1 if uniform(rng) < 0.5 else -1
    for k in range(n):
        if not is_ordering:
            sign = 1 if uniform(rng) < 0.5 else -1
        new_S[k] = sign if old_S[k] == 0 else 0
    entropy = (polarized - 1) * math.log(2)
    gain = _log_weight(couplings, flips.time, new_S) - _log_weight(couplings, flips.time, old_S)
    if gain + (-entropy if is_ordering else entropy) > -exponential(rng):
        _set_paths(new_S, flips)
