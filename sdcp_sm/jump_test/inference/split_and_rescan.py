"""The default search: least-squares locations, and binary segmentation by rescanning."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sdcp_sm.jump_test import constants
from sdcp_sm.jump_test.bandwidth.location import ANYWHERE, Location, locate, locate_all, points_of
from sdcp_sm.jump_test.inference.decision import Decision
from sdcp_sm.jump_test.inference.jumps import JumpEstimates, estimate_jumps
from sdcp_sm.jump_test.inference.search import Search
from sdcp_sm.jump_test.minimums import MIN_SIDE, NOISE_FLOOR
from sdcp_sm.jump_test.scan.context import ScanContext
from sdcp_sm.jump_test.scan.estimates import ScanEstimates
from sdcp_sm.jump_test.scan.scanner import Scanner
from sdcp_sm.numerics.arrays import NO_BREAKS, Floats
from sdcp_sm.shared.null_distribution import NullDistribution, pvalue

# Bounds on the work: the kinks that one scan may turn up, and the places tried for a weak jump.
_MOST_KINKS = 12
_MOST_PLACES = 48


class SplitAndRescan(Search):
    """Place each change point by least squares, then scan the segments between them again."""

    _start: Sequence[Location] = ()
    #: The sharp kinks that have explained a scan's peak.
    _kinks: Floats = NO_BREAKS
    #: The breaks that the first scan's windows stopped at.
    _test_walls: Floats = NO_BREAKS

    @property
    def _walls(self) -> Floats:
        """The breaks that no window crosses, whatever else is found."""
        return np.unique(np.concatenate([self.scanner.data.breaks, self.outside, self._kinks]))

    def _ratios(self, breaks: Floats) -> Floats:
        """Return each break's ratio, given the others. The sandwich gives it a known scale."""
        inputs = self.scanner.inputs(breaks, breaks, self.scanner.residuals(breaks), least=2)
        variance = np.maximum(inputs.scores.variance, NOISE_FLOOR**2)
        return self.scanner.estimates(inputs, variance).ratios

    def _settle(
        self, guesses: Floats, interval: tuple[float, float], fewest: int
    ) -> tuple[list[Location], Floats]:
        """Move each break given the others, and drop kinks and those that the others explain."""
        walls = self._walls
        while guesses.size:
            placed = locate_all(self.pilot, guesses, self.scanner.bandwidth, interval, walls)
            points, first = np.unique(points_of(placed), return_index=True)
            placed, breaks = [placed[j] for j in first], np.union1d(points, walls)
            ratios = self._ratios(breaks)[np.searchsorted(breaks, points)] * ~np.isin(points, walls)
            if self._seeks_kinks:
                ratios *= [place.kink is None for place in placed]
            if ratios.min() >= constants.CLEAR or points.size <= fewest:
                return placed, ratios
            guesses = np.delete(points, ratios.argmin())
        return [], NO_BREAKS

    @property
    def _seeks_kinks(self) -> bool:
        """Whether to look for kinks. A bound on the curvature rules them out."""
        plan = self.scanner.plan
        return plan.multiscale and plan.curvature is None and not isinstance(plan.grid, np.ndarray)

    def _residuals(self, breaks: Floats) -> Floats:
        residuals = self.scanner.residuals(breaks)
        if breaks.size and _noiseless(self.scanner, breaks, residuals):
            # A step without noise leaves no residuals; a trace of the smooth fit's gives a scale.
            return residuals + 1e-3 * self.scanner.residuals(NO_BREAKS)
        return residuals

    def _kink_beside(self, scan: ScanEstimates, walls: Floats, steps: Floats) -> float | None:
        """Return a new kink that explains the scan's peak, if there is one."""
        if not self._seeks_kinks:
            return None
        peak = scan.peak
        if peak in self.scanner.data.breaks:
            return None
        # The nearest of the pilot's steps may be the peak's own; the others bound the fit.
        farther_steps = steps[np.argsort(np.abs(steps - peak))[1:]]
        others = np.union1d(walls[walls != peak], farther_steps)
        kink = locate(self.pilot, peak, self.scanner.bandwidth, others, ANYWHERE).kink
        return None if kink is None or kink in self._kinks else kink

    def _scan(
        self, grid: Floats, found: Floats, steps: Floats
    ) -> tuple[ScanEstimates, ScanContext, Floats]:
        """Scan between the breaks `found`, with residuals that also allow for the `steps`.

        Beside a kink the windows that cross it show a jump, though there is none. So while a kink
        explains the peak, the scan is repeated with no window across it.
        """
        state = self.scanner.data.state
        for _ in range(_MOST_KINKS):
            walls = np.union1d(found, self._walls)
            taken = np.searchsorted(state, np.append(found, self._kinks))
            free = ~np.isin(np.searchsorted(state, grid), taken)
            candidates = grid[free] if free.any() else grid
            residuals = self._residuals(np.union1d(walls, steps))
            scan, context = self.scanner.scan(candidates, walls, residuals)
            kink = self._kink_beside(scan, walls, steps) if _has_peak(scan, context) else None
            if kink is None:
                break
            self._kinks = np.union1d(self._kinks, kink)
        return scan, context, residuals

    def first_scan(self, grid: Floats) -> tuple[ScanEstimates, ScanContext]:
        """Scan between the plain jumps, with residuals that allow for the pilot's steps.

        Residuals of a smooth fit give the right size, but a large jump inflates them enough to hide
        itself in a short series. A bound on the curvature leaves the pilot out of the test. The
        user's own grid is estimated as it stands.
        """
        scanner, (low, high), plain = self.scanner, self.interval, self.scanner.data.breaks
        guesses = self.pilot.steps if scanner.plan.curvature is None else NO_BREAKS
        steps, ratios = self._settle(guesses, ANYWHERE, 0)
        points = points_of(steps)
        ranges = np.array([step.conf_int(0.01) for step in steps]).reshape(-1, 2)
        inside = (ranges[:, 1] >= low) & (ranges[:, 0] <= high)
        self._start = [step for step, within in zip(steps, inside, strict=True) if within]
        if isinstance(scanner.plan.grid, np.ndarray):
            # A plain jump close to a grid point is that point's to show. Any other is set aside.
            distance = np.abs(plain[:, None] - grid).min(axis=1)
            beyond = distance > scanner.bandwidth / 4
            self.outside = plain[beyond]
            self.outside_ratios = np.full(self.outside.size, np.inf)
            self.residuals = self._residuals(np.union1d(points, plain))
            scan, context = scanner.scan(grid, plain[beyond | (distance == 0)], self.residuals)
        else:
            beyond = (plain < low) | (plain > high)
            outside = np.append(points[~inside], plain[beyond])
            ratios = np.append(ratios[~inside], np.full(beyond.sum(), np.inf))
            self.outside = np.sort(outside)
            self.outside_ratios = ratios[np.argsort(outside)]
            grid = np.unique(np.concatenate([grid, points[inside].clip(low, high), plain[~beyond]]))
            scan, context, self.residuals = self._scan(grid, NO_BREAKS, points)
        self._test_walls = context.breaks
        if not scan.testable.any() and plain.size:
            # The plain jumps leave no room between them, but the bootstrap needs some window.
            context = scanner.scan(grid, NO_BREAKS, scanner.residuals(NO_BREAKS))[1]
        return scan, context

    def _rescanned(
        self, grid: Floats, found: Sequence[Location], law: NullDistribution
    ) -> Sequence[Location]:
        """Add change points for as long as a rescan rejects at ``alpha / 2``, by the same law."""
        plan, plain = self.scanner.plan, self.scanner.data.breaks
        level = max(plan.alpha / 2, 1 / (plan.reps + 1))
        while len(found) < plan.max_change_points:
            breaks = np.union1d(points_of(found), plain)
            again = self._scan(grid, breaks, NO_BREAKS)[0]
            if not again.testable.any() or pvalue(law, again.sup) > level:
                break
            before = len(found)
            found, _ = self._settle(np.union1d(points_of(found), again.peak), self.interval, 0)
            if len(found) <= before:
                break
        return found

    def _plain_locations(self) -> list[Location]:
        """Return the plain jumps in the interval, each with the confidence set of its split.

        That is sought in its own window, widened to hold the points that two lines need.
        """
        x, plain, (low, high) = self.scanner.data.state, self.scanner.data.breaks, self.interval
        located, points = [], self.pilot.points.state
        for at, jump in zip(plain.tolist(), self.plain, strict=True):
            if low <= at <= high and at not in self.outside:
                ends = points.take(
                    np.searchsorted(points, at) + np.array([-MIN_SIDE, MIN_SIDE]), mode="clip"
                )
                reach = float(np.abs(np.append(ends, x[jump.rows][[0, -1]]) - at).max())
                place = locate(self.pilot, at, reach, plain[plain != at], self.interval)
                located.append(replace(place, point=at))
        return located

    def _moved(
        self,
        place: Location,
        others: Floats,
        residuals: Floats,
        scan: ScanEstimates,
        critical: float,
    ) -> Location | None:
        """Return the likeliest place for a change point among those where it is significant."""
        gaps = np.argsort(-np.diff(place.cumulative, prepend=0.0), kind="stable")[:_MOST_PLACES]
        low, high = place.conf_int(0.001)
        scanned = scan.grid[(scan.grid >= low) & (scan.grid <= high)]
        grid = np.union1d((place.lower + place.upper)[gaps] / 2, scanned).clip(*self.interval)
        again = self.scanner.scan(np.unique(grid), np.union1d(others, self._walls), residuals)[0]
        if not (passing := again.grid[np.nan_to_num(np.abs(again.statistic)) > critical]).size:
            return None
        shares = np.interp(passing, (place.lower + place.upper) / 2, place.cumulative)
        return replace(place, point=float(passing[np.abs(shares - 0.5).argmin()]))

    def _significant(self, found: list[Location], decision: Decision) -> JumpEstimates:
        """Move or drop the weakest change point, until each passes by its own statistic."""
        scan = decision.scan
        null = decision.null
        alpha = self.scanner.plan.alpha
        critical = null.kernel.isf(alpha)
        moved: list[float] = list(self.scanner.data.breaks)
        while found:
            breaks = np.union1d(points_of(found), self._walls)
            # A lone change point is what the test itself found, so it keeps the test's residuals,
            # unless those allowed for no step, as under a bound on the curvature.
            lone = len(found) == 1 and self.scanner.plan.curvature is None
            residuals = self.residuals if lone else self._residuals(breaks)
            estimates = estimate_jumps(self.scanner, found, breaks, residuals, self.plain, null)
            strengths = estimates.strengths(null, alpha)
            weakest = int(strengths.argmin())
            if strengths[weakest] > 1:
                return estimates
            place = found.pop(weakest)
            if place.point not in moved and (
                better := self._moved(place, points_of(found), residuals, scan, critical)
            ):
                moved.append(better.point)
                found = sorted([*found, better], key=lambda each: each.point)
        # The scan's own peak is significant, with the scan's own windows.
        others = self._test_walls[self._test_walls != decision.peak]
        place = locate(self.pilot, decision.peak, self.scanner.bandwidth, others, self.interval)
        peak = replace(place, point=decision.peak)
        return estimate_jumps(
            self.scanner, [peak], self._test_walls, self.residuals, self.plain, null
        )

    def find(self, decision: Decision) -> JumpEstimates:
        """Start from the plain jumps, the pilot's steps and the scan's peak, and rescan."""
        scanner = self.scanner
        found = self._start
        guesses = points_of(found)
        near = (np.abs(guesses - decision.peak) < scanner.bandwidth).any()
        if not near and decision.peak not in scanner.data.breaks:
            guesses = np.append(guesses, decision.peak)
        if not np.array_equal(guesses.clip(*self.interval), points_of(found)):
            found, _ = self._settle(guesses.clip(*self.interval), self.interval, 1)
        found = self._rescanned(decision.scan.grid, found, decision.null.kernel)
        distinct = {place.point: place for place in [*found, *self._plain_locations()]}
        estimates = self._significant([distinct[at] for at in sorted(distinct)], decision)
        strengths = estimates.strengths(decision.null, scanner.plan.alpha)
        return estimates.strongest(scanner.plan.max_change_points, strengths)


def _has_peak(scan: ScanEstimates, context: ScanContext) -> bool:
    """Tell whether a ratio is high enough to need explaining. The sandwich sets its scale."""
    if not scan.testable.any():
        return False
    ratios = scan.ratios[scan.testable] * context.bse / np.sqrt(context.sandwich)
    return bool(ratios.max() >= constants.CLEAR)


def _noiseless(scanner: Scanner, points: Floats, residuals: Floats) -> bool:
    """Tell whether any of the `points` has rows within a bandwidth, but no noise there."""
    x, reach = scanner.data.state, scanner.bandwidth
    windows = (slice(*np.searchsorted(x, [at - reach, at + reach])) for at in points)
    sizes = (np.abs(residuals[rows]) for rows in windows)
    return any(near.size and near.max() <= 100 * NOISE_FLOOR for near in sizes)
