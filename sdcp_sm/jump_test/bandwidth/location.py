"""Least-squares location of a change point, with its likelihood-based confidence set."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sdcp_sm.jump_test import constants
from sdcp_sm.jump_test.bandwidth.pilot import Pilot
from sdcp_sm.jump_test.minimums import MIN_SIDE
from sdcp_sm.jump_test.multiscale.kinks import kink_split
from sdcp_sm.numerics.arrays import NO_BREAKS, Floats
from sdcp_sm.numerics.binned_smoothing import LONG
from sdcp_sm.numerics.splits import ScreenedSplits, TwoPhaseProfile
from sdcp_sm.shared.likelihood_ratio import hansen_quantile

_PLAUSIBLE = hansen_quantile(0.05)
# A split with this likelihood ratio has no probability worth keeping.
_NEGLIGIBLE = 80.0
ANYWHERE = (-np.inf, np.inf)


@dataclass(frozen=True)
class Location:
    """A change point, with the probability that it lies in each gap between two states.

    `kink` is the place of a sharp kink, if that explains the data as well as a jump.
    """

    point: float
    lower: Floats
    upper: Floats
    cumulative: Floats
    kink: float | None = None

    def conf_int(self, alpha: float) -> tuple[float, float]:
        """Return an equal-tailed interval. It holds the whole of the point's own gap."""
        levels = np.column_stack([np.append(0.0, self.cumulative[:-1]), self.cumulative]).ravel()
        ends = np.column_stack([self.lower, self.upper]).ravel()
        low, high = np.interp([alpha / 2, 1 - alpha / 2], levels, ends)
        own = (self.lower <= self.point) & (self.point <= self.upper)
        held = [self.point, *self.lower[own], *self.upper[own]]
        return float(min(low, *held)), float(max(high, *held))


def design_effect(pilot: Pilot, first: int, last: int) -> float:
    """Return the variance of a sum of neighbouring errors, over that of uncorrelated ones.

    The pilot's dispersion is part of it.
    """
    correlation, size = pilot.points.correlation, last - first
    if correlation is None or size < 2:
        return pilot.dispersion
    variance = float(correlation.covariance(first, np.ones(size), np.array([size]))[0, 0])
    return pilot.dispersion * max(variance / size, 1.0)


def _locate(
    pilot: Pilot, guess: float, window: tuple[float, float], reach: tuple[float, float]
) -> Location:
    state = pilot.points.state
    rows = slice(*np.searchsorted(state, window))
    x, y, weight = state[rows], pilot.points.response[rows], pilot.precision[rows]
    least = min(max(pilot.points.side, 4), MIN_SIDE) // 2
    first, last = np.searchsorted(x, reach).tolist()
    first, last = max(first, least), min(last, x.size - least)
    near = x[first - 1 : max(last + 1, 0)]
    splits = first + np.flatnonzero(near[1:] > near[:-1])
    if not splits.size:
        at = int(np.clip(np.searchsorted(state, guess), 1, state.size - 1))
        return Location(guess, state[at - 1 : at], state[at : at + 1], np.ones(1))

    screened = ScreenedSplits(x, y, weight, splits) if x.size > LONG else None
    limit = 4 * _NEGLIGIBLE
    while True:
        if screened is None:
            profile = TwoPhaseProfile(x, y, weight, splits)
        else:
            splits, profile = screened.profile(limit)
        excess, effects = profile.free, [pilot.dispersion]
        for _ in range(2 * (pilot.points.correlation is not None)):
            plausible = rows.start + splits[excess < _PLAUSIBLE * effects[-1]]
            effects.append(design_effect(pilot, plausible[0] - 1, plausible[-1] + 1))
        if screened is None or not _NEGLIGIBLE * max(effects) > limit:
            break
        limit = 2 * _NEGLIGIBLE * max(effects)
    effect = effects[-1]
    kept = excess < _NEGLIGIBLE * effect
    lower, upper = x[splits[kept] - 1], x[splits[kept]]
    cumulative = np.cumsum(np.exp(-excess[kept] / (2 * effect)) * (upper - lower))
    cumulative /= cumulative[-1]
    median = np.searchsorted(cumulative, 0.5 - 1e-7)
    j = kink_split(profile, effect)
    kink = None if j is None else float(x[splits[j] - 1] + x[splits[j]]) / 2
    return Location(float(lower[median] + upper[median]) / 2, lower, upper, cumulative, kink)


def locate(
    pilot: Pilot, guess: float, bandwidth: float, others: Floats, interval: tuple[float, float]
) -> Location:
    """Fit a line on each side of every split near `guess`, and take the likelihood's median.

    With ``SSR_s`` the weighted sum of squares at split ``s``, and ``m`` points in the fit, the gap
    between the two states around ``s`` has probability proportional to

        width of the gap * exp(-(SSR_s - min SSR) / (2 D sigma**2)),  sigma**2 = min SSR / (m - 4).

    ``D`` is the design effect of the points among the plausible splits; it is 1 for uncorrelated
    errors. The fit stays between the neighbouring breaks in `others`, and the result in `interval`.
    """
    low = others[others < guess].max(initial=guess - constants.LOCATION_WINDOW * bandwidth)
    high = others[others > guess].min(initial=guess + constants.LOCATION_WINDOW * bandwidth)
    reach = (
        max(guess - constants.LOCATION_REACH * bandwidth, interval[0]),
        min(guess + constants.LOCATION_REACH * bandwidth, interval[1]),
    )
    question = guess, (low, high), reach
    if question not in pilot.placed:
        pilot.placed[question] = _locate(pilot, *question)
    found: Location = pilot.placed[question]
    return replace(found, point=min(max(found.point, interval[0]), interval[1]))


def locate_all(
    pilot: Pilot,
    guesses: Floats,
    bandwidth: float,
    interval: tuple[float, float] = ANYWHERE,
    fixed: Floats = NO_BREAKS,
) -> list[Location]:
    """Place each of several breaks in turn, given the others and those that are `fixed`."""
    points = np.sort(guesses)
    locations: list[Location] = []
    for j in range(points.size):
        others = np.concatenate([np.delete(points, j), fixed])
        locations.append(locate(pilot, points[j], bandwidth, others, interval))
        points[j] = locations[j].point
    return locations


def points_of(locations: Sequence[Location]) -> Floats:
    """Return the change points themselves."""
    return np.array([location.point for location in locations], dtype=float)
