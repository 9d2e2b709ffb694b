"""Functions that derive numbers with errors from a result: fits, averages, level populations and entanglement.

The argument ``ds`` is a result, or a selection of its points and times. Unless it says otherwise, each function returns
a dataset over the scanned dimensions, in which ``X_stderr`` is the standard error of X. Anything that rests on
untrusted values is NaN.
"""

from sse_dask.analysis.adiabatic import adiabatic_populations
from sse_dask.analysis.entanglement import concurrence, entropy, purity
from sse_dask.analysis.outcomes import equilibrium, sweep_outcome, synchronization
from sse_dask.analysis.relaxation import fit_relaxation, mittag_leffler
from sse_dask.analysis.transitions import sign_change, transitions

__all__ = [
    "adiabatic_populations",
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
