"""Predictions, forecasts and impulse responses."""
