"""The compiled sweep, and the memory in which it works."""

from typing import NamedTuple

import numpy as np

from sse_dask.compiling import compiled
from sse_dask.methods.equilibrium.clusters import Clusters, bond, flip_clusters, weigh
from sse_dask.methods.equilibrium.couplings import Couplings
from sse_dask.methods.equilibrium.dimer import swap_phases
from sse_dask.methods.equilibrium.estimators import measure_clusters, measure_paths
from sse_dask.methods.equilibrium.frustration import Scratch, exchange_stretches, flip_paths, flip_runs
from sse_dask.methods.equilibrium.paths import Cuts, Flips, Segments, draw_cuts, form_segments, keep_flips


class Workspace(NamedTuple):
    """The work buffers of a sweep. Nothing in them carries over from one sweep to the next."""

    cuts: Cuts
    segments: Segments
    clusters: Clusters
    scratch: Scratch
    per_flip: np.ndarray  # (2, capacity): scratch for charges, or for values of S

    @classmethod
    def empty(cls, M: int, capacity: int) -> "Workspace":
        return cls(
            Cuts.empty(capacity),
            Segments.empty(M, capacity),
            Clusters.empty(capacity + M),
            Scratch.empty(M),
            np.zeros((2, capacity), np.int8),
        )


@compiled
def run_sweeps(couplings: Couplings, flips: Flips, rng: np.ndarray, work: Workspace, rows: np.ndarray) -> int:
    """Fill each row by one sweep, and return how many were filled.

    ``flips`` and ``work`` must have the same capacity. A sweep that needs more is undone, and ends the call.
    """
    cuts, segments, clusters, scratch, per_flip = work
    is_frustrated = couplings.K < 0
    for sweep in range(len(rows)):
        rng_before = rng[0], rng[1], rng[2], rng[3]
        if not draw_cuts(flips, couplings.cut_rates, rng, cuts):
            rng[0], rng[1], rng[2], rng[3] = rng_before
            return sweep
        form_segments(flips.initial, cuts, segments)
        if is_frustrated:
            flip_runs(couplings, cuts, segments, rng)
        bond(couplings, segments, rng, clusters)
        weigh(couplings.bias, segments, clusters)
        measure_clusters(segments, clusters, rows[sweep])
        flip_clusters(clusters, rng, segments)
        keep_flips(cuts, segments, flips)
        if is_frustrated:
            if len(couplings.deltas) == 2:
                swap_phases(couplings, flips, rng, per_flip[0], per_flip[1])
            exchange_stretches(couplings.deltas, flips, rng, scratch)
            flip_paths(couplings, flips, rng, scratch.sigma, per_flip[0])
        measure_paths(flips, scratch.sigma, rows[sweep])
    return len(rows)
