"""Evolving a system together with a memory. Nothing here knows of tolerances or datasets."""
