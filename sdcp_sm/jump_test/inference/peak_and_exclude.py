"""Cui, Yang and Zhou's peak-and-exclude search for several change points."""

import numpy as np

from sdcp_sm.jump_test.bandwidth.location import locate_all, points_of
from sdcp_sm.jump_test.inference.jumps import JumpEstimates
from sdcp_sm.jump_test.inference.search import Search
from sdcp_sm.jump_test.scan.scanner import ScanEstimates
from sdcp_sm.shared.null_distribution import NullDistribution, pvalue


class PeakAndExclude(Search):
    """The paper's algorithm: take the highest peak, cut out a bandwidth on each side, repeat."""

    def find(self, scan: ScanEstimates, law: NullDistribution) -> JumpEstimates:
        """Collect the peaks above the critical value."""
        height, plan = np.where(scan.testable, np.abs(scan.statistic), 0.0), self.scanner.plan
        rows: list[int] = []
        while len(rows) < plan.max_change_points and height.any():
            if pvalue(law, height.max()) > plan.alpha:
                break
            rows.append(int(height.argmax()))
            height[np.abs(scan.grid - scan.grid[rows[-1]]) <= self.scanner.bandwidth] = 0.0
        peaks = scan.grid[sorted(rows)]
        if not plan.target.peaks_at_jump:
            places = points_of(locate_all(self.pilot, peaks, self.scanner.bandwidth, self.interval))
            usable = scan.grid[scan.testable]
            peaks = np.unique(usable[np.abs(usable - places[:, None]).argmin(axis=1)])
        return self.at_grid_points(peaks)
