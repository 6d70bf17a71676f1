"""Seasonal adjustment and plain jumps, each estimated given the other."""

from dataclasses import dataclass, replace

import numpy as np

from sdcp_sm.jump_test.multiscale.plain_jumps import (
    PlainJump,
    find_plain_jumps,
    state_means,
    with_breaks,
)
from sdcp_sm.jump_test.multiscale.season import MOST_STEPS, Lattice, Season, find_season
from sdcp_sm.jump_test.sample import StandardisedSample
from sdcp_sm.numerics.arrays import Floats

# A week within a year, say, and a day within the week.
_MOST_SEASONS = 3


@dataclass(frozen=True)
class Adjustment:
    """A sample less its `seasons`, and its plain `jumps`."""

    data: StandardisedSample
    seasons: tuple[Season, ...] = ()
    jumps: tuple[PlainJump, ...] = ()

    def seasonal(self, state: Floats) -> Floats:
        """Return the sum of the seasons at any states."""
        return sum((season.at(state) for season in self.seasons), np.zeros(state.size))


def _lattice(data: StandardisedSample) -> Lattice | None:
    """Return the lattice of the states, if they have like numbers of rows, as in a panel."""
    if not Lattice.may_start(data.state[np.append(0, data.splits[:MOST_STEPS])]):
        return None
    if data.splits.size + 1 == data.state.size:
        return Lattice.of(data.state)
    counts = np.diff(data.splits, prepend=0, append=data.state.size)
    few, many = np.quantile(counts, [0.1, 0.9])
    if many > 3 * few:
        return None
    return Lattice.of(data.state[np.append(0, data.splits)])


def _season(
    data: StandardisedSample,
    lattice: Lattice,
    jumps: list[PlainJump],
    period: float | None,
    earlier: list[Season],
) -> Season | None:
    """Fit a season beside the jumps or, if they are part of it, for them.

    They are if it has fewer coefficients than they do, or is a multiple of an `earlier` season, as
    weekends are of days. Jumps that make up the series' trend are a staircase, and no season.
    """
    means = state_means(data)
    shifts = np.searchsorted(data.splits, [jump.split for jump in jumps]).astype(int) + 1
    rise, climb = means.response[-1] - means.response[0], sum(jump.jump for jump in jumps)
    staircase = abs(rise - climb) < abs(climb) / 2 and 2 * abs(climb) > sum(
        abs(j.jump) for j in jumps
    )
    if shifts.size > 2 and not staircase:
        season = find_season(lattice, means, shifts[:0], period, earlier)
        if season is not None and (
            season.period <= shifts.size or any(season.period % old.period == 0 for old in earlier)
        ):
            return season
    return find_season(lattice, means, shifts, period, earlier)


def _less(data: StandardisedSample, season: Season) -> StandardisedSample:
    return replace(data, response=data.response - season.at(data.state)).sharing_splits(data)


def adjust(data: StandardisedSample, period: float | None, multiscale: bool) -> Adjustment:
    """Remove the season of this `period`: none for 0, and for None any that the data show.

    Unless `multiscale`, only a given season is removed, and no plain jump is reported.
    """
    if not (multiscale or period):
        return Adjustment(data)
    lattice = None if period == 0 else _lattice(data)
    if period and (lattice is None or 2 * period > lattice.steps[-1] + 1):
        raise ValueError(
            "`season` needs evenly spaced states, such as dates, with a like number of rows at "
            "each, that span at least two cycles."
        )
    groups = data.clusterings
    jumps = find_plain_jumps(data, groups)
    seasons: list[Season] = []
    while lattice is not None and len(seasons) < (1 if period else _MOST_SEASONS):
        season = _season(data, lattice, jumps, period, seasons)
        if season is None:
            break
        known, jumps = len(jumps), find_plain_jumps(_less(data, season), groups)
        # A jump that the season hid has leaked into it, so the season is fitted again.
        if len(jumps) > known and (again := _season(data, lattice, jumps, period, seasons)):
            season, jumps = again, find_plain_jumps(_less(data, again), groups)
        data = _less(data, season)
        seasons.append(season)
    if not multiscale:
        return Adjustment(data, tuple(seasons))
    return Adjustment(with_breaks(data, jumps), tuple(seasons), tuple(jumps))
