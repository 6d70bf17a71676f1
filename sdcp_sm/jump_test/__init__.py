"""The nonparametric test for a jump, on arrays that are standardised and sorted by the state."""
