"""The Fock frame of the histories, for a few modes that are hardly damped."""
