__version__ = "0.1.0"
FORMAT = 3  # of a store. docs/stores.md describes it
