"""The Python entry points, run files, the choice of scheduler and the command line."""
