"""This package adapts QuTiP's environments and time-dependent operators. QuTiP itself is optional."""
