"""Seasons, as sets of regressors: their terms, the calendar, and the choice among them."""
