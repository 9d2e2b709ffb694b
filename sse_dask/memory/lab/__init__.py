"""The memory in the lab frame: a reduced copy of each bath, with one set of states for all elements of ρ."""
