"""The public threshold models, their results, and the tests of linearity."""
