"""The memory in the polaron frame, where each pair of eigenvalues of S has states of its own."""
