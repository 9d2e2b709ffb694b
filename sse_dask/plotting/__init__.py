"""Pictures of results, and the pieces that they are made of, for figures of your own."""

from sse_dask.plotting.drawing import axis_label, colours, draw_curve, draw_map, panels, save, typeset
from sse_dask.plotting.views import plot

# These three are kept for compatibility. See physics/compatibility.py.
from sse_dask.results.reading import error_bar, running_dimension, trusted  # noqa: F401

__all__ = ["axis_label", "colours", "draw_curve", "draw_map", "panels", "plot", "save", "typeset"]
