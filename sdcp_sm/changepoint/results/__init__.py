"""The results of the state-domain change-point test, with a module for each group of methods."""

from sdcp_sm.changepoint.results.change_points import ChangePointResults

__all__ = ["ChangePointResults"]
