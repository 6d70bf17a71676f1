"""Weighted least-squares lines on every run of 1, 2, 4, ... neighbouring points."""

from dataclasses import dataclass

import numpy as np

from sdcp_sm.numerics.arrays import Floats


@dataclass(frozen=True)
class MovingLines:
    """The total weight, means and centred cross-products of each run of `length` points."""

    length: int
    weight: Floats
    x: Floats
    y: Floats
    xx: Floats
    xy: Floats
    yy: Floats

    @classmethod
    def of(cls, x: Floats, y: Floats, weight: Floats) -> "MovingLines":
        """Start from runs of one point."""
        zero = np.zeros(x.size)
        return cls(1, weight, x, y, xx=zero, xy=zero, yy=zero)

    def doubled(self) -> "MovingLines":
        """Join each run to the next, by Chan's pairwise update, which loses no digits."""
        a, b = slice(-self.length), slice(self.length, None)
        weight = self.weight[a] + self.weight[b]
        share, dx, dy = self.weight[b] / weight, self.x[b] - self.x[a], self.y[b] - self.y[a]
        harmonic = self.weight[a] * share
        return MovingLines(
            length=2 * self.length,
            weight=weight,
            x=self.x[a] + share * dx,
            y=self.y[a] + share * dy,
            xx=self.xx[a] + self.xx[b] + harmonic * dx * dx,
            xy=self.xy[a] + self.xy[b] + harmonic * dx * dy,
            yy=self.yy[a] + self.yy[b] + harmonic * dy * dy,
        )
