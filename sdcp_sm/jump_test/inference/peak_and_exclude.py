"""Cui, Yang and Zhou's peak-and-exclude search for several change points."""

import numpy as np

from sdcp_sm.jump_test.bandwidth.cross_validation import piecewise_cross_validated
from sdcp_sm.jump_test.bandwidth.location import locate_all, points_of
from sdcp_sm.jump_test.inference.jumps import JumpEstimates, estimate_jumps
from sdcp_sm.jump_test.inference.search import Search
from sdcp_sm.jump_test.scan.scanner import ScanEstimates
from sdcp_sm.numerics.arrays import Floats, Ints
from sdcp_sm.shared.null_distribution import NullDistribution, pvalue


def _heights(scan: ScanEstimates) -> Floats:
    return np.where(scan.testable, np.abs(scan.statistic), 0.0)


class PeakAndExclude(Search):
    """The paper's algorithm: take the highest peak, cut out a bandwidth on each side, repeat.

    It assumes that change points are more than a bandwidth apart. Where the cross-validation of the
    bandwidth has found breaks that are not, it runs around each break separately.
    """

    @property
    def _cross_validated(self) -> bool:
        """Whether the bandwidth comes from a fit with breaks. Else the search is as printed."""
        return self.scanner.plan.bandwidth == "cv" and self.scanner.plan.ranges.piecewise

    def find(self, scan: ScanEstimates, law: NullDistribution) -> JumpEstimates:
        """Collect the peaks above the critical value."""
        if (found := self._close_change_points(scan.grid, law)) is not None:
            return found
        whole = np.zeros(scan.grid.size, dtype=int)
        return self.at_grid_points(self._peaks(scan.grid, _heights(scan), whole, law))

    def _peaks(self, grid: Floats, heights: Floats, parts: Ints, law: NullDistribution) -> Floats:
        """Run the algorithm. A peak excludes only those grid points that are in its own part."""
        plan, bandwidth, left = self.scanner.plan, self.scanner.bandwidth, heights.copy()
        rows: list[int] = []
        while len(rows) < plan.max_change_points and left.any():
            if pvalue(law, left.max()) > plan.alpha:
                break
            rows.append(peak := int(left.argmax()))
            centre = grid[[peak]]
            if self._cross_validated and not plan.target.peaks_at_jump:
                # Cut out around a side lobe, the stretch would leave the opposite lobe standing.
                centre = points_of(locate_all(self.pilot, centre, bandwidth, self.interval))
            left[(np.abs(grid - centre) <= bandwidth) & (parts == parts[peak])] = 0.0
            left[peak] = 0.0
        peaks = grid[sorted(rows)]
        if rows and not plan.target.peaks_at_jump:
            places = points_of(locate_all(self.pilot, peaks, bandwidth, self.interval))
            usable = grid[heights > 0]
            peaks = np.unique(usable[np.abs(usable - places[:, None]).argmin(axis=1)])
        return peaks

    def _crowded(self, points: Floats) -> bool:
        """Tell whether any two of the sorted `points` are within a bandwidth of each other."""
        return bool((np.diff(points) <= self.scanner.bandwidth).any())

    def _close_change_points(self, grid: Floats, law: NullDistribution) -> JumpEstimates | None:
        """Return the change points if two of them are within a bandwidth, and otherwise None.

        The grid is divided midway between the breaks, and each part is scanned with windows that
        stop at the other breaks. Else the kernel's negative lobe would echo one jump in the
        statistic, and the estimate, of the next.
        """
        scanner, plan = self.scanner, self.scanner.plan
        if not self._cross_validated:
            return None
        breaks = piecewise_cross_validated(
            scanner.errors.points, self.interval, plan.ranges, scanner.progress
        ).breaks
        if not self._crowded(breaks):
            return None
        parts, heights = np.searchsorted((breaks[1:] + breaks[:-1]) / 2, grid), np.zeros(grid.size)
        residuals = scanner.residuals(breaks)
        for part in np.unique(parts):
            scan, _ = scanner.scan(grid[parts == part], np.delete(breaks, part), residuals)
            heights[parts == part] = _heights(scan)
        # A break's peak may be as far from it on its outer side as on its inner. Beyond that, up to
        # a bandwidth, lies its own side lobe.
        gaps, distance = (
            np.diff(breaks, prepend=-np.inf, append=np.inf),
            np.abs(grid - breaks[parts]),
        )
        reach = np.minimum(gaps[:-1], gaps[1:])[parts] / 2
        heights[(reach < distance) & (distance <= scanner.bandwidth)] = 0.0
        peaks = self._peaks(grid, heights, parts, law)
        if not self._crowded(peaks):
            return None
        found = estimate_jumps(scanner, self.at_grid_points(peaks).locations, peaks, residuals)
        return found if np.isfinite(found.bse).all() else None
