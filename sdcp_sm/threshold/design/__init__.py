"""The specification of a threshold model, and its design matrix."""
