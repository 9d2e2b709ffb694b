"""The search for the critical coupling α_c. docs/critical-coupling.md describes it."""
