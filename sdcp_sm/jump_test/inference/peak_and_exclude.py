"""Cui, Yang and Zhou's peak-and-exclude search for several change points."""

import numpy as np

from sdcp_sm.jump_test import constants
from sdcp_sm.jump_test.bandwidth.cross_validation import break_ratios, piecewise_cross_validated
from sdcp_sm.jump_test.bandwidth.location import locate_all, points_of
from sdcp_sm.jump_test.inference.decision import Decision
from sdcp_sm.jump_test.inference.jumps import JumpEstimates, estimate_jumps
from sdcp_sm.jump_test.inference.search import Search
from sdcp_sm.jump_test.scan.context import ScanContext
from sdcp_sm.jump_test.scan.estimates import ScanEstimates
from sdcp_sm.numerics.arrays import Bools, Floats, Ints
from sdcp_sm.shared.null_distribution import NullDistribution, pvalue


def _signed(scan: ScanEstimates) -> Floats:
    return np.where(scan.testable, scan.statistic, 0.0)


class PeakAndExclude(Search):
    """The paper's algorithm: take the highest peak, cut out a bandwidth on each side, repeat.

    It assumes that change points are more than a bandwidth apart, and that each has a peak above
    its side lobes. Where the cross-validation of the bandwidth has found breaks, it passes over
    their side lobes and, if they are close, runs around each break separately.
    """

    @property
    def _cross_validated(self) -> bool:
        """Whether the bandwidth comes from a fit with breaks. Else the search is as printed."""
        return self.scanner.plan.bandwidth == "cv" and self.scanner.plan.ranges.piecewise

    @property
    def _breaks(self) -> Floats:
        scanner = self.scanner
        return piecewise_cross_validated(
            scanner.errors.points, self.interval, scanner.plan.ranges, scanner.progress
        ).breaks

    def first_scan(self, grid: Floats) -> tuple[ScanEstimates, ScanContext]:
        """Scan with no window across a clear step beyond the interval, whose echo would reject."""
        scanner, (low, high), steps = self.scanner, self.interval, self.pilot.steps
        own_grid = isinstance(scanner.plan.grid, np.ndarray)
        if own_grid or not self._cross_validated or ((low <= steps) & (steps <= high)).all():
            return super().first_scan(grid)
        placed = locate_all(self.pilot, steps, scanner.bandwidth)
        steps, first = np.unique(points_of(placed), return_index=True)
        lower, upper = np.transpose([placed[j].conf_int(0.01) for j in first])
        ratios = np.abs(break_ratios(scanner.errors.points, steps, scanner.bandwidth))
        clear = ((upper < low) | (lower > high)) & (ratios >= constants.CLEAR)
        self.outside = steps[clear]
        self.outside_ratios = ratios[clear]
        self.residuals = scanner.residuals(self.outside)
        return scanner.scan(grid, self.outside, self.residuals)

    def find(self, decision: Decision) -> JumpEstimates:
        """Collect the peaks above the critical value."""
        law = decision.null.kernel
        grid = decision.scan.grid
        z = _signed(decision.scan)
        most = self.scanner.plan.max_change_points
        whole = np.zeros(grid.size, dtype=int)
        if not self._cross_validated:
            peaks = self._peaks(grid, z, whole, law, most)
            return self.at_grid_points(self._placed(grid, z, peaks, law))
        if (found := self._close_change_points(grid, law)) is not None:
            return found.strongest(most, found.statistics)
        main = np.where(self._side_lobes(grid, z), 0.0, z)
        peaks = self._placed(grid, z, self._peaks(grid, main, whole, law, grid.size), law)
        if not peaks.size:
            # Only a side lobe passes. Its break's own peak has the right place and sign.
            own = np.abs(main) * (np.abs(grid - decision.peak) <= self.scanner.bandwidth)
            beside = (np.abs(self._breaks - decision.peak) <= self.scanner.bandwidth).any()
            peaks = grid[[(own if beside and own.any() else np.abs(z)).argmax()]]
        found = self._confirmed(peaks, law, close=False)
        return found.strongest(most, found.statistics)

    def _side_lobes(self, grid: Floats, z: Floats, parts: Ints | None = None) -> Bools:
        """Tell where `z` is within a bandwidth of a break, and against the sign of its jump.

        A jump inflates ``sigma_n`` around itself, so the echo of the kernel's negative part can
        outdo it, however large it is. A point answers to the break of its part or, without
        `parts`, to the strongest in its window.
        """
        breaks, bandwidth = self._breaks, self.scanner.bandwidth
        if not breaks.size:
            return np.zeros(grid.size, dtype=bool)
        near = np.abs(grid[:, None] - breaks) <= bandwidth
        ratios = near * break_ratios(self.scanner.errors.points, breaks, bandwidth)
        owners = np.abs(ratios).argmax(axis=1) if parts is None else parts
        return np.asarray(z * ratios[np.arange(grid.size), owners] < 0)

    def _peaks(
        self, grid: Floats, z: Floats, parts: Ints, law: NullDistribution, most: int
    ) -> Floats:
        """Run the algorithm. A peak excludes only those grid points that are in its own part."""
        plan, bandwidth, left = self.scanner.plan, self.scanner.bandwidth, np.abs(z)
        rows: list[int] = []
        while len(rows) < most and left.any():
            if pvalue(law, left.max()) > plan.alpha:
                break
            rows.append(peak := int(left.argmax()))
            centre = grid[[peak]]
            if self._cross_validated and not plan.target.peaks_at_jump:
                # Cut out around a side lobe, the stretch would leave the opposite lobe standing.
                centre = points_of(locate_all(self.pilot, centre, bandwidth, self.interval))
            left[(np.abs(grid - centre) <= bandwidth) & (parts == parts[peak])] = 0.0
            left[peak] = 0.0
        return grid[sorted(rows)]

    def _placed(self, grid: Floats, z: Floats, peaks: Floats, law: NullDistribution) -> Floats:
        """Move peaks that need not lie at their jumps to the least-squares locations.

        If the ratio there fails the test, take the nearest point of the same lobe that passes.
        """
        plan = self.scanner.plan
        if plan.target.peaks_at_jump or not peaks.size:
            return peaks
        places = points_of(locate_all(self.pilot, peaks, self.scanner.bandwidth, self.interval))
        grid, z = grid[z != 0], z[z != 0]
        distances = np.abs(grid - places[:, None])
        rows = distances.argmin(axis=1)
        if self._cross_validated:
            lobes = np.cumsum(np.append(False, z[1:] * z[:-1] < 0))
            passing = (lobes == lobes[rows, None]) & (np.abs(z) > law.isf(plan.alpha))
            passing &= distances <= self.scanner.bandwidth / 2
            rows = np.where(
                passing.any(axis=1), np.where(passing, distances, np.inf).argmin(1), rows
            )
        return np.unique(grid[rows])

    def _confirmed(self, peaks: Floats, law: NullDistribution, *, close: bool) -> JumpEstimates:
        """Estimate the jumps, and drop the weakest while it fails the test and is not the last.

        The windows of `close` peaks stop at each other.
        """
        while True:
            found = self.at_grid_points(peaks)
            if close:
                residuals = self.scanner.residuals(np.union1d(self._breaks, self.outside))
                walls = np.union1d(peaks, self.outside)
                found = estimate_jumps(self.scanner, found.locations, walls, residuals)
            if peaks.size == 1 or pvalue(law, found.statistics.min()) <= self.scanner.plan.alpha:
                return found
            peaks = np.delete(peaks, found.statistics.argmin())

    def _crowded(self, points: Floats) -> bool:
        """Tell whether any two of the sorted `points` are within a bandwidth of each other."""
        return bool((np.diff(points) <= self.scanner.bandwidth).any())

    def _close_change_points(self, grid: Floats, law: NullDistribution) -> JumpEstimates | None:
        """Return the change points if two of them are within a bandwidth, and otherwise None.

        The grid is divided midway between the breaks, and each part is scanned with windows that
        stop at the other breaks. Else the kernel's negative lobe would echo one jump in the
        statistic, and the estimate, of the next.
        """
        scanner, breaks = self.scanner, self._breaks
        if not self._crowded(breaks):
            return None
        parts, z = np.searchsorted((breaks[1:] + breaks[:-1]) / 2, grid), np.zeros(grid.size)
        residuals = scanner.residuals(np.union1d(breaks, self.outside))
        for part in np.unique(parts):
            walls = np.union1d(np.delete(breaks, part), self.outside)
            scan, _ = scanner.scan(grid[parts == part], walls, residuals)
            z[parts == part] = _signed(scan)
        # A break's peak may be as far from it on its outer side as on its inner. Beyond that, up to
        # a bandwidth, lies its own side lobe.
        gaps, distance = (
            np.diff(breaks, prepend=-np.inf, append=np.inf),
            np.abs(grid - breaks[parts]),
        )
        reach = np.minimum(gaps[:-1], gaps[1:])[parts] / 2
        z[(reach < distance) & (distance <= scanner.bandwidth)] = 0.0
        z[self._side_lobes(grid, z, parts)] = 0.0
        peaks = self._placed(grid, z, self._peaks(grid, z, parts, law, grid.size), law)
        if not self._crowded(peaks):
            return None
        found = self._confirmed(peaks, law, close=True)
        return found if self._crowded(found.points) else None
