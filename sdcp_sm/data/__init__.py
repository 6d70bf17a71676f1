"""The one path by which data enter: read, checked, put in time order and lagged."""
