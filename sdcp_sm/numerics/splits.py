"""Two-phase linear regression: a least-squares line on each side of every split of a sample."""

import numpy as np

from sdcp_sm.numerics.arrays import Floats, Ints

_BLOCK = 256


def _variance(ssr: float, nobs: int) -> float:
    return max(ssr / max(nobs - 4, 1), 1e-6)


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
    Points that stand for others bring the `hidden` sum of squares, and number, of those.
    """

    def __init__(
        self, x: Floats, y: Floats, weight: Floats, splits: Ints, hidden: tuple[float, int] = (0, 0)
    ) -> None:
        first, last, self._x, self._splits = splits[0], splits[-1], x, splits
        self._left = _GrowingLines(x[:last], y[:last], weight[:last])
        self._right = _GrowingLines(*(values[: first - 1 : -1] for values in (x, y, weight)))
        ssr = self._left.ssr[splits - 1] + self._right.ssr[x.size - 1 - splits]
        self._variance = _variance(ssr.min() + hidden[0], x.size + hidden[1])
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


def _lines(sums: Floats) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Return the means of x and y, the variance of x, the slope and the SSR, from six sums."""
    s, sx, sy, sxx, sxy, syy = sums
    x, y = sx / s, sy / s
    sxx, sxy = sxx - sx * x, sxy - sx * y
    slope = np.divide(sxy, sxx, out=np.zeros(s.shape), where=sxx > 0)
    return x, y, sxx.clip(min=0) / s, slope, syy - sy * y - slope * sxy


class ScreenedSplits:
    """Branch and bound over the splits of a long sample, by blocks of points.

    A split inside a block leaves at least the sum of squares of the blocks before it, plus that of
    the blocks after it. So blocks that are far from the best split need never be opened.
    """

    def __init__(self, x: Floats, y: Floats, weight: Floats, splits: Ints) -> None:
        self._points, self._splits = (x, y, weight), splits
        self._edges = np.append(np.arange(0, x.size, _BLOCK), x.size)
        self._origin = x[x.size // 2], y[x.size // 2]
        step = 64 * _BLOCK
        sums = np.hstack([self._sums(slice(j, j + step)) for j in range(0, x.size, step)])
        #: The sums over the blocks before each inner edge, and over those after it.
        self._before = np.cumsum(sums[:, :-1], axis=1)
        self._after = np.cumsum(sums[:, :0:-1], axis=1)[:, ::-1]
        left, right = _lines(self._before)[4], _lines(self._after)[4]
        inner = self._edges[1:-1]
        allowed = splits.take(np.searchsorted(splits, inner), mode="clip") == inner
        least = (left + right)[allowed].min(initial=np.inf)
        #: For each block, no more than the `free` of any split from its start to its end.
        self._bounds = np.zeros(inner.size + 1)
        if np.isfinite(least):
            lowest = np.append(0.0, left) + np.append(right, 0.0) - 1e-12 * sums[5].sum()
            self._bounds = (lowest - least) / _variance(least, x.size)

    def _sums(self, rows: slice) -> Floats:
        x, y, weight = (values[rows] for values in self._points)
        x, y, starts = x - self._origin[0], y - self._origin[1], np.arange(0, x.size, _BLOCK)
        wx, wy = weight * x, weight * y
        terms = weight, wx, wy, wx * x, wx * y, wy * y
        return np.array([np.add.reduceat(each, starts) for each in terms])

    def _two_points(self, sums: Floats) -> tuple[Floats, float]:
        """Return two points with the same line, weight and spread as a run, and the run's SSR."""
        x, y, variance, slope, ssr = _lines(sums[:, None])
        offsets = np.sqrt(variance) * np.array([-1.0, 1.0])
        x, y = self._origin[0] + x + offsets, self._origin[1] + y + slope * offsets
        return np.array([x, y, np.full(2, sums[0] / 2)]), float(ssr[0])

    def profile(self, limit: float) -> tuple[Ints, TwoPhaseProfile]:
        """Return a run of splits that has all whose `free` is under `limit`, and its profile."""
        edges, splits, size = self._edges, self._splits, self._edges[-1]
        held = (self._bounds < limit) & (edges[1:] >= splits[0]) & (edges[:-1] <= splits[-1])
        first, last = np.flatnonzero(held)[[0, -1]]
        splits = splits[
            splits.searchsorted(edges[first]) : splits.searchsorted(edges[last + 1] + 1)
        ]
        # One more block on each side keeps the real neighbours of every split.
        first, last = max(first - 1, 0), min(last + 2, edges.size - 1)
        start, stop, none = edges[first], edges[last], (np.empty((3, 0)), 0.0)
        before, left = self._two_points(self._before[:, first - 1]) if start else none
        after, right = self._two_points(self._after[:, last - 1]) if stop < size else none
        x, y, weight = (
            np.concatenate([before[j], values[start:stop], after[j]])
            for j, values in enumerate(self._points)
        )
        shifted = splits + (before.shape[1] - start)
        return splits, TwoPhaseProfile(x, y, weight, shifted, (left + right, int(size - x.size)))
