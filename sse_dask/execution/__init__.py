"""Task graphs, rounds, schedulers and clusters."""
