"""Estimates of a chain's time and memory, from its couplings alone."""

import math

from sse_dask.methods.equilibrium.couplings import Couplings
from sse_dask.methods.equilibrium.measurements import row_length

# Fitted to benchmarks/equilibrium.py. They hold to a factor of about two or three.
SWEEP_SECONDS = 2e-7  # whatever the length of the paths
SEGMENT_SECONDS = 5e-8
PAIR_SECONDS = 2e-8  # for a segment and one other spin
HIT_SECONDS = 5e-8  # for a bond of the bath
FRUSTRATED_FACTOR = 2.3  # for the further moves at K < 0

BYTES_PER_CUT = 84  # in the flips, cuts, segments and clusters together
MOST_SWEEPS_PER_CALL = 4096  # enough to hide the cost of a call from Python
CALL_SECONDS = 0.1  # an interrupt waits for the compiled call to end


def first_capacity(couplings: Couplings) -> int:
    """Return a capacity for cuts that is rarely outgrown.

    Since |σx| ≤ 1, there are on average no more flips than new cuts.
    """
    mean = 2 * couplings.cut_rates[-1]
    return int(mean + 10 * math.sqrt(mean)) + 32


def sweep_seconds(couplings: Couplings) -> float:
    M, new_cuts = len(couplings.deltas), float(couplings.cut_rates[-1])
    segments = M + new_cuts
    # A segment hits each path about G(its length)/2 times, but the hits on one segment count once.
    hits_per_path = math.log1p(float(couplings.cubics[-1, 0]) / 2)
    hits = M * hits_per_path * min(new_cuts, couplings.mu * M)
    seconds = segments * (SEGMENT_SECONDS + (M - 1) * PAIR_SECONDS) + hits * HIT_SECONDS
    return SWEEP_SECONDS + seconds * (FRUSTRATED_FACTOR if couplings.K < 0 else 1)


def sweeps_per_call(couplings: Couplings) -> int:
    return max(1, min(MOST_SWEEPS_PER_CALL, int(CALL_SECONDS / sweep_seconds(couplings))))


def chain_bytes(couplings: Couplings) -> int:
    """Estimate the peak memory of one chain. A series of m takes another 8 bytes for each sweep."""
    M = len(couplings.deltas)
    paths = BYTES_PER_CUT * (first_capacity(couplings) + M)
    rows = 8 * sweeps_per_call(couplings) * row_length(M)
    return paths + 3 * rows + couplings.cubics.nbytes  # the rows are copied while they are averaged
