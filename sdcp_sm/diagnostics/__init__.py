"""Checks on a series and on a fit."""

from sdcp_sm.diagnostics.distance import adcf, plot_adcf

__all__ = ["adcf", "plot_adcf"]
