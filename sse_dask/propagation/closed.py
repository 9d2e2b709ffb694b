"""The propagator of a system that feels no bath, which solves the Lindblad equation."""

from sse_dask.physics.models.system import System
from sse_dask.propagation.grid import StepRule
from sse_dask.propagation.interface import Propagator
from sse_dask.propagation.polaron.liouvillian import Liouvillian
from sse_dask.propagation.polaron.propagator import PolaronPropagator


def without_bath(system: System, steps: StepRule | None) -> Propagator:
    """Return the propagator. Without a bath there is one sector with one state, so the polaron frame's steps serve."""
    return PolaronPropagator(Liouvillian(system.diagonal), None, steps)
