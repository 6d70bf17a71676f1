"""After a rejection: find the other change points, and keep those that pass."""

import numpy as np

from .sample import inside, same_gap


def starting_points(scanner, steps, peak, breaks):
    interval = scanner.sample.interval
    near_step = any(abs(peak - step) <= scanner.pilot.bandwidth for step in steps)
    guesses = [*steps] if near_step or peak in scanner.sample.plain else [*steps, peak]
    if len(guesses) == len(steps) and inside(np.array(guesses), interval).all():
        return steps
    return scanner.settle(np.clip(guesses, *interval), breaks, interval, keep_last=True)


def rescan(scanner, decision, grid, points, breaks):
    """Return the change points and the breaks, once a further scan adds no change point."""
    sample = scanner.sample
    while True:
        rest = grid[~same_gap(sample.x, grid, [*points, *breaks])]
        scanned, kinks = scanner.scan_around_kinks(rest, [*points, *breaks])
        breaks = [*breaks, *kinks]
        if decision.kernel_pvalue(scanned.ratios.max(initial=0)) > decision.alpha / 2:
            return points, breaks
        settled = scanner.settle([*points, scanned.peak], breaks, sample.interval)
        if len(settled) <= len(points):
            return points, breaks
        points = settled


def move(scanner, decision, grid, location, others, residual):
    """Return a likely place at which a failing change point passes, or None."""
    likeliest = location.gaps[np.argsort(-location.probability)[:48]]
    places = np.union1d(likeliest, grid[inside(grid, location.confidence_interval(0.999))])
    places = places[inside(places, scanner.sample.interval)]
    scanned = scanner.scan(places, others, residual=residual)
    passing = places[[decision.kernel_pvalue(ratio) <= decision.alpha for ratio in scanned.ratios]]
    return min(passing, key=lambda place: abs(location.cdf(place) - 0.5), default=None)


def change_points(scanner, decision, grid, steps, peak, breaks, *, first_residual):
    """Return the estimates at the change points. The breaks include the plain jumps and kinks."""
    located = starting_points(scanner, steps, peak.place, breaks)
    located, breaks = rescan(scanner, decision, grid, located, breaks)
    points = sorted([*located, *decision.plain])
    breaks = [place for place in breaks if place not in decision.plain]
    while points:
        residual = first_residual if len(points) == 1 else scanner.residuals([*points, *breaks])
        scanned = scanner.scan(points, [*points, *breaks], least_rows=2, residual=residual)
        estimates = decision.reported(scanned)
        if all(map(decision.passes, estimates)):
            return estimates
        weakest = min(estimates, key=lambda estimate: estimate.multiple).place
        points.remove(weakest)
        if weakest in located:
            moved = move(
                scanner, decision, grid, located.pop(weakest), [*points, *breaks], residual
            )
            if moved is not None:
                points = sorted([*points, moved])
    return [peak]
