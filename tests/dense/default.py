"""The default test from end to end: screen, tuning, scan and decision."""

from dataclasses import dataclass

import numpy as np

from .breaks import Scanner
from .change_points import change_points
from .decision import Decision
from .pilot import fit_pilot
from .sample import Sample, default_interval, gaps, inside, sorting_order, spread, standardise
from .scales import choose_scale
from .scan import grid, inflation
from .short_windows import plain_jumps


@dataclass
class Fit:
    """The test's outcome, in the units of the data."""

    bandwidth: float
    statistic: float
    critical_value: float
    pvalue: float
    change_points: np.ndarray
    jumps: np.ndarray


def first_scan(scanner):
    """Return the scan, its grid, the settled steps that joined it, and the windows' breaks."""
    sample = scanner.sample
    steps = {}
    breaks = list(sample.plain)
    for place, location in scanner.settle(scanner.pilot.steps, sample.plain).items():
        lower, upper = location.confidence_interval(0.99)
        if upper < sample.interval[0] or lower > sample.interval[1]:
            breaks.append(place)
        else:
            steps[place] = location
    places = grid(sample.x, sample.interval, scanner.pilot.bandwidth)
    places = np.union1d(places, np.clip(list(steps), *sample.interval))
    places = np.union1d(places, sample.plain[inside(sample.plain, sample.interval)])
    scanned, kinks = scanner.scan_around_kinks(places, breaks, steps)
    return scanned, places, steps, [*breaks, *kinks]


def onto(scale, x, places):
    """Map places linearly between the states, so that a midpoint stays exactly a midpoint."""
    midpoints = dict(zip(gaps(x), gaps(scale), strict=True))
    return np.array([midpoints.get(place, np.interp(place, x, scale)) for place in places])


def fit(response, state, null_draws, alpha=0.05):
    """Run the test. `null_draws` maps the first scan to draws of its largest ratio."""
    order = sorting_order(response, state)
    x = standardise(state[order])
    y = standardise(response[order])
    plain = plain_jumps(x, y)
    own = Sample(x, y, default_interval(x, y), np.array([jump.place for jump in plain]))

    scale, slope = choose_scale(own)
    sample = Sample(scale, y, onto(scale, x, own.interval), onto(scale, x, own.plain))
    scanner = Scanner(sample, fit_pilot(sample))
    bandwidth = scanner.pilot.bandwidth
    scanned, places, steps, breaks = first_scan(scanner)

    points = np.unique(x).size
    decision = Decision(
        draws=null_draws(scanned)
        * inflation(scale, grid(scale, sample.interval, bandwidth), bandwidth),
        share=1 - 0.1 * inside(gaps(x), own.interval).sum() / points,
        points=points,
        plain={
            place: jump
            for place, jump in zip(sample.plain, plain, strict=True)
            if inside(place, sample.interval)
        },
        alpha=alpha,
    )
    estimates = decision.reported(scanned)
    peak = max(estimates, key=lambda estimate: (decision.passes(estimate), estimate.ratio))
    pvalues = [decision.short_estimate(place).pvalue for place in decision.plain]
    pvalue = min([decision.kernel_pvalue(scanned.ratios.max()), *pvalues])
    found = []
    if pvalue <= alpha:
        residual = scanner.residuals([*breaks, *steps])
        found = change_points(
            scanner, decision, places, steps, peak, breaks, first_residual=residual
        )

    def way_back(values):
        return np.interp(values, scale, state[order])

    return Fit(
        bandwidth=bandwidth * slope * spread(state),
        statistic=peak.ratio,
        critical_value=peak.critical_value,
        pvalue=pvalue,
        change_points=way_back([estimate.place for estimate in found]),
        jumps=spread(response) * np.array([estimate.jump for estimate in found]),
    )
