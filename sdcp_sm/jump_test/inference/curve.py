"""A nearest-neighbour floor on the bandwidth of the fitted curve, for sparse stretches."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from sdcp_sm.jump_test.minimums import MIN_SIDE
from sdcp_sm.numerics.arrays import Floats


def _reach(x: Floats, at: Floats, breaks: Floats) -> Floats:
    """Return the distance from each point to its `MIN_SIDE`-th nearest row in its own regime."""
    out = np.zeros(at.size)
    rows, points = ([0, *np.searchsorted(values, breaks), values.size] for values in (x, at))
    for (first, last), (start, stop) in zip(pairwise(rows), pairwise(points), strict=True):
        if count := min(MIN_SIDE, last - first):
            low, high, a = x[first : last - count + 1], x[first + count - 1 : last], at[start:stop]
            run = np.searchsorted(low + high, 2 * a) - np.array([[1], [0]])
            ends = a - low.take(run, mode="clip"), high.take(run, mode="clip") - a
            out[start:stop] = np.maximum(*ends).min(axis=0)
    return out


def with_enough_neighbours(
    fit: Callable[[Floats, float], Floats], x: Floats, at: Floats, bandwidth: float, breaks: Floats
) -> Floats:
    """Evaluate ``fit(points, bandwidth)`` at sorted points, wider wherever the states are sparse.

    A line through two or three rows swings wildly. So a point's bandwidth is at least 1.25 times
    the distance to its tenth neighbour. The fit is made at doubled bandwidths, and interpolated in
    the log of the bandwidth. Beyond the data the bandwidth is that at their end.
    """
    out = fit(at, bandwidth)
    needed = 1.25 * _reach(x, at.clip(x[0], x[-1]), breaks) / bandwidth
    level = np.log2(needed.clip(1, 2.0**30)) * (
        (at >= x[0] - bandwidth) & (at <= x[-1] + bandwidth)
    )
    mass = np.where(np.isfinite(out), np.maximum(1 - level, 0.0), 0.0)
    total = np.where(mass > 0, out, 0.0) * mass
    for step in np.unique(np.r_[np.floor(level[level >= 1]), np.ceil(level[level > 0])]):
        near = np.flatnonzero(np.abs(level - step) < 1)
        wider = fit(at[near], bandwidth * 2**step)
        share = np.where(np.isfinite(wider), 1 - np.abs(level[near] - step), 0.0)
        total[..., near] += share * np.where(share > 0, wider, 0.0)
        mass[..., near] += share
    return np.divide(total, mass, out=np.full(out.shape, np.nan), where=mass > 0)
