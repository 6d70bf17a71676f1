"""The summary and the plots of a threshold fit."""
