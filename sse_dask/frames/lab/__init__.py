"""The lab frame of the histories: its costs, checks and limits."""
