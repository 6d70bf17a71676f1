"""Bounds on a bandwidth, and the paper's cross-validation, in spreads of the state."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sdcp_sm.jump_test.covariance.error_model import Points
from sdcp_sm.jump_test.grid import splits_within
from sdcp_sm.jump_test.sample import SortedSample
from sdcp_sm.numerics.arrays import Floats, Progress
from sdcp_sm.numerics.smoothing import nadaraya_watson
from sdcp_sm.numerics.sorting import thin


@dataclass(frozen=True)
class Ranges:
    """Where cross-validation looks: for ``b`` in units of ``n**-0.2``, and for ``h`` in ``b``."""

    bandwidth: tuple[float, float] = (0.5, 4.0)
    variance_bandwidth: tuple[float, float] = (1 / 3, 1.0)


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
    points = Points(state=data.state, response=data.response)
    return max(2 * data.state.size**-0.2, narrowest(points, (data.state[0], data.state[-1])))


def cv_score(x: Floats, y: Floats, bandwidth: float) -> float:
    """Return ``CV = mean((y_i - m_(-i)(x_i))**2)``, with ``m`` the Nadaraya-Watson estimator.

    The overall mean predicts an isolated point.
    """
    fit, _ = nadaraya_watson(x, y, None, bandwidth)
    return float(np.mean((y - np.where(np.isnan(fit), y.mean(), fit)) ** 2))


def _minimise(
    score: Callable[[float], float], low: float, high: float, progress: Progress
) -> float:
    """Search a ladder, close enough to tell local minima apart, then around its best rung."""
    best = high
    for done, count in enumerate((int(np.clip(np.ceil(30 * np.log(high / low)), 4, 33)), 7)):
        ladder = np.geomspace(low, high, count)
        scores = np.empty(count)
        for i, bandwidth in enumerate(ladder):
            progress("cross-validation", (done + i / count) / 2)
            scores[i] = score(bandwidth)
        rung = int(np.flatnonzero(scores <= scores.min() * (1 + 1e-8) + 1e-16)[-1])
        best, low, high = ladder[rung], ladder[max(rung - 1, 0)], ladder[min(rung + 1, count - 1)]
    return float(best)


def cross_validated(
    points: Points, interval: tuple[float, float], ranges: Ranges, progress: Progress
) -> float:
    """Return the paper's ``b``, which minimises ``CV(b)``."""
    x, y = points.state, points.response
    low, high = np.maximum(np.multiply(ranges.bandwidth, x.size**-0.2), narrowest(points, interval))
    return _minimise(lambda b: cv_score(x, y, b), low, high, progress)


def cross_validated_variance(
    data: SortedSample, bandwidth: float, ranges: Ranges, progress: Progress
) -> float:
    """Return the paper's ``h``, which minimises ``CV(h)`` over ``h <= b``.

    The residuals are those at ``b``. Were they refitted at each ``h``, the smallest ``h`` would
    win by making them vanish.
    """
    x, y = data.state, data.response
    low, high = np.multiply(ranges.variance_bandwidth, bandwidth)
    squares = (y - nadaraya_watson(x, y, x, bandwidth)[0]) ** 2
    return _minimise(lambda h: cv_score(x, squares, h), low, high, progress)
