"""Least-squares estimation of thresholds and coefficients."""
