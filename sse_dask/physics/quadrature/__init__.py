"""This package integrates over an arbitrary spectral density J(ω), to give μ and q(t)."""
