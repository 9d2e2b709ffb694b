"""The studies of Henriet and Le Hur's paper, and two that go beyond it.

Each is a module with ``compute``, whose defaults are the paper's parameters, and ``draw``. They use only the public
API, so each is also an example to copy.
"""

from .catalogue import STUDIES, reproduce
from .lab import Lab
from .sweeps import landau_zener

__all__ = ["STUDIES", "Lab", "landau_zener", "reproduce"]
