"""The studies of Henriet and Le Hur's paper, and others that go beyond it.

Each is a module with ``compute``, whose defaults are the paper's parameters, and ``draw``. They run through the
public API, so each is also an example to copy. Many compare the histories with the paper's method, the stochastic
Schrödinger equation (SSE), whose results are the variables that begin with ``fields_``.
"""

import lazy_loader

# The command line needs the studies' names for its help and nothing else, so the rest is imported on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
