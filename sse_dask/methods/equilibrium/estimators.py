"""The estimators that fill a sweep's row of measurements, whose layout is in ``measurements.py``."""

import numpy as np

from sse_dask.compiling import inlined
from sse_dask.methods.equilibrium.clusters import Clusters
from sse_dask.methods.equilibrium.measurements import M1, M2, M4, M_OF_PATH, MOST_RESOLVED_SPINS, SCALARS, SZSZ
from sse_dask.methods.equilibrium.paths import Flips, Segments


@inlined
def measure_clusters(segments: Segments, clusters: Clusters, row: np.ndarray) -> None:
    """Measure the flips, σz and the moments of m, each averaged over all outcomes of the clusters' heat bath."""
    first, sigma, root, mean_sign = segments.first, segments.sigma, clusters.parent, clusters.mean_sign
    M = len(first) - 1
    for p in range(M):
        flips, sz = 0.0, 0.0
        for i in range(first[p], first[p + 1]):
            mean_sigma = sigma[i] * mean_sign[root[i]]
            sz += mean_sigma * (segments.end[i] - segments.start[i])
            if i == first[p]:
                continue
            if root[i] == root[i - 1]:
                flips += sigma[i] != sigma[i - 1]
            else:
                flips += (1 - mean_sigma * sigma[i - 1] * mean_sign[root[i - 1]]) / 2
        row[SCALARS + p], row[SCALARS + M + p] = flips, sz

    k1 = k2 = k3 = k4 = 0.0  # the cumulants of m, which add because the clusters are independent
    for i in range(first[M]):
        if root[i] == i:
            x, t = clusters.moment[i] / M, mean_sign[i]
            variance = x * x * (1 - t * t)
            k1 += x * t
            k2 += variance
            k3 -= 2 * variance * x * t
            k4 -= 2 * variance * x * x * (1 - 3 * t * t)
    row[M1] = k1
    row[M2] = k2 + k1**2
    row[M4] = k4 + 4 * k3 * k1 + 3 * k2**2 + 6 * k2 * k1**2 + k1**4


@inlined
def measure_paths(flips: Flips, sigma: np.ndarray, row: np.ndarray) -> None:
    """Measure the populations, σz σz and m, as means over τ. ``sigma`` is scratch space."""
    M, n = len(sigma), flips.used[0]
    populations = SCALARS + 2 * M
    is_resolved = M <= MOST_RESOLVED_SPINS
    for column in range(populations, len(row)):
        row[column] = 0.0
    down, configuration = 0, 0  # the number of spins that are down, and a bit for each of them
    for p in range(M):
        sigma[p] = flips.initial[p]
        down += sigma[p] < 0
        if is_resolved:
            configuration = 2 * configuration + (sigma[p] < 0)

    before, total, total_squared = 0.0, 0.0, 0.0  # the last two are integrals of Σ_p σ_p = 2S
    for k in range(n + 1):
        now = flips.time[k] if k < n else 1.0
        row[populations + (configuration if is_resolved else down)] += now - before
        total += (M - 2 * down) * (now - before)
        total_squared += (M - 2 * down) ** 2 * (now - before)
        before = now
        if k < n:
            p = flips.spin[k]
            down += sigma[p]
            sigma[p] = -sigma[p]
            if is_resolved:
                configuration ^= 1 << (M - 1 - p)
    row[M_OF_PATH] = total / M
    row[SZSZ] = (total_squared - M) / (M * (M - 1)) if M > 1 else 1.0
