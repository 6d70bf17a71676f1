"""A self-normalised multiscale scan, which finds plain jumps with no model of the errors.

A jump from a short window is divided by the larger of two standard errors: that from the window's
own residuals, and the spread of the same estimate at the nearest places that hold no jump. The
second grows with any correlation or curvature that the window feels, so neither is modelled. The
jump is *plain* if this ratio passes Student's test with Bonferroni's correction for all the gaps,
it is no kink and no shock, and narrower windows and medians show it too.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from scipy import special
from scipy.ndimage import maximum_filter1d

from sdcp_sm.jump_test import constants
from sdcp_sm.jump_test.covariance.skedastic import group_means, working_variances
from sdcp_sm.jump_test.multiscale.kinks import kink_split
from sdcp_sm.jump_test.multiscale.shocks import are_shifts
from sdcp_sm.jump_test.multiscale.short_windows import (
    NORMAL_MAD,
    ShortWindow,
    StateMeans,
    ladder,
)
from sdcp_sm.jump_test.sample import SortedSample
from sdcp_sm.numerics.arrays import Bools, Floats, Ints
from sdcp_sm.numerics.moving_lines import MovingLines
from sdcp_sm.numerics.sorting import median
from sdcp_sm.numerics.splits import TwoPhaseProfile
from sdcp_sm.shared.groups import GroupIndex

# With more distinct states than this, only stretches about the largest changes are scanned.
_SCREENED = 1 << 15
_STRETCH = 512
_MOST_STRETCHES = 256

_NARROWEST = constants.WINDOW_LENGTHS[0]
_PAIRS = np.triu_indices(2 * _NARROWEST + 1, 1)
_Sample = TypeVar("_Sample", bound=SortedSample)


@dataclass(frozen=True, kw_only=True)
class PlainJump:
    """A jump that a short window shows, as ``weights @ response[rows]``.

    The window has `length` distinct states on each side, and `split` rows of the sample lie below
    the jump. `bse` has `dof` degrees of freedom.
    """

    split: int
    length: int
    rows: slice
    weights: Floats
    jump: float
    bse: float
    dof: float


def state_means(data: SortedSample) -> StateMeans:
    """Average tied rows. A mean of ``m`` has the working variance ``tau**2 + sigma**2 / m``."""
    x, y = data.state, data.response
    if data.splits.size + 1 == x.size:
        variances = working_variances(data)
        return StateMeans(
            x, y, np.ones(x.size) if variances is None else 1 / variances, data.weights
        )
    starts, tied, ties = np.append(0, data.splits), data.tied_rows, data.ties
    own: Floats
    if data.weights is None:
        # Only the shared states need averaging, and a long sample has a few by chance.
        sizes = np.bincount(ties)
        before = np.cumsum(sizes) - sizes
        shared = tied[before] - before + np.arange(sizes.size)
        totals, means, own = None, y[starts], np.ones(starts.size)
        means[shared], own[shared] = np.bincount(ties, y[tied]) / sizes, 1 / sizes
        centres = means[shared][ties]
    else:
        totals, means, own = group_means(data, data.tie_labels)
        centres = means[data.tie_labels[tied]]
    within = float(np.sum((y[tied] - centres) ** 2)) / (x.size - starts.size)
    # Half a squared difference of neighbours has mean tau**2 + sigma**2 / m; the median of a
    # chi-square on one degree of freedom is 0.455.
    step = starts.size // _SCREENED + 1
    changes = means[1::step] - means[:-1:step]
    total = np.median(changes**2) / (2 * 0.455) if changes.size else 0.0
    between = max(float(total - within * np.median(own[::step])), 1e-9 * within, 1e-30)
    own *= within
    own += between
    return StateMeans(x[starts], means, np.divide(between + within, own, out=own), totals)


def _stretches(means: StateMeans) -> Ints:
    """Return the states to scan: all, or those around unusual changes between blocks of states."""
    size, y = means.state.size, means.response
    if size <= _SCREENED:
        return np.arange(size)
    blocks = y[: size // _NARROWEST * _NARROWEST].reshape(-1, _NARROWEST) @ np.ones(_NARROWEST)
    changes = blocks[2:] - blocks[:-2]
    cells = np.resize(changes, (-(-changes.size * _NARROWEST // _STRETCH), _STRETCH // _NARROWEST))
    middle = cells.shape[1] // 2
    cells = np.abs(cells - np.partition(cells, middle, axis=1)[:, middle, None])
    ratios = cells.max(axis=1) / (np.partition(cells, middle, axis=1)[:, middle] + 1e-300)
    best = np.argsort(-ratios, kind="stable")[:_MOST_STRETCHES]
    # A plain jump is over four standard deviations.
    best = best[ratios[best] > 4 / NORMAL_MAD]
    centres = best * _STRETCH + (cells[best].argmax(axis=1) + 1) * _NARROWEST
    kept = np.zeros(size, dtype=bool)
    for centre in centres.tolist():
        kept[max(centre - _STRETCH, 0) : centre + _STRETCH] = True
    return np.flatnonzero(kept)


def _by_medians(means: StateMeans, splits: Ints) -> Floats:
    """Return the difference of the two sides' medians, net of Theil and Sen's common slope."""
    reach = 2 * _NARROWEST + 1
    near = (splits[:, None] + np.arange(-reach, reach)).clip(0, means.state.size - 1)
    x, y = (values[near].reshape(-1, 2, reach) for values in (means.state, means.response))
    run, rise = (values[..., _PAIRS[1]] - values[..., _PAIRS[0]] for values in (x, y))
    slope = median((rise / np.where(run > 0, run, np.inf)).reshape(splits.size, -1))
    return np.diff(median(y - slope[:, None, None] * (x - x[:, :1, -1:])))[:, 0]


def _is_kink(means: StateMeans, place: int, length: int) -> bool:
    """Tell whether a window is fitted as well by two lines that meet."""
    rows = slice(place, place + 2 * length)
    splits = np.arange(2, 2 * length - 1)
    y = means.response[rows]
    profile = TwoPhaseProfile(means.state[rows], 1e4 * y / np.ptp(y), means.weight[rows], splits)
    return kink_split(profile) is not None


class _Search:
    """The ladder on some of a sample's distinct states."""

    def __init__(self, data: SortedSample, groups: Sequence[Ints]) -> None:
        means, self.data, self.groups = state_means(data), data, groups
        self.tail = constants.PLAIN_LEVEL / 2 / means.state.size
        self.gaps = means.state.size
        self.states = kept = _stretches(means)
        self.means = StateMeans(
            means.state[kept],
            means.response[kept],
            means.weight[kept],
            None if means.given is None else means.given[kept],
        )
        #: The splits that no window may cross: the stretches' ends, and the jumps found so far.
        self.known: Ints = np.flatnonzero(np.diff(kept) > 1) + 1
        #: The local-linear windows that have been scanned.
        self.lines: list[ShortWindow] = []

    def _row_bounds(self, place: int, length: int) -> Ints:
        first, data = int(self.states[place]), self.data
        starts = data.splits[max(first - 1, 0) : first + 2 * length]
        head = np.zeros(int(first == 0), dtype=int)
        return np.concatenate([head, starts, [data.state.size]])[: 2 * length + 1]

    def _passes_between_clusters(self, window: ShortWindow, place: int) -> bool:
        """Tell whether a jump is more than the step from one cluster's effect to the next.

        With three clusters or more on a side, their effects are part of the window's noise. With
        fewer, the jump must pass against the differences between neighbouring clusters' means.
        """
        if not self.groups:
            return True
        bounds = self._row_bounds(place, window.length)[:: window.length]
        shares = np.repeat([-1, 1] / np.diff(bounds), np.diff(bounds))
        for groups in self.groups:
            labels = np.unique(groups[bounds[0] : bounds[-1]], return_inverse=True)[1]
            if (net := np.sum(np.bincount(labels, shares) ** 2)) >= 2 / 3:
                index = GroupIndex.of(groups)
                x, y = index.sums(np.array([self.data.state, self.data.response])) / index.counts
                sd = np.median(np.abs(np.diff(y[np.argsort(x)]))) / (NORMAL_MAD * 2**0.5)
                # A median of absolute values has a third of the efficiency of a mean square.
                critical = -special.stdtrit(index.size / 3, constants.PLAIN_LEVEL / 2 / index.size)
                if window.size[place] < critical * sd * net**0.5:
                    return False
        return True

    def _placebo_error(self, window: ShortWindow, places: Ints) -> tuple[Floats, float]:
        """Return the placebo error of the proposals, away from all of them and the known jumps.

        Where jumps are so close that hardly a place is clear of them, the narrowest windows take
        the proposed steps out of the response instead, at a degree of freedom each.
        """
        k, means = window.length, self.means
        error, dof = window.placebo_error(
            places, window.clear_of(np.concatenate([self.known, places + k]))
        )
        if k > _NARROWEST or dof >= constants.PLACEBO_REACH:
            return error, dof
        steps = np.cumsum(np.bincount(places + k, window.jump[places], means.state.size))
        net = MovingLines.of(means.state, means.response - steps, means.weight).doubled().doubled()
        other = ShortWindow(means.state, net, window.degree)
        pooled, pooled_dof = other.placebo_error(places, other.clear_of(self.known))
        pooled_dof *= 1 - min(2 * places.size / max(means.state.size / 2, 1), 1)
        return (pooled, pooled_dof) if pooled_dof > 2 * dof else (error, dof)

    def _proposals(self, window: ShortWindow) -> Ints:
        """Return the local peaks of the ratio to the window's own error, if they are high."""
        k = window.length
        ratios = window.size / window.own
        clear = window.clear_of(self.known)
        places = np.flatnonzero(clear & (ratios > -special.ndtri(self.tail)))
        if not places.size:
            return places
        places = places[ratios[places] == maximum_filter1d(ratios * clear, 2 * k - 1)[places]]
        return np.concatenate([places[:1], places[1:][places[1:] - places[:-1] >= k]])

    def _confirmed(self, window: ShortWindow, places: Ints) -> Bools:
        """Tell which jumps look the same from elsewhere.

        A real jump is the same in every narrower local-linear window, while the bias from a bend or
        a ramp shrinks with the window (Lepski's principle). An outlier, or a patch of them, does
        not move the medians.
        """
        k = window.length
        sign = np.sign(window.jump[places])
        size = window.size[places]
        splits = np.concatenate([self.known, places + k])
        agree = np.ones(places.size, dtype=bool)
        for line in self.lines:
            at = places + k - line.length
            slack = np.maximum(line.own[at], line.placebo_error(at, line.clear_of(splits))[0])
            agree &= sign * line.jump[at] + constants.CLEAR * slack >= size
        if k <= 2 * _NARROWEST:
            agree &= sign * _by_medians(self.means, places + k) > size / 2
        for j in np.flatnonzero(agree):
            place = int(places[j])
            is_kink = _is_kink(self.means, place, k)
            agree[j] = not is_kink and self._passes_between_clusters(window, place)
        if agree.any():
            jumps = window.jump[places[agree]]
            agree[agree] = are_shifts(self.means, places[agree] + k, jumps, self.known, self.gaps)
        return agree

    def at(self, window: ShortWindow) -> list[PlainJump]:
        """Return the proposals that pass and are confirmed.

        A proposal that a kernel scan would pass may be a smaller jump, and stays out of the others'
        placebo places. The weakest of the rest are put back until none is left.
        """
        places = self._proposals(window)
        while places.size:
            placebo, dof = self._placebo_error(window, places)
            bse = np.maximum(placebo, window.own[places])
            ratios = window.size[places] / bse
            usual = -special.stdtrit(dof, max(constants.USUAL_TAIL, self.tail))
            weak = np.flatnonzero(ratios < usual)
            if weak.size:
                weakest_first = weak[np.argsort(ratios[weak])]
                places = np.delete(places, weakest_first[: (weak.size + 1) // 2])
                continue
            sound = self._confirmed(window, places)
            if not sound.all():
                places = places[sound]
                continue
            plain = ratios > -special.stdtrit(dof, self.tail)
            self.known = np.union1d(self.known, places[plain] + window.length)
            pairs = zip(places[plain].tolist(), bse[plain].tolist(), strict=True)
            return [self._jump(window, place, error, dof) for place, error in pairs]
        return []

    def _jump(self, window: ShortWindow, place: int, bse: float, dof: float) -> PlainJump:
        bounds = self._row_bounds(place, window.length)
        rows, counts = slice(int(bounds[0]), int(bounds[-1])), np.diff(bounds)
        loadings = efficient = window.loadings(self.means, place)
        states, weights = slice(place, place + counts.size), np.repeat(loadings / counts, counts)
        if self.means.given is not None and self.data.weights is not None:
            # The jump was sought with the means' precisions, and is estimated as the user asked.
            loadings = window.loadings(replace(self.means, weight=self.means.given), place)
            weights = (
                np.repeat(loadings / self.means.given[states], counts) * self.data.weights[rows]
            )
        variances = 1 / self.means.weight[states]
        return PlainJump(
            split=int(bounds[window.length]),
            length=window.length,
            rows=rows,
            weights=weights,
            jump=float(loadings @ self.means.response[states]),
            bse=bse * float(np.sqrt((loadings**2 @ variances) / (efficient**2 @ variances))),
            dof=dof,
        )

    def climb(self, windows: Sequence[ShortWindow]) -> list[PlainJump]:
        """Return the jumps that one pass through the `windows` adds to those known."""
        self.lines = []
        found: list[PlainJump] = []
        for window in windows:
            found += self.at(window)
            if window.degree:
                self.lines.append(window)
        return found


def find_plain_jumps(data: SortedSample, groups: Sequence[Ints] = ()) -> list[PlainJump]:
    """Return the plain jumps, in order of the state. `groups` has the sorted rows' clusters.

    A jump among the placebo places hides its neighbours, so a pass that finds any is repeated once.
    """
    search = _Search(data, groups)
    windows = list(ladder(search.means))
    found = search.climb(windows)
    if found:
        found += search.climb(windows)
    return sorted(found, key=lambda jump: jump.split)


def with_breaks(data: _Sample, jumps: Sequence[PlainJump]) -> _Sample:
    """Return the sample with a break at each of its plain jumps."""
    splits = np.array([jump.split for jump in jumps], dtype=int)
    return replace(data, breaks=data.midpoints(splits)).sharing_splits(data)
