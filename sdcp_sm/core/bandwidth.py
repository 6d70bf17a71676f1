"""Bandwidth selectors. Bandwidths are in spreads of the state."""

from collections.abc import Callable

import numpy as np

from sdcp_sm.core.grid import splits_within, thin
from sdcp_sm.core.ordered import Ordered
from sdcp_sm.core.pilot import Pilot, make_bins
from sdcp_sm.core.smoothing import nadaraya_watson
from sdcp_sm.core.common import MIN_SIDE, Floats, Progress
from sdcp_sm.core.weights import Estimator, JumpWeights

# The widest bandwidth, over n**(-1/5). Beyond it, a kink too faint for the pilot spoils the size.
_WIDEST = 4.0
# The factor by which the pilot's curvature may raise the rate of false alarms.
_INFLATION = 1.25
_RUNG = 2 ** (1 / 8)
_CV_RANGE = (0.5, 4.0)


def narrowest(data: Ordered, interval: tuple[float, float]) -> float:
    """Return a bandwidth at which three quarters of the interval can be tested with room to spare."""
    x, splits = data.state, data.splits
    at = thin(splits_within(data, interval), 64)
    if not at.size:
        return 0.0
    rank, count = np.searchsorted(splits, at), MIN_SIDE * 3 // 2
    left = np.minimum(at - count, splits[(rank - 2).clip(min=0)] - 1).clip(min=0)
    right = np.maximum(at + count - 1, splits[(rank + 2).clip(max=splits.size - 1)])
    middle = data.midpoints(at)
    reach = np.maximum(middle - x[left], x[right.clip(max=x.size - 1)] - middle)
    return 1.05 * float(np.quantile(reach, 0.75))


def widest(data: Ordered, interval: tuple[float, float]) -> float:
    """Return the bandwidth for a mean that looks straight."""
    return max(_WIDEST * float(data.state.size**-0.2), narrowest(data, interval))


def bias_bound(
    data: Ordered, interval: tuple[float, float], pilot: Pilot, estimator: Estimator
) -> float:
    """Return the widest bandwidth at which the pilot's kinks would hardly raise the size.

    A bias of ``b`` standard errors multiplies the rate at which ``|z|`` passes 3 by about
    ``cosh(3 b) exp(-b**2 / 2)``. The mean of that factor over the grid is held to a limit.
    """
    bandwidth, floor = widest(data, interval), narrowest(data, interval)
    if not pilot.kinks.size:
        return bandwidth
    span = np.array([interval[0] - bandwidth, interval[1] + bandwidth])
    count = int(np.clip(4 * np.sqrt(data.state.size), 100, 4000))
    bins = make_bins(data, pilot.response, pilot.precision, span, count)
    counts = np.diff(bins.edges).astype(float)
    grid = data.midpoints(bins.edges[1:-1])
    grid = grid[(grid >= interval[0]) & (grid <= interval[1])]
    grid = grid[:: max(1, grid.size // 200)] if grid.size else np.array([np.mean(interval)])
    curve = pilot.curve(bins.state) * counts
    while bandwidth > floor:
        weights = JumpWeights(bins.state, grid, bandwidth, estimator, counts=counts)
        if not weights.usable.any():
            break
        bse = np.sqrt(weights.variance(counts**2 / bins.precision)[weights.usable])
        bias = np.abs(weights.jump(curve)[weights.usable]) / bse
        # At a kink the bias, in standard errors, goes as the bandwidth to the power 3/2.
        shrunk = np.minimum(bias * _RUNG ** (-1.5 * np.arange(5))[:, None], 3.0)
        passes = (np.cosh(3 * shrunk) * np.exp(-(shrunk**2) / 2)).mean(axis=1) <= _INFLATION
        if passes[0]:
            break
        bandwidth /= _RUNG ** (max(1, int(passes.argmax()) - 1) if passes.any() else 4)
    return max(bandwidth, floor)


def cv_score(x: Floats, y: Floats, bandwidth: float) -> float:
    """Return the leave-one-out error of Nadaraya-Watson. The mean predicts an isolated point."""
    fit, _ = nadaraya_watson(x, y, None, bandwidth)
    return float(np.mean((y - np.where(np.isnan(fit), y.mean(), fit)) ** 2))


def _minimise(score: Callable[[float], float], low: float, high: float, progress: Progress) -> float:
    """Search a geometric ladder, then a finer one around its best rung."""
    best = high
    for done, count in enumerate((11, 9)):
        ladder = np.geomspace(low, high, count)
        scores = np.empty(count)
        for i, bandwidth in enumerate(ladder):
            progress("cross-validation", (done + i / count) / 2)
            scores[i] = score(bandwidth)
        rung = int(np.flatnonzero(scores <= scores.min() * (1 + 1e-8) + 1e-16)[-1])
        best, low, high = ladder[rung], ladder[max(rung - 1, 0)], ladder[min(rung + 1, count - 1)]
    return float(best)


def cross_validated(data: Ordered, interval: tuple[float, float], progress: Progress) -> float:
    """Return the paper's ``b``, which minimises ``CV(b)``."""
    low, high = np.maximum(np.multiply(_CV_RANGE, data.state.size**-0.2), narrowest(data, interval))
    return _minimise(lambda b: cv_score(data.state, data.response, b), low, high, progress)


def cross_validated_variance(x: Floats, y: Floats, bandwidth: float, progress: Progress) -> float:
    """Return the paper's ``h``, which minimises ``CV(h)`` over ``h <= b``.

    The residuals are those at ``b``. Were they refitted at each ``h``, the smallest ``h`` would
    win by making them vanish.
    """
    squares = (y - nadaraya_watson(x, y, x, bandwidth)[0]) ** 2
    return _minimise(lambda h: cv_score(x, squares, h), bandwidth / 3, bandwidth, progress)
