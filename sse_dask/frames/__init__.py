"""Frames. Each joins one form of the bath's memory to its propagator, and knows their costs, checks and limits."""
