"""One-sided kernel estimators of a jump."""
