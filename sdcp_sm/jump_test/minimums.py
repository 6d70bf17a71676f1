"""What counts as too little data, or as no noise, throughout the test."""

#: Observations that a candidate change point needs on each side.
MIN_SIDE = 10

#: A standard error below this, in units of the response's spread, is rounding error.
NOISE_FLOOR = 1e-8

#: The fewest observations that can be tested.
FEWEST_ROWS = 30


def variance_span(nobs: int) -> int:
    """Return how many neighbouring observations a local variance is averaged over."""
    return int(2 * nobs**0.5 + 11) // 2 * 2 + 1
