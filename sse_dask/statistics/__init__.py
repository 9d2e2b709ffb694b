"""Sample moments that can be merged across tasks, and the tests of convergence that rest on them."""
