"""What a run asks for: its sections, and the grid of points that they span."""
