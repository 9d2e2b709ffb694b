"""Reading the potential G between two flips from its table."""

import numpy as np

from sse_dask.compiling import inlined
from sse_dask.methods.equilibrium.couplings import CELL_BITS, SHORTEST_LAG

# A float's exponent and leading bits name its cell, and its other bits are the position in the cell.
_POSITION_BITS = 52 - CELL_BITS
_CELL_SIZE = 2**_POSITION_BITS
_FIRST_CELL = int(np.float64(SHORTEST_LAG).view(np.int64)) >> _POSITION_BITS


@inlined
def G(cubics: np.ndarray, lag: float) -> float:
    """Return the potential G between two flips that are ``lag`` apart, for −1 ≤ lag ≤ 1."""
    tau = max(min(abs(lag), 1 - abs(lag)), SHORTEST_LAG)
    bits = np.float64(tau).view(np.int64)
    cell = np.uint64((bits >> _POSITION_BITS) - _FIRST_CELL)  # unsigned, which spares the test for a negative index
    x = (bits & (_CELL_SIZE - 1)) * (1 / _CELL_SIZE)
    return (cubics[cell, 0] + x * cubics[cell, 1]) + x * x * (cubics[cell, 2] + x * cubics[cell, 3])


@inlined
def phi(cubics: np.ndarray, a: float, b: float, tau: float) -> float:
    """Return φ(τ) = G(τ − a) − G(τ − b), which falls all the way from b around the circle to a."""
    return G(cubics, tau - a) - G(cubics, tau - b)
