"""From a result to derived numbers with errors. Each function keeps the scanned dimensions."""

from sse_dask.analysis.entanglement import concurrence, entropy, purity
from sse_dask.analysis.outcomes import equilibrium, sweep_outcome, synchronization
from sse_dask.analysis.relaxation import fit_relaxation, mittag_leffler
from sse_dask.analysis.transitions import sign_change, transitions

__all__ = [
    "concurrence",
    "entropy",
    "equilibrium",
    "fit_relaxation",
    "mittag_leffler",
    "purity",
    "sign_change",
    "sweep_outcome",
    "synchronization",
    "transitions",
]
