"""Numeric columns and labels, from arrays and from any library's frames."""
