"""A random audit of the error bars, in families of runs that have an exact answer. Run it with `python -m tests.audit`.

Each family draws a setting in units of order 1, and its oracle answers it there without the package. The package gets
the same setting in a random unit of energy.
"""
