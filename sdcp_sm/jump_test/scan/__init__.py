"""The scan statistic, and what plugins see of it."""
