"""Seasonal adjustment and plain jumps, each estimated given the other."""

from dataclasses import dataclass, replace

import numpy as np

from sdcp_sm.jump_test.multiscale.plain_jumps import PlainJump, find_plain_jumps, state_means
from sdcp_sm.jump_test.multiscale.season import Lattice, Season, find_season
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
    """Return the lattice of the states, if most of them have the same number of rows."""
    if data.splits.size + 1 == data.state.size:
        return Lattice.of(data.state)
    counts = np.diff(data.splits, prepend=0, append=data.state.size)
    if np.bincount(counts).max() < counts.size / 2:
        return None
    return Lattice.of(data.state[np.append(0, data.splits)])


def _season(
    data: StandardisedSample,
    lattice: Lattice,
    jumps: list[PlainJump],
    period: int | None,
    earlier: list[Season],
) -> Season | None:
    """Fit a season beside the jumps or, if it explains them with fewer coefficients, for them."""
    means = state_means(data)
    shifts = np.searchsorted(data.splits, [jump.split for jump in jumps]).astype(int) + 1
    if shifts.size > 2:
        season = find_season(lattice, means, shifts[:0], period, earlier)
        if season is not None and season.period <= shifts.size:
            return season
    return find_season(lattice, means, shifts, period, earlier)


def _less(data: StandardisedSample, season: Season) -> StandardisedSample:
    return replace(data, response=data.response - season.at(data.state)).sharing_splits(data)


def adjust(data: StandardisedSample, period: int | None, multiscale: bool) -> Adjustment:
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
    breaks = data.midpoints(np.array([jump.split for jump in jumps], dtype=int))
    data = replace(data, breaks=breaks).sharing_splits(data)
    return Adjustment(data, tuple(seasons), tuple(jumps))
