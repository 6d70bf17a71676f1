"""Where to look: the interval, and the grid of candidate change points in it."""

import numpy as np

from sdcp_sm.jump_test import constants
from sdcp_sm.jump_test.sample import SortedSample
from sdcp_sm.numerics.arrays import Floats, Ints
from sdcp_sm.numerics.sorting import thin

_FEWEST, _MOST = 128, 1000
_PER_BANDWIDTH = 16


def splits_within(data: SortedSample, interval: tuple[float, float]) -> Ints:
    """Return the splits whose midpoints lie in the interval."""
    first, last = data.rows_within(*interval)
    splits = data.splits[
        np.searchsorted(data.splits, first) : np.searchsorted(data.splits, last, "right")
    ]
    if splits.size and data.midpoints(splits[:1])[0] < interval[0] - 1e-9:
        splits = splits[1:]
    if splits.size and data.midpoints(splits[-1:])[0] > interval[1] + 1e-9:
        splits = splits[:-1]
    return splits


def midpoint_grid(data: SortedSample, interval: tuple[float, float], count: int) -> Floats:
    """Return at most `count` midpoints between neighbouring distinct states in the interval."""
    splits = thin(splits_within(data, interval), count)
    return data.midpoints(splits).clip(*interval)


def default_count(interval: tuple[float, float], bandwidth: float) -> int:
    """Return enough grid points that a jump between two of them loses little of its signal."""
    return int(np.clip(_PER_BANDWIDTH * (interval[1] - interval[0]) / bandwidth, _FEWEST, _MOST))


def default_trim(nobs: int) -> float:
    """Return the share of the states that leaves rows enough for a test in each tail."""
    return float(np.clip(constants.TAIL_ROWS / nobs, *constants.TRIM_RANGE))


def default_interval(data: SortedSample, trim: float) -> tuple[float, float]:
    """Return the quantiles `trim` and ``1 - trim``; of the distinct states, if one fills most."""
    low, high = _quantiles(data.state, trim)
    if splits_within(data, (low, high)).size < 3:
        low, high = _quantiles(data.state[np.append(0, data.splits)], trim)
    return low, high


def _quantiles(ordered: Floats, trim: float) -> tuple[float, float]:
    position = trim * (ordered.size - 1)
    below, share = int(position), position % 1
    low = ordered[below] + share * (ordered[below + 1] - ordered[below])
    high = ordered[-1 - below] + share * (ordered[-2 - below] - ordered[-1 - below])
    return float(low), float(high)
