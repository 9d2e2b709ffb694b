"""Spins and other small systems, as users describe them and as matrices."""
