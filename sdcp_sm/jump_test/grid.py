"""Where to look: the interval, and the grid of candidate change points in it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdcp_sm.jump_test import constants
from sdcp_sm.jump_test.sample import SortedSample, StandardisedSample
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


def _rows_of_first_units(labels: NDArray[Any]) -> int:
    """Count the leading rows that hold only `TAIL_UNITS` different labels."""
    first_rows = np.sort(np.unique(labels, return_index=True)[1])
    enough = first_rows.size > constants.TAIL_UNITS
    return int(first_rows[constants.TAIL_UNITS]) if enough else labels.size


def default_trim(data: StandardisedSample) -> float:
    """Return the share of the states that leaves units enough for a test in each tail.

    The units are the clusters, and otherwise the rows, of which equal ones count once.
    """
    nobs = data.state.size
    least, most = constants.TRIM_RANGE
    for share in (least, most):
        count = int(share * nobs) + 1
        needed = 0
        for rows in (slice(count), slice(None, -count - 1, -1)):
            units = [groups[rows] for groups in data.clusterings]
            units = units or [data.state[rows] + 1j * data.response[rows]]
            needed = max(needed, *map(_rows_of_first_units, units))
        if needed < count:
            return max(needed / nobs, least)
    return most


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
