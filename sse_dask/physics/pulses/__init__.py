"""This package holds all that depends on time: the bias, the factor on Δ, and terms f(t) V of a Hamiltonian."""
