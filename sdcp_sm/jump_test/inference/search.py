"""The interface of a change-point search: a first scan, and what follows a rejection."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sdcp_sm.jump_test.bandwidth.location import locate
from sdcp_sm.jump_test.bandwidth.pilot import Pilot
from sdcp_sm.jump_test.inference.decision import Decision
from sdcp_sm.jump_test.inference.jumps import JumpEstimates, estimate_jumps
from sdcp_sm.jump_test.multiscale.plain_jumps import PlainJump
from sdcp_sm.jump_test.scan.context import ScanContext
from sdcp_sm.jump_test.scan.estimates import ScanEstimates
from sdcp_sm.jump_test.scan.scanner import Scanner
from sdcp_sm.numerics.arrays import NO_BREAKS, Floats


class Search(ABC):
    """A first scan of the interval and, if it rejects, the search that follows."""

    #: The residuals of the first scan.
    residuals: Floats

    def __init__(self, scanner: Scanner, pilot: Pilot, plain: Sequence[PlainJump] = ()) -> None:
        self.plain = plain
        self.scanner, self.pilot, self.interval = scanner, pilot, scanner.plan.interval
        #: The short windows' estimates of the plain jumps.
        self.short = scanner.plain_estimates(plain)
        #: The breaks beyond the interval, which no window crosses, and their ratios. That of
        #: a plain jump counts as infinite.
        self.outside: Floats = NO_BREAKS
        self.outside_ratios: Floats = NO_BREAKS

    def first_scan(self, grid: Floats) -> tuple[ScanEstimates, ScanContext]:
        """Scan for the test, with residuals from a smooth fit."""
        self.residuals = self.scanner.residuals(NO_BREAKS)
        return self.scanner.scan(grid, NO_BREAKS, self.residuals)

    @abstractmethod
    def find(self, decision: Decision) -> JumpEstimates:
        """Return at least one change point, after the test has rejected."""

    def at_grid_points(self, points: Floats) -> JumpEstimates:
        """Return the first scan's own estimates at some of its points."""
        bandwidth, interval = self.scanner.bandwidth, self.interval
        locations = [
            replace(locate(self.pilot, at, bandwidth, np.delete(points, j), interval), point=at)
            for j, at in enumerate(points.tolist())
        ]
        return estimate_jumps(self.scanner, locations, self.outside, self.residuals)
