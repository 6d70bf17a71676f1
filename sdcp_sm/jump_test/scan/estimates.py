"""Jumps and their standard errors along a grid."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from sdcp_sm.jump_test.scan.joint_null import JointNull
from sdcp_sm.numerics.arrays import Bools, Floats, Ints


@dataclass(frozen=True, kw_only=True)
class ScanEstimates:
    """Estimates along a grid. They are NaN where a point cannot be tested.

    `bias` is the most that a continuous mean could add to a jump, and `unit_bias` the same for a
    curvature of one. Both are zero unless the curvature is bounded. `window` has the two ends of
    each estimate's window, unless a break cuts it short. Where that is a short window, `length` is
    its number of states on a side and `placebo_dof` the degrees of freedom of its standard error;
    elsewhere they are 0 and NaN.
    """

    grid: Floats
    jump: Floats
    bse: Floats
    bias: Floats
    unit_bias: Floats
    sparse: Bools
    poles: Bools
    window: Floats
    length: Ints
    placebo_dof: Floats

    @cached_property
    def statistic(self) -> Floats:
        """``sign(jump) max(|jump| - bias, 0) / bse``."""
        excess = np.maximum(np.abs(self.jump) - self.bias, 0.0)
        return np.sign(self.jump) * excess / self.bse

    @property
    def testable(self) -> Bools:
        """Where there is a statistic."""
        return np.isfinite(self.statistic)

    @cached_property
    def ratios(self) -> Floats:
        """The absolute statistic, or zero where there is none."""
        return np.where(self.testable, np.abs(self.statistic), 0.0)

    @property
    def sup(self) -> float:
        """The largest ratio."""
        return float(self.ratios.max(initial=0.0))

    @cached_property
    def peak(self) -> float:
        """The grid point with the largest ratio."""
        return float(self.grid[np.nanargmax(np.abs(self.statistic))])

    def or_stronger(self, other: "ScanEstimates", null: JointNull, alpha: float) -> "ScanEstimates":
        """Take the `other` estimates where they lie on this grid and are stronger.

        Of two estimates, the stronger has the larger multiple of its own critical value.
        """
        if not other.grid.size:
            return self
        at = np.searchsorted(self.grid, other.grid).clip(max=self.grid.size - 1)
        own_strength = self.ratios[at] / null.critical_values(self.placebo_dof[at], alpha)
        other_strength = other.ratios / null.critical_values(other.placebo_dof, alpha)
        stronger = (other_strength > own_strength) | ~self.testable[at]
        wins = stronger & (self.grid[at] == other.grid)
        merged = {each.name: getattr(self, each.name).copy() for each in fields(self)}
        for name, values in merged.items():
            values[at[wins]] = getattr(other, name)[wins]
        return ScanEstimates(**merged)
