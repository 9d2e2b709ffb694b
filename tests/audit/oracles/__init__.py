"""Solvers that know the truth. None of them uses the package."""
