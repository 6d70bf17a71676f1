"""The least usable bandwidth, and a rule of thumb, in spreads of the state."""

import numpy as np

from sdcp_sm.jump_test.covariance.error_model import Points
from sdcp_sm.jump_test.grid import splits_within
from sdcp_sm.jump_test.sample import SortedSample
from sdcp_sm.numerics.sorting import thin


def narrowest(points: Points, interval: tuple[float, float]) -> float:
    """Return a bandwidth at which three quarters of the interval can be tested with ease."""
    x, splits = points.state, points.splits
    at = thin(splits_within(points, interval), 64)
    if not at.size:
        return 0.0
    rank, count = np.searchsorted(splits, at), points.side * 3 // 2
    left = np.minimum(at - count, splits[(rank - 2).clip(min=0)] - 1).clip(min=0)
    right = np.maximum(at + count - 1, splits[(rank + 2).clip(max=splits.size - 1)])
    middle = points.midpoints(at)
    reach = np.sort(np.maximum(middle - x[left], x[right.clip(max=x.size - 1)] - middle))
    return 1.05 * float(np.interp(0.75 * (at.size - 1), np.arange(at.size), reach))


def rule_of_thumb(data: SortedSample) -> float:
    """Return ``2 n**-0.2``, a bandwidth for preliminary fits, or as much more as the data need."""
    points = Points(state=data.state, response=data.response).sharing_splits(data)
    return max(2 * data.state.size**-0.2, narrowest(points, (data.state[0], data.state[-1])))
