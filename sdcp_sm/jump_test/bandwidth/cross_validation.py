"""Leave-one-out cross-validation of the paper's two bandwidths, in spreads of the state."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sdcp_sm.jump_test.bandwidth.bounds import narrowest
from sdcp_sm.jump_test.covariance.error_model import Points
from sdcp_sm.jump_test.sample import SortedSample
from sdcp_sm.numerics.arrays import Floats, Progress
from sdcp_sm.numerics.smoothing import nadaraya_watson


@dataclass(frozen=True)
class Ranges:
    """Where cross-validation looks: for ``b`` in units of ``n**-0.2``, and for ``h`` in ``b``."""

    bandwidth: tuple[float, float] = (0.5, 4.0)
    variance_bandwidth: tuple[float, float] = (1 / 3, 1.0)


# Below this range the test has little power, and above it takes curves for jumps.
PAPER_RANGES = Ranges(bandwidth=(1.15, 1.3), variance_bandwidth=(0.8, 1.0))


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
