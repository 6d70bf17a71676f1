"""Breaks in the scan: settling guesses, and stopping the windows at kinks."""

from dataclasses import dataclass

import numpy as np

from .pilot import Pilot
from .sample import Sample, same_gap
from .scan import NO_NOISE, residuals, scan
from .shocks import Z_99
from .two_lines import locate

ANYWHERE = (-np.inf, np.inf)


@dataclass
class Scanner:
    """A sample at its pilot's bandwidth."""

    sample: Sample
    pilot: Pilot

    def locate(self, guess, others, interval=ANYWHERE):
        pilot = self.pilot
        return locate(
            self.sample.x, pilot.y, pilot.precision, guess, pilot.bandwidth, others, interval
        )

    def residuals(self, breaks):
        """Return the residuals that stop at the breaks, with a trace of noise if they lack it."""
        x = self.sample.x
        bandwidth = self.pilot.bandwidth
        residual = residuals(x, self.sample.y, bandwidth, breaks)
        near = [np.abs(residual[np.abs(x - place) < bandwidth]) for place in breaks]
        if any(sizes.size and sizes.max() <= NO_NOISE for sizes in near):
            residual += residuals(x, self.sample.y, bandwidth, []) / 1000
        return residual

    def scan(self, places, breaks, steps=(), least_rows=10, residual=None):
        """Scan with windows that stop at the breaks, and residuals that stop at the steps too."""
        if residual is None:
            residual = self.residuals([*breaks, *steps])
        sample = self.sample
        return scan(sample.x, sample.y, places, self.pilot.bandwidth, breaks, residual, least_rows)

    def settle(self, guesses, breaks, interval=ANYWHERE, keep_last=False):
        """Return the guesses that hold up, each as its new place and its location."""
        places = sorted(guesses)
        while places:
            located = {}
            for i, guess in enumerate(places):
                location = self.locate(guess, [*breaks, *places[:i], *places[i + 1 :]], interval)
                places[i] = location.place
                located.setdefault(location.place, location)
            places = sorted(located)
            ratios = self.scan(places, [*breaks, *places], least_rows=2).ratios
            ratios[[located[place].kink is not None for place in places]] = 0
            ratios[same_gap(self.sample.x, places, breaks)] = 0
            if ratios.min() >= Z_99 or (keep_last and len(places) == 1):
                return {place: located[place] for place in places}
            del places[ratios.argmin()]
        return {}

    def scan_around_kinks(self, grid, breaks, steps=()):
        """Return a scan whose peak is not beside a sharp kink, and the kinks that it stops at."""
        x = self.sample.x
        kinks = []
        for attempt in range(12):
            scanned = self.scan(grid[~same_gap(x, grid, kinks)], [*breaks, *kinks], steps)
            if (
                attempt == 11
                or scanned.ratios.max(initial=0) < Z_99
                or scanned.peak in self.sample.plain
            ):
                break
            farther = sorted(steps, key=lambda step: abs(step - scanned.peak))[1:]
            kink = self.locate(scanned.peak, [*breaks, *kinks, *farther]).kink
            if kink is None or same_gap(x, kink, [*breaks, *kinks]):
                break
            kinks.append(kink)
        return scanned, kinks
