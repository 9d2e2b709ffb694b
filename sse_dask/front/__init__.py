"""The Python entry points, run files, plots and the command line."""
