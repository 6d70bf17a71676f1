"""The summary and the plots of a change-point fit."""
