"""The studies of Henriet and Le Hur's paper, and others that go beyond it.

Each is a module with ``compute``, whose defaults are the paper's parameters, and ``draw``. They run through the
public API, so each is also an example to copy.
"""

import importlib
from typing import TYPE_CHECKING

from .names import STUDIES

if TYPE_CHECKING:
    from .catalogue import reproduce
    from .critical import critical_coupling
    from .lab import Lab
    from .sweeps import landau_zener

__all__ = ["STUDIES", "Lab", "critical_coupling", "landau_zener", "reproduce"]

# Imported on first use, since the command line needs the studies' names for its help and nothing else.
_MODULE_OF = {"Lab": "lab", "critical_coupling": "critical", "landau_zener": "sweeps", "reproduce": "catalogue"}


def __getattr__(name: str) -> object:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_MODULE_OF[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted(__all__)
