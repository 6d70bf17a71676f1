"""The weighted Bonferroni bound that joins the kernel scan and the short windows."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from .short_windows import PlainJump


@dataclass
class Estimate:
    place: float
    jump: float
    ratio: float
    critical_value: float
    pvalue: float

    @property
    def multiple(self):
        return self.ratio / self.critical_value


@dataclass
class Decision:
    """The null draws, the kernel scan's share of the level, and the plain jumps by place."""

    draws: np.ndarray
    share: float
    points: int
    plain: dict[float, PlainJump]
    alpha: float

    def kernel_pvalue(self, ratio):
        return min((1 + np.sum(self.draws >= ratio) / self.share) / (self.draws.size + 1), 1)

    def kernel_estimate(self, place, jump, ratio):
        allowed = int((self.alpha * (self.draws.size + 1) - 1) * self.share)
        critical_value = np.sort(self.draws)[-1 - allowed]
        return Estimate(place, jump, ratio, critical_value, self.kernel_pvalue(ratio))

    def short_estimate(self, place):
        plain = self.plain[place]
        ratio = abs(plain.jump) / plain.error
        critical_value = stats.t.isf(self.alpha * 0.1 / self.points / 2, plain.freedom)
        pvalue = self.points / 0.1 * 2 * stats.t.sf(ratio, plain.freedom)
        pvalue = max(pvalue, 1 / (self.draws.size + 1))
        return Estimate(place, plain.jump, ratio, critical_value, pvalue)

    def reported(self, scanned):
        """Return the estimate at each place: the kernel's or, if clearer, the short window's."""
        estimates = []
        for place, jump, ratio in zip(scanned.places, scanned.jumps, scanned.ratios, strict=True):
            rivals = [self.kernel_estimate(place, jump, ratio)]
            if place in self.plain:
                rivals.append(self.short_estimate(place))
            estimates.append(max(rivals, key=lambda estimate: estimate.multiple))
        return estimates

    def passes(self, estimate):
        return estimate.pvalue <= self.alpha
