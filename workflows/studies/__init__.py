"""The studies. Each is a module with ``compute``, whose defaults are its parameters, and ``draw``."""
