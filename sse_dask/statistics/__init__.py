"""Moments that merge, and what they say about convergence."""
