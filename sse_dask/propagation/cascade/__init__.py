"""The cascade: a memory of the fast part of the bath, to which the slow octaves are added one by one."""
