"""From a first scan to all the change points: one class for each way of searching."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sdcp_sm.jump_test.bandwidth.location import ANYWHERE, Location, locate, locate_all, points_of
from sdcp_sm.jump_test.bandwidth.pilot import Pilot
from sdcp_sm.jump_test.inference.jumps import JumpEstimates, estimate_jumps
from sdcp_sm.jump_test.minimums import NOISE_FLOOR
from sdcp_sm.jump_test.scan.context import ScanContext
from sdcp_sm.jump_test.scan.scanner import ScanEstimates, Scanner
from sdcp_sm.numerics.arrays import NO_BREAKS, Floats
from sdcp_sm.shared.null_distribution import NullDistribution, pvalue

# A break is dropped if its jump, given its neighbours, fails a plain test at the 1 % level. It is
# then a kink, or the echo of another break.
_WEAKEST = 2.576


class Search(ABC):
    """A first scan of the interval and, if it rejects, the search that follows."""

    #: The residuals of the first scan.
    residuals: Floats

    def __init__(self, scanner: Scanner, pilot: Pilot) -> None:
        self.scanner, self.pilot, self.interval = scanner, pilot, scanner.plan.interval
        #: The pilot's steps beyond the interval, which no window crosses, and their ratios.
        self.outside: Floats = NO_BREAKS
        self.outside_ratios: Floats = NO_BREAKS

    def first_scan(self, grid: Floats) -> tuple[ScanEstimates, ScanContext]:
        """Scan for the test, with residuals from a smooth fit."""
        self.residuals = self.scanner.residuals(NO_BREAKS)
        return self.scanner.scan(grid, NO_BREAKS, self.residuals)

    @abstractmethod
    def find(self, scan: ScanEstimates, law: NullDistribution) -> JumpEstimates:
        """Return at least one change point, after `scan` has rejected."""

    def at_grid_points(self, points: Floats) -> JumpEstimates:
        """Return the first scan's own estimates at some of its points."""
        bandwidth, interval = self.scanner.bandwidth, self.interval
        locations = [
            replace(locate(self.pilot, at, bandwidth, np.delete(points, j), interval), point=at)
            for j, at in enumerate(points.tolist())
        ]
        return estimate_jumps(self.scanner, locations, self.outside, self.residuals)


class SplitAndRescan(Search):
    """Place each change point by least squares, then scan the segments between them again."""

    _start: Sequence[Location] = ()

    def _ratios(self, breaks: Floats) -> Floats:
        """Return each break's ratio, given the others. The sandwich gives it a known scale."""
        inputs = self.scanner.inputs(breaks, breaks, self.scanner.residuals(breaks), least=2)
        variance = np.maximum(inputs.scores.variance, NOISE_FLOOR**2)
        return np.nan_to_num(np.abs(self.scanner.estimates(inputs, variance).statistic))

    def _settle(
        self, guesses: Floats, interval: tuple[float, float], fewest: int
    ) -> tuple[list[Location], Floats]:
        """Move each break given the others, and drop those that the others explain."""
        while guesses.size:
            placed = locate_all(self.pilot, guesses, self.scanner.bandwidth, interval, self.outside)
            points, first = np.unique(points_of(placed), return_index=True)
            breaks = np.union1d(points, self.outside)
            ratios = self._ratios(breaks)[np.searchsorted(breaks, points)]
            if ratios.min() >= _WEAKEST or points.size <= fewest:
                return [placed[j] for j in first], ratios
            guesses = np.delete(points, ratios.argmin())
        return [], NO_BREAKS

    def first_scan(self, grid: Floats) -> tuple[ScanEstimates, ScanContext]:
        """Scan with residuals that allow for the pilot's steps.

        Residuals of a smooth fit give the right size, but a large jump inflates them enough to hide
        itself in a short series. A bound on the curvature leaves the pilot out of the test. The
        user's own grid is estimated as it stands.
        """
        scanner, (low, high) = self.scanner, self.interval
        if scanner.plan.curvature is not None:
            return super().first_scan(grid)
        steps, ratios = self._settle(self.pilot.steps, ANYWHERE, 0)
        points = points_of(steps)
        self.residuals = scanner.residuals(points)
        if steps and _noiseless(scanner, points, self.residuals):
            # A step without noise leaves no residuals; a trace of the smooth fit's gives a scale.
            self.residuals = self.residuals + 1e-3 * scanner.residuals(NO_BREAKS)
        ranges = np.array([step.conf_int(0.01) for step in steps]).reshape(-1, 2)
        inside = (ranges[:, 1] >= low) & (ranges[:, 0] <= high)
        self._start = [step for step, within in zip(steps, inside, strict=True) if within]
        if not isinstance(scanner.plan.grid, np.ndarray):
            self.outside, self.outside_ratios = points[~inside], ratios[~inside]
            grid = np.union1d(grid, points[inside].clip(low, high))
        return scanner.scan(grid, self.outside, self.residuals)

    def _rescanned(
        self, grid: Floats, found: Sequence[Location], law: NullDistribution
    ) -> Sequence[Location]:
        """Add change points for as long as a rescan rejects at ``alpha / 2``, by the same law."""
        scanner, plan = self.scanner, self.scanner.plan
        level = max(plan.alpha / 2, 1 / (plan.reps + 1))
        while len(found) < plan.max_change_points:
            breaks = np.union1d(points_of(found), self.outside)
            if not (others := np.setdiff1d(grid, breaks)).size:
                break
            again, _ = scanner.scan(others, breaks, scanner.residuals(breaks))
            if not again.testable.any() or pvalue(law, again.sup) > level:
                break
            before = len(found)
            found, _ = self._settle(np.append(points_of(found), again.peak), self.interval, 1)
            if len(found) <= before:
                break
        return found

    def find(self, scan: ScanEstimates, law: NullDistribution) -> JumpEstimates:
        """Start from the pilot's steps and the scan's peak, and rescan.

        A lone change point is what the test itself found, so it keeps the test's residuals, and its
        ratio is the scan's at that state. Several need residuals that allow for each other, and so
        does one whose test, under a bound on the curvature, allowed for no step.
        """
        scanner, found, guesses = self.scanner, self._start, points_of(self._start)
        if not (np.abs(guesses - scan.peak) < scanner.bandwidth).any():
            guesses = np.append(guesses, scan.peak)
        if not np.array_equal(guesses.clip(*self.interval), points_of(found)):
            found, _ = self._settle(guesses.clip(*self.interval), self.interval, 1)
        found = self._rescanned(scan.grid, found, law)
        breaks = np.union1d(points_of(found), self.outside)
        lone = len(found) == 1 and scanner.plan.curvature is None
        residuals = self.residuals if lone else scanner.residuals(breaks)
        estimates = estimate_jumps(scanner, found, breaks, residuals)
        if not np.isfinite(estimates.bse).all():
            # The best split has too few states beside it for an estimate; the peak has enough.
            return self.at_grid_points(np.array([scan.peak]))
        return estimates.strongest(scanner.plan.max_change_points)


def _noiseless(scanner: Scanner, points: Floats, residuals: Floats) -> bool:
    """Tell whether any of the `points` has no noise within a bandwidth."""
    x, reach = scanner.data.state, scanner.bandwidth
    windows = (slice(*np.searchsorted(x, [at - reach, at + reach])) for at in points)
    return any(np.abs(residuals[rows]).max(initial=0) <= 100 * NOISE_FLOOR for rows in windows)
