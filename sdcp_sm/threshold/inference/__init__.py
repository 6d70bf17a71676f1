"""Covariances, likelihood-ratio intervals and bootstrap tests."""
