"""Dask workers that run in the jobs of a batch queue system. The entry point is ``backend.queue_backend``."""
