"""Dates, periods and the order of a panel's rows."""
