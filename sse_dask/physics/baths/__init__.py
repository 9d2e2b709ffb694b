"""This package holds bosonic baths, both as users describe them and at a single point of a scan."""
