"""Formulas in patsy's syntax, with lags that stay within an entity."""
