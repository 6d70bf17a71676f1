"""Numerical routines: arrays in, arrays out, in standardised units."""
