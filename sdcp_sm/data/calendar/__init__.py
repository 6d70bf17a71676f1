"""The one reader of dates, and the one calendar that counts and continues them."""
