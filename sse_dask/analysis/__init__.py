"""Functions that derive numbers with errors from a result: fits, averages, level populations and entanglement.

The argument ``ds`` is a result, or a selection of its points and times. Unless it says otherwise, each function returns
a dataset over the scanned dimensions, in which ``X_stderr`` is the standard error of X. Anything that rests on
untrusted values is NaN.
"""

from sse_dask.analysis.adiabatic import adiabatic_populations
from sse_dask.analysis.entanglement import concurrence, entropy, purity
from sse_dask.analysis.maps import choi, gate_fidelity, leakage, non_markovianity, superoperator
from sse_dask.analysis.outcomes import equilibrium, sweep_outcome, synchronization
from sse_dask.analysis.relaxation import fit_relaxation, mittag_leffler
from sse_dask.analysis.transitions import sign_change, transitions

__all__ = [
    "adiabatic_populations",
    "choi",
    "concurrence",
    "entropy",
    "equilibrium",
    "fit_relaxation",
    "gate_fidelity",
    "leakage",
    "mittag_leffler",
    "non_markovianity",
    "purity",
    "sign_change",
    "superoperator",
    "sweep_outcome",
    "synchronization",
    "transitions",
]
