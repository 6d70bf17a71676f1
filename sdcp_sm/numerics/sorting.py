"""Evenly spaced selections among the positions of a sorted sample."""

import numpy as np

from sdcp_sm.numerics.arrays import Ints


def spaced(size: int, count: int) -> Ints:
    """Return at most `count` evenly spaced positions among `size`, the two ends among them."""
    return np.linspace(0, size - 1, min(count, size)).round().astype(int)


def thin(splits: Ints, count: int) -> Ints:
    """Keep at most `count` splits, evenly by rank."""
    if splits.size <= count:
        return splits
    marks, rows = 2 * np.arange(count, dtype=np.int64) + 1, splits[-1] - splits[0] + 1
    if splits.size < 0.99 * rows:
        return splits[marks * splits.size // (2 * count)]
    # Counted by rows, the choice does not shift when rounding makes or breaks a chance tie.
    return np.unique(splits[np.searchsorted(splits, splits[0] + marks * rows // (2 * count))])
