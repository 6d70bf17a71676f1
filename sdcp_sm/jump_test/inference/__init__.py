"""Change-point search, and inference after a rejection."""
