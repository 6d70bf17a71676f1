"""Bandwidth selection, and the pilot fit behind it."""
