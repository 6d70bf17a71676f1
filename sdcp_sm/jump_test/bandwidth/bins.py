"""Difference-based local variance estimation, and the binned means that the pilot reads."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from sdcp_sm.jump_test import constants
from sdcp_sm.jump_test.covariance.error_model import Points
from sdcp_sm.jump_test.minimums import variance_span
from sdcp_sm.numerics.arrays import Floats, Ints


def winsorised(response: Floats) -> Floats:
    """Pull in the few values that lie far beyond all the others."""
    k = max(2, response.size // 1000)
    if response.size <= 2 * k:
        return response
    ordered = np.partition(response, k)
    low = ordered[k]
    ordered[k:].partition(-k - 1)
    high = ordered[-k - 1]
    margin = (high - low) / 4
    if margin <= 0 or (low - margin <= ordered[:k].min() and ordered[-k:].max() <= high + margin):
        return response
    return response.clip(low - margin, high + margin)


def _pseudo_residuals(points: Points, rows: slice) -> tuple[Floats, Floats]:
    """Return ``e_k**2`` and ``Var(e_k) / sigma**2``, both over ``a**2 + b**2 + 1``.

    Here ``e_k = a y_(k-1) + b y_(k+1) - y_k`` is a point's distance to the line through its two
    neighbours. A slope does not enter it, and a jump enters only two of them. Those across a
    known break count for nothing.
    """
    gaps, y = np.diff(points.state[rows]), points.response[rows]
    span = gaps[:-1] + gaps[1:]
    a = np.divide(gaps[1:], span, out=np.full(span.size, 0.5), where=span > 0)
    norm = 2 * (1 - a * (1 - a))
    squares = (a * (y[:-2] - y[2:]) + y[2:] - y[1:-1]) ** 2 / norm
    across = np.searchsorted(points.state, points.breaks) - rows.start - np.array([[1], [2]])
    across = across[(across >= 0) & (across < squares.size)]
    squares[across] = 0.0
    if points.variances is None and points.correlation is None:
        norm[:], norm[across] = 1.0, 0.0
        return squares, norm
    sd = np.ones(y.size) if points.variances is None else np.sqrt(points.variances[rows])
    left, own, right = a * sd[:-2], sd[1:-1], (1 - a) * sd[2:]
    variance = left**2 + own**2 + right**2
    if points.correlation is not None:
        near, far = (points.correlation.diagonal(rows, offset) for offset in (1, 2))
        variance += 2 * (left * right * far - own * (left * near[:-1] + right * near[1:]))
    variance[across] = 0.0
    return squares, variance / norm


def local_precision(points: Points) -> Floats:
    """Estimate one over each point's variance, by a moving average of squared pseudo-residuals.

    A long sample is averaged in short blocks first. No stretch counts as far more precise than the
    rest, since equal responses, as from rounding, would otherwise take all the weight.
    """
    n, width = points.state.size, variance_span(points.state.size)
    if n < 3:
        return np.ones(n)
    block = max(1, width // 100)
    step, parts = block * 1024, []
    for first in range(0, n - 2, step):
        both = np.array(_pseudo_residuals(points, slice(first, first + step + 2)))
        whole = both.shape[1] // block
        parts.append(both[:, : whole * block].reshape(2, whole, block).mean(axis=2))
    means, size = np.concatenate(parts, axis=1), width // block // 2 * 2 + 1
    squares, expected = uniform_filter1d(uniform_filter1d(means, size), size)
    local = squares / np.maximum(expected, 1e-9)
    floor = max(constants.LEAST_VARIANCE * local.mean(), 1e-12)
    counts = np.full(local.size, block)
    counts[0] += 1
    counts[-1] += n - 1 - block * local.size
    precision = np.repeat(1 / np.maximum(local, floor), counts)
    return precision if points.variances is None else precision / points.variances


@dataclass(frozen=True)
class Bins:
    """Precision-weighted means over the points between `edges`, and the means' covariance.

    With the user's weights, the means are weighted by those and by the local precision alone.
    `variance` is that of a single point in each bin. An uncorrelated `covariance` is a vector.
    """

    edges: Ints
    state: Floats
    response: Floats
    covariance: Floats
    variance: Floats


def bin_count(nobs: int) -> int:
    """Return the number of bins, from 64 to 200."""
    return int(np.clip(7 * nobs ** (1 / 3), 64, 200))


def make_bins(points: Points, precision: Floats, span: tuple[float, float]) -> Bins:
    """Average the points within `span` over bins that keep ties together, and end at any break."""
    count = bin_count(points.state.size)
    first, last = points.rows_within(*span)
    marks = first + np.arange(1, count, dtype=np.int64) * (last - first) // count
    splits = points.splits
    after_ties = splits[np.searchsorted(splits, marks).clip(max=splits.size - 1)]
    breaks = np.searchsorted(points.state, points.breaks)
    edges = np.unique(np.concatenate([[first, last], after_ties, breaks]).clip(first, last))
    weight, sizes = precision[first:last], np.diff(edges)
    if points.weights is not None and points.variances is not None:
        weight = weight * points.weights[first:last] * points.variances[first:last]
    total, states, responses = (
        np.add.reduceat(values, edges[:-1] - first)
        for values in (
            weight,
            weight * points.state[first:last],
            weight * points.response[first:last],
        )
    )
    variance: Floats = 1 / total
    covariance = variance
    if sizes.size and not (points.correlation is None and points.weights is None):
        loadings = weight / np.sqrt(precision[first:last]) / np.repeat(total, sizes)
        covariance = variance = np.add.reduceat(loadings**2, edges[:-1] - first)
        if points.correlation is not None:
            covariance = points.correlation.covariance(first, loadings, sizes)
    return Bins(edges, states / total, responses / total, covariance, sizes * variance)
