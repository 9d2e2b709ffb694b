"""The stochastic Schrödinger equation (SSE), in which two Gaussian fields stand in for the influence functional.

docs/method.md has the equations.
"""
