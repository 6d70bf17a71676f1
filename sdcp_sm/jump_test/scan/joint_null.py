"""The weighted Bonferroni bound that joins the kernel scan and the short windows.

The short windows have the share ``w = SHORT_WINDOW_SHARE`` of the level, spread evenly over the
``J`` gaps between distinct states. The kernel scan has what the gaps under test leave of it. The
test's p-value is the least of the p-values, each divided by its share.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from sdcp_sm.jump_test import constants
from sdcp_sm.numerics.arrays import Floats
from sdcp_sm.shared.null_distribution import NullDistribution, Simulated, pvalue, weighted


@dataclass(frozen=True)
class _ShortWindowNull:
    """Student's two-sided tail over a gap's `share` of the level, and no less than `floor`."""

    dof: float
    share: float
    floor: float

    def sf(self, x: float, /) -> float:
        tail = 2 * float(special.stdtr(self.dof, -x))
        return max(tail / self.share, self.floor)

    def isf(self, q: float, /) -> float:
        if q < self.floor:
            return np.inf
        return -float(special.stdtrit(self.dof, q * self.share / 2))


@dataclass(frozen=True)
class JointNull:
    """The null distributions of both kinds of ratio, with their shares of the level in them.

    A ratio's kind is told by its `placebo_dof`: that of a short window, or NaN for the kernel.
    """

    kernel: NullDistribution
    gap_share: float

    @classmethod
    def of(cls, kernel: NullDistribution, gaps: int, gaps_tested: int) -> "JointNull":
        """Share the level, given the gaps in all and those at which a short window may reject."""
        gap_share = constants.SHORT_WINDOW_SHARE / gaps
        return cls(weighted(kernel, 1 - gap_share * gaps_tested), gap_share)

    @property
    def simulated(self) -> bool:
        """Whether the kernel scan's null distribution rests on draws."""
        return isinstance(self.kernel, Simulated)

    def _of_kind(self, placebo_dof: float) -> NullDistribution:
        if np.isnan(placebo_dof):
            return self.kernel
        # Student's far tail is no more to be trusted than the bootstrap's.
        floor = self.kernel.sf(np.inf) if self.simulated else 0.0
        return _ShortWindowNull(placebo_dof, self.gap_share, floor)

    def critical_values(self, placebo_dof: Floats, alpha: float) -> Floats:
        """Return what each ratio must exceed for a p-value of at most `alpha`."""
        values = np.full(placebo_dof.size, self.kernel.isf(alpha))
        for j in np.flatnonzero(~np.isnan(placebo_dof)):
            values[j] = self._of_kind(placebo_dof[j]).isf(alpha)
        return values

    def pvalues(self, ratios: Floats, placebo_dof: Floats) -> Floats:
        """Return each ratio's p-value, adjusted for the whole search."""
        pairs = zip(ratios.tolist(), placebo_dof.tolist(), strict=True)
        return np.array([pvalue(self._of_kind(dof), ratio) for ratio, dof in pairs])
