"""Evolving a system together with a memory in the lab frame."""
