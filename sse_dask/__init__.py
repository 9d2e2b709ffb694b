"""Exact dynamics of spins in a common bosonic bath, with error bars, over whole parameter planes.

``__init__.pyi`` lists the public names. Each is imported when it is first used, so that a command pays only for the
libraries that it needs.
"""

import importlib.util
import sys
from pathlib import Path

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

# An install puts workflows/ inside this package. In a clone it lies beside it, and Python started there imports this.
if not Path(__file__).with_name("workflows").is_dir():
    _source = Path(__file__).parents[1] / "workflows" / "__init__.py"
    _spec = importlib.util.spec_from_file_location("sse_dask.workflows", _source)
    sys.modules[_spec.name] = importlib.util.module_from_spec(_spec)
    _spec.loader.exec_module(sys.modules[_spec.name])
