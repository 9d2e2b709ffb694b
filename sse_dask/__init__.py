"""Exact dynamics of spins in a common bosonic bath, with error bars, over whole parameter planes."""

from sse_dask import analysis
from sse_dask.errors import ClusterError, InputError, ResultWarning, StoreError
from sse_dask.execution.schedulers import connect
from sse_dask.front import plotting
from sse_dask.front.api import estimate, run, simulate
from sse_dask.front.export import export
from sse_dask.front.plotting import plot
from sse_dask.physics import theory
from sse_dask.physics.baths import CustomBath, OhmicBath, TabulatedBath, UnderdampedBath
from sse_dask.physics.drives import Drive
from sse_dask.physics.models import Array, Cluster, CustomModel, Dimer, Spin
from sse_dask.results.dataset import error_bar, trusted
from sse_dask.results.jackknife import jackknife
from sse_dask.results.merge import merge
from sse_dask.results.store import load
from sse_dask.version import __version__

__all__ = [
    "Array",
    "Cluster",
    "ClusterError",
    "CustomBath",
    "CustomModel",
    "Dimer",
    "Drive",
    "InputError",
    "OhmicBath",
    "ResultWarning",
    "Spin",
    "StoreError",
    "TabulatedBath",
    "UnderdampedBath",
    "__version__",
    "analysis",
    "connect",
    "error_bar",
    "estimate",
    "export",
    "jackknife",
    "load",
    "merge",
    "plot",
    "plotting",
    "run",
    "simulate",
    "theory",
    "trusted",
]
