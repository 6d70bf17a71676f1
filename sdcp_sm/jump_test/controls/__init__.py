"""Linear controls in a partially linear model."""
