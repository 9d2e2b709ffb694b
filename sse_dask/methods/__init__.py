"""The methods, each in a folder of its own. Importing a folder's ``method`` module registers it."""

import sse_dask.methods.cascade.method
import sse_dask.methods.equilibrium.method
import sse_dask.methods.histories.method
import sse_dask.methods.lindblad.method
import sse_dask.methods.no_bath.method
import sse_dask.methods.sse.method  # noqa: F401
