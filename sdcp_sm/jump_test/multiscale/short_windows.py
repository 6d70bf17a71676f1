"""Nearest-neighbour estimates of a jump, at every gap between two distinct states."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sdcp_sm.jump_test import constants
from sdcp_sm.jump_test.minimums import NOISE_FLOOR
from sdcp_sm.numerics.arrays import Bools, Floats, Ints
from sdcp_sm.numerics.moving_lines import MovingLines
from sdcp_sm.numerics.sorting import median

#: The median of the absolute value of a standard normal.
NORMAL_MAD = 0.6745


@dataclass(frozen=True)
class StateMeans:
    """The mean response at each distinct state, its precision, and any weight `given` to it."""

    state: Floats
    response: Floats
    weight: Floats
    given: Floats | None = None


def _nearest(usable: Ints, places: Ints, count: int) -> Ints:
    """Return the run of `count` of the `usable` places that is centred on each place."""
    first = np.minimum(np.maximum(usable.searchsorted(places) - count // 2, 0), usable.size - count)
    return usable[first[:, None] + np.arange(count)]


class ShortWindow:
    """Fits of one `degree` to the `length` states on each side of every gap that has so many.

    Place ``p`` is the gap below state ``p + length``. `size` is the least jump anywhere in the gap,
    so two lines that cross there have none. `unit` is its standard error at unit variance, and
    `own` that at the variance of the window's own residuals.
    """

    def __init__(self, x: Floats, lines: MovingLines, degree: int) -> None:
        self.length = k = lines.length
        self.degree = degree
        a = slice(-k)
        b = slice(k, None)
        self._distance = lines.x[b] - lines.x[a]
        jump = lines.y[b] - lines.y[a]
        unit = 1 / lines.weight[a] + 1 / lines.weight[b]
        ssr = lines.yy
        bend = np.zeros(1)
        if degree:
            left, right = x[k - 1 : x.size - k], x[k : x.size - k + 1]
            middle, slope = (left + right) / 2, lines.xy / lines.xx
            before, after = middle - lines.x[a], middle - lines.x[b]
            jump += slope[b] * after - slope[a] * before
            unit += before**2 / lines.xx[a] + after**2 / lines.xx[b]
            ssr = np.maximum(ssr - slope * lines.xy, 0.0)
            bend = np.abs(slope[b] - slope[a]) * (right - middle)
        self.jump, self.unit = jump, np.sqrt(unit)
        self.own = self.unit * np.sqrt((ssr[a] + ssr[b]) / (2 * (k - degree - 1))) + NOISE_FLOOR
        self.size = np.maximum(np.abs(jump) - bend, 0.0)

    def clear_of(self, splits: Ints) -> Bools:
        """Tell which places have none of the `splits` inside their window."""
        clear = np.ones(self.jump.size, dtype=bool)
        for split in splits.tolist():
            clear[max(split - 2 * self.length + 1, 0) : split] = False
        return clear

    @cached_property
    def _noise(self) -> Floats:
        return self.own / self.unit

    def _local_noise(self, places: Ints, usable: Ints) -> Floats:
        """Return the lower tercile of the residual sd at the `usable` places next to each place."""
        count = min(4 * self.length, usable.size)
        near = self._noise[_nearest(usable, places, count)]
        near.sort()
        return near[:, count // 3]

    def placebo_error(self, places: Ints, clear: Bools) -> tuple[Floats, float]:
        """Return the root mean square of the estimate at the `clear` places around each place.

        Each side is winsorised by itself, since the variance may differ between them. Where the
        noise close to a place is clearly above that of the rest, the error grows in proportion.
        A difference of constants grows with a slope, so its error grows with an unusual distance
        between its two sides. Estimates ``2 length / 3`` apart are nearly uncorrelated, which gives
        the degrees of freedom.
        """
        usable = clear.nonzero()[0]
        half = min(constants.PLACEBO_REACH * self.length, usable.size // 2)
        if 2 * half < self.length:
            return np.full(places.size, 1e100), 1.0
        near = _nearest(usable, places, 2 * half)
        values = np.abs(self.jump[near] / self.unit[near]).reshape(-1, 2, half)
        values.sort()
        # A response with few values has a median of zero, which must not cut all the rest away.
        typical, high = values[..., half // 2], values[..., 9 * half // 10]
        cap = np.maximum(constants.CLEAR * typical / NORMAL_MAD, high)
        squares = np.minimum(values, cap[..., None]) ** 2
        error = np.sqrt(squares.sum(axis=(1, 2)) / (2 * half)) * self.unit[places]
        error *= np.maximum(self._local_noise(places, usable) / median(self._noise[near]), 1.0)
        if not self.degree:
            error *= np.maximum(self._distance[places] / self._distance[near].mean(axis=1), 1)
        return error, 3 * half / self.length

    def loadings(self, means: StateMeans, place: int) -> Floats:
        """Return the weights of the window's ``2 length`` means in the jump at one place."""
        x, weight = (
            values[place : place + 2 * self.length].reshape(2, -1)
            for values in (means.state, means.weight)
        )
        loadings = weight / weight.sum(axis=1, keepdims=True)
        if self.degree:
            centre = (loadings * x).sum(axis=1, keepdims=True)
            slope = weight * (x - centre) / (weight * (x - centre) ** 2).sum(axis=1, keepdims=True)
            loadings = loadings + ((x[0, -1] + x[1, 0]) / 2 - centre) * slope
        return np.append(-loadings[0], loadings[1])


def ladder(means: StateMeans) -> Iterator[ShortWindow]:
    """Yield the windows from the narrowest up, each length's line before its constant."""
    lines = MovingLines.of(means.state, means.response, means.weight).doubled()
    while lines.length < constants.WINDOW_LENGTHS[-1] and 8 * lines.length <= means.state.size:
        lines = lines.doubled()
        yield ShortWindow(means.state, lines, 1)
        yield ShortWindow(means.state, lines, 0)
