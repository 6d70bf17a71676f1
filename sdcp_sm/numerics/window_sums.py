"""Sums of powers over a sliding window, in time linear in the number of observations.

Powers are taken about an anchor less than a bandwidth from the window's centre, and a window is
built by addition alone: what has yet to leave, what its neighbours share, and what has entered.
So a far outlier costs no digits in a window that does not hold it.
"""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from sdcp_sm.numerics.arrays import Floats, Ints

_CHUNK = 4096
_TILE = 1024
# Running totals below this can be subtracted without harm, so a short sample needs one anchor.
_MILD = 2e5


def split_sums(sums: Floats, orders: tuple[int, int]) -> tuple[Floats, Floats]:
    """Return views of the plain sums by power, and of the others by power and column of values."""
    return sums[: orders[0]], sums[orders[0] :].reshape(orders[1], -1, *sums.shape[1:])


def move_anchor(sums: Floats, offset: Floats, orders: tuple[int, int]) -> None:
    """Turn sums of ``t**k`` into sums of ``(t + offset)**k``, in place."""
    for group in split_sums(sums, orders):
        for lowest in range(len(group) - 1, 0, -1):
            group[-lowest:] += offset * group[-lowest - 1 : -1]


def power_terms(t: Floats, values: Floats, orders: tuple[int, int]) -> Floats:
    """Stack ``t**k`` and then ``values * t**k``, with as many powers of each as `orders` says."""
    plain, weighted = orders
    columns = values if values.ndim > t.ndim else values[None]
    out = np.empty((plain + weighted * len(columns), *t.shape))
    out[0] = 1.0
    for power in range(1, plain):
        np.multiply(out[power - 1], t, out=out[power])
    np.multiply(out[:weighted, None], columns, out=out[plain:].reshape(weighted, *columns.shape))
    return out


class _Powers:
    """The rows ``t**k`` and ``values * t**k`` for stretches of a sorted sample."""

    def __init__(self, x: Floats, values: Floats, bandwidth: float, orders: tuple[int, int]):
        self.x, self.values, self.bandwidth, self.orders = x, values, bandwidth, orders
        self._tiles: Floats | None = None

    def terms(self, x: Floats, values: Floats, anchor: float | Floats) -> Floats:
        return power_terms((x - anchor) / self.bandwidth, values, self.orders)

    def tiles(self) -> Floats:
        """Return the sums over consecutive tiles, each about its own first state."""
        if self._tiles is None:
            whole = self.x.size // _TILE * _TILE
            x = self.x[:whole].reshape(-1, _TILE)
            values = self.values[:, :whole].reshape(len(self.values), -1, _TILE)
            parts = []
            for i in range(0, len(x), 8):
                anchor = x[i : i + 8, :1]
                # A tile wider than a window is never used; the cap only keeps it finite.
                near = np.minimum(x[i : i + 8], anchor + 4 * self.bandwidth)
                parts.append(self.terms(near, values[:, i : i + 8], anchor).sum(axis=2))
            self._tiles = np.concatenate(parts, axis=1)
        return self._tiles

    def total(self, start: int, stop: int, anchor: float) -> Floats:
        if stop - start < 8 * _TILE:
            return self.terms(self.x[start:stop], self.values[:, start:stop], anchor).sum(axis=1)
        first, last = -(-start // _TILE), stop // _TILE
        tiles = self.tiles()[:, first:last].copy()
        offset = (self.x[first * _TILE : last * _TILE : _TILE] - anchor) / self.bandwidth
        move_anchor(tiles, offset, self.orders)
        ends = self.total(start, first * _TILE, anchor) + self.total(last * _TILE, stop, anchor)
        return tiles.sum(axis=1) + ends

    def running(self, start: int, stop: int, anchor: float, step: int) -> Floats:
        """Return the sums of the first (or last) 0, 1, 2, ... terms of a stretch."""
        terms = self.terms(
            self.x[start:stop][::step], self.values[:, start:stop][:, ::step], anchor
        )
        out = np.zeros((len(terms), stop - start + 1))
        np.cumsum(terms, axis=1, out=out[:, 1:])
        return out


def window_sums(
    x: Floats, values: Floats, at: Floats, bandwidth: float, orders: tuple[int, int]
) -> Iterator[tuple[slice, Floats, Floats]]:
    """Yield, for slices of `at`, the sums of ``u**k`` and ``values * u**k`` over ``|u| <= 1``.

    Here ``u = (x - at) / bandwidth``, both `x` and `at` are sorted, and `orders` gives the
    number of powers in each of the two sets. `values` may have a row for each of several variables.
    """
    columns = np.atleast_2d(values)
    powers = _Powers(x, columns, bandwidth, orders)

    def split(sums: Floats) -> tuple[Floats, Floats]:
        plain, products = split_sums(sums, orders)
        return plain, products if values.ndim > 1 else products[:, 0]

    if 0 < x.size <= _CHUNK and max(-x[0], x[-1]) < 100 * bandwidth and orders[0] <= 3:
        totals = powers.running(0, x.size, 0.0, 1)
        if np.abs(totals).max() < _MILD:
            sums = totals.take(np.searchsorted(x, at + bandwidth, "right"), axis=1)
            sums -= totals.take(np.searchsorted(x, at - bandwidth), axis=1)
            move_anchor(sums, -at / bandwidth, orders)
            yield slice(0, at.size), *split(sums)
            return
    for begin in range(0, at.size, _CHUNK):
        points = at[begin : begin + _CHUNK]
        starts = _search(x, points - bandwidth, "left")
        stops = _search(x, points + bandwidth, "right")
        sums = np.empty((orders[0] + orders[1] * len(columns), points.size))
        anchors = np.empty(points.size)
        a = 0
        while a < points.size:
            b = int(np.searchsorted(points, points[a] + 1.5 * bandwidth, "right"))
            anchors[a:b] = anchor = (points[a] + points[b - 1]) / 2
            low, high = starts[b - 1], stops[a]
            leaving = powers.running(starts[a], low, anchor, -1)
            entering = powers.running(high, stops[b - 1], anchor, 1)
            entering += powers.total(low, high, anchor)[:, None]
            np.add(
                leaving.take(low - starts[a:b], axis=1),
                entering.take(stops[a:b] - high, axis=1),
                out=sums[:, a:b],
            )
            a = b
        move_anchor(sums, (anchors - points) / bandwidth, orders)
        yield slice(begin, begin + points.size), *split(sums)


def _search(x: Floats, keys: Floats, side: Literal["left", "right"]) -> Ints:
    """Search sorted keys within the stretch that they span, which stays in the cache."""
    first, last = np.searchsorted(x, keys[[0, -1]], side)
    return np.asarray(first + np.searchsorted(x[first:last], keys, side))
