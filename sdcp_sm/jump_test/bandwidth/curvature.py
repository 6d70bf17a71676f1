"""Bias-aware inference: the worst-case bias under a curvature bound, and its optimal bandwidth."""

import numpy as np

from sdcp_sm.jump_test.bandwidth.bins import local_precision
from sdcp_sm.jump_test.bandwidth.bounds import narrowest
from sdcp_sm.jump_test.covariance.error_model import Points
from sdcp_sm.jump_test.estimator.weights import Estimator, JumpWeights
from sdcp_sm.numerics.arrays import Floats

# In spreads. A window that reached a wild outlier would leave the other states no digits.
_WIDEST = 100.0


def _absolute_area(distances: Floats, weights: Floats) -> float:
    """Return ``int_0^inf |g(s)| ds`` for ``g(s) = sum_i weights_i max(distances_i - s, 0)``.

    The distances increase, and ``g`` is linear between them.
    """
    gaps = np.diff(distances, prepend=0.0)
    beyond = np.cumsum(weights[::-1])[::-1]
    g = np.append(np.cumsum((beyond * gaps)[::-1])[::-1], 0.0)
    start, end = np.abs(g[:-1]), np.abs(g[1:])
    crossing = np.divide(
        2 * start * end, start + end, out=np.zeros(gaps.size), where=g[:-1] * g[1:] < 0
    )
    return float(gaps @ (start + end - crossing) / 2)


def window_bias(offsets: Floats, weights: Floats) -> float:
    """Return :func:`worst_bias` for one window, whose states lie at increasing `offsets`."""
    middle = np.searchsorted(offsets, 0.0)
    left = _absolute_area(-offsets[:middle][::-1], weights[:middle][::-1])
    return left + _absolute_area(offsets[middle:], weights[middle:])


def worst_bias(state: Floats, weights: JumpWeights) -> Floats:
    """Return the largest ``|sum_i w_i(x) mu(x_i)|`` over all ``mu`` with ``|mu''| <= 1``.

    Local-linear weights remove a line on each side, so by Taylor's theorem a side's bias is
    ``int mu''(s) g(s) ds``. That is largest where ``mu''`` has the sign of ``g``.
    """
    out = np.zeros(weights.grid.size)
    for point in np.flatnonzero(weights.usable).tolist():
        rows, w = weights.at(point)
        out[point] = window_bias(state[rows] - weights.grid[point], w)
    return out


def _working_variance(points: Points, sd: Floats, rows: slice, weights: Floats) -> float:
    loadings = weights * sd[rows]
    if points.correlation is None:
        return float(loadings @ loadings)
    return float(
        points.correlation.covariance(rows.start, loadings, np.array([loadings.size]))[0, 0]
    )


def honest_bandwidth(
    points: Points, interval: tuple[float, float], estimator: Estimator, curvature: float
) -> float:
    """Return the bandwidth that minimises the worst mean squared error, over the interval.

    The worst bias ``B`` grows as ``h**2`` and the variance ``V`` falls as ``1 / h``, so
    ``B**2 + V`` is least where ``V = 4 B**2``. The noise comes from differences between neighbours,
    and no fit of the mean enters.
    """
    x, sd = points.state, local_precision(points) ** -0.5
    first, last = points.rows_within(*interval)
    ranks = np.linspace(first, last - 1, 9).round().astype(int).clip(0, x.size - 1)
    grid = np.unique(x[ranks].clip(*interval))
    low, high = narrowest(points, (x[0], x[-1])), min(float(x[-1] - x[0]), _WIDEST)
    low = max(narrowest(points, interval) or low, 1e-9)
    bandwidth = max(min(1.0, high), low)
    for _ in range(6):
        weights = JumpWeights(x, grid, bandwidth, estimator, row_weights=points.weights)
        usable = np.flatnonzero(weights.usable).tolist()
        variance = sum(_working_variance(points, sd, *weights.at(point)) for point in usable)
        squared_bias = float(np.sum((curvature * worst_bias(x, weights)) ** 2))
        factor = (variance / (4 * squared_bias)) ** 0.2 if squared_bias > 0 else np.inf
        before, bandwidth = bandwidth, max(min(factor * bandwidth, high), low)
        if abs(bandwidth / before - 1) < 0.01:
            break
    return float(bandwidth)
