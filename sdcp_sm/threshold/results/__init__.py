"""The members that the threshold models' results share, each declared once."""
