"""The propagator for a memory in the polaron frame."""
