"""Two-phase linear regression: a least-squares line on each side of every split of a sample."""

from typing import NamedTuple

import numpy as np

from sdcp_sm.numerics.arrays import Floats, Ints


class _Lines(NamedTuple):
    """Each fit's sum of squares, its value at a point, its slope, and the variances of the two."""

    ssr: Floats
    value: Floats
    value_variance: Floats
    slope: Floats
    slope_variance: Floats


def _growing_lines(x: Floats, y: Floats, weight: Floats, counts: Ints, at: Floats) -> _Lines:
    """Fit a weighted line to the first `counts` points, and evaluate each `at` its own point."""
    origin, x, y, at = y[0], x - x[0], y - y[0], at - x[0]
    wx, wy = weight * x, weight * y
    s, sx, sy, sxx, sxy, syy = (
        np.cumsum(terms)[counts - 1] for terms in (weight, wx, wy, wx * x, wx * y, wy * y)
    )
    sxx, sxy, syy = sxx - sx * sx / s, sxy - sx * sy / s, syy - sy * sy / s
    slope = np.divide(sxy, sxx, out=np.zeros(s.size), where=sxx > 0)
    inverse, distance = 1 / np.maximum(sxx, 1e-100), at - sx / s
    value = origin + sy / s + slope * distance
    return _Lines(syy - slope * sxy, value, 1 / s + distance**2 * inverse, slope, inverse)


class TwoPhaseProfile(NamedTuple):
    """Sums of squares for each split, less the least, over ``sigma**2 = min SSR / (n - 4)``.

    `free` is that of two unrelated lines, and `joined` that of two which meet in the split's gap.
    `bend` is the squared t-ratio of the change of slope.
    """

    free: Floats
    joined: Floats
    bend: Floats


def two_phase_profile(x: Floats, y: Floats, weight: Floats, splits: Ints) -> TwoPhaseProfile:
    """Fit a line to the points before each of the increasing `splits`, and one to the rest."""
    first, last, middle = splits[0], splits[-1], (x[splits - 1] + x[splits]) / 2
    left = _growing_lines(x[:last], y[:last], weight[:last], splits, middle)
    x_back, y_back, weight_back = (values[: first - 1 : -1] for values in (x, y, weight))
    right = _growing_lines(x_back, y_back, weight_back, x.size - splits, middle)
    ssr, change = left.ssr + right.ssr, np.abs(right.slope - left.slope)
    variance = max(ssr.min() / max(x.size - 4, 1), 1e-6)
    apart = np.maximum(np.abs(right.value - left.value) - change * (x[splits] - middle), 0.0)
    free = (ssr - ssr.min()) / variance
    return TwoPhaseProfile(
        free=free,
        joined=free + apart**2 / (left.value_variance + right.value_variance) / variance,
        bend=change**2 / (left.slope_variance + right.slope_variance) / variance,
    )
