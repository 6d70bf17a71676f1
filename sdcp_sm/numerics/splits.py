"""Two-phase linear regression: a least-squares line on each side of every split of a sample."""

import numpy as np

from sdcp_sm.numerics.arrays import Floats, Ints


class _GrowingLines:
    """Weighted lines through the first 1, 2, ... points, from centred running sums."""

    def __init__(self, x: Floats, y: Floats, weight: Floats) -> None:
        self._origin, x, y = (x[0], y[0]), x - x[0], y - y[0]
        wx, wy = weight * x, weight * y
        self._s, self._sx, self._sy = s, sx, sy = np.cumsum(weight), np.cumsum(wx), np.cumsum(wy)
        self._sxx = np.cumsum(wx * x) - sx * sx / s
        sxy = np.cumsum(wx * y) - sx * sy / s
        self._slope = np.divide(sxy, self._sxx, out=np.zeros(x.size), where=self._sxx > 0)
        self.ssr = np.cumsum(wy * y) - sy * sy / s - self._slope * sxy

    def at(self, counts: Ints, points: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Return some lines' values at `points`, their slopes, and the variances of the two."""
        s, slope = self._s[counts - 1], self._slope[counts - 1]
        inverse = 1 / np.maximum(self._sxx[counts - 1], 1e-100)
        distance = points - self._origin[0] - self._sx[counts - 1] / s
        value = self._origin[1] + self._sy[counts - 1] / s + slope * distance
        return value, slope, 1 / s + distance**2 * inverse, inverse


class TwoPhaseProfile:
    """A line through the points before each of the increasing `splits`, and one through the rest.

    `free` is each split's sum of squares, less the least, over ``sigma**2 = min SSR / (n - 4)``.
    """

    def __init__(self, x: Floats, y: Floats, weight: Floats, splits: Ints) -> None:
        first, last, self._x, self._splits = splits[0], splits[-1], x, splits
        self._left = _GrowingLines(x[:last], y[:last], weight[:last])
        self._right = _GrowingLines(*(values[: first - 1 : -1] for values in (x, y, weight)))
        ssr = self._left.ssr[splits - 1] + self._right.ssr[x.size - 1 - splits]
        self._variance = max(ssr.min() / max(x.size - 4, 1), 1e-6)
        self.free: Floats = (ssr - ssr.min()) / self._variance

    def joined(self, which: Ints) -> tuple[Floats, Floats]:
        """Return the same for lines that meet in the gap of some splits, and the bend's t**2.

        The bend is the change of slope between the two free lines.
        """
        x, splits = self._x, self._splits[which]
        middle = (x[splits - 1] + x[splits]) / 2
        left = np.array(self._left.at(splits, middle))
        right = np.array(self._right.at(x.size - splits, middle))
        (jump, bend), variances = np.abs(right - left)[:2], (left + right)[2:] * self._variance
        apart = np.maximum(jump - bend * (x[splits] - middle), 0.0)
        return self.free[which] + apart**2 / variances[0], bend**2 / variances[1]
