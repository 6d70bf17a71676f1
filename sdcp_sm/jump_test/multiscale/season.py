"""Detect a fixed season on evenly spaced states, by the periodogram, and fit it by its harmonics.

All is done on first differences, which are free of any trend, random walk or level shift.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import fft
from scipy.ndimage import median_filter

from sdcp_sm.jump_test import constants
from sdcp_sm.jump_test.minimums import FEWEST_ROWS, NOISE_FLOOR
from sdcp_sm.jump_test.multiscale.short_windows import StateMeans
from sdcp_sm.numerics.arrays import Floats, Ints
from sdcp_sm.numerics.sorting import median

#: The longest period that is sought: a year of days.
LONGEST_PERIOD = 366
#: The longest that may be given; the work grows as its cube.
MAX_PERIOD = 2_000
# The periodogram reads at most so many steps, is padded so many times, and is judged against the
# median of so many ordinates.
MOST_STEPS, _PADDING, _ORDINATES = 4096, 8, 25
# With so many cycles, all the harmonics together cost a tenth of the degrees of freedom.
_ENOUGH_CYCLES = 10
# A simpler period is preferred if its harmonics have this share of the best one's power.
_NEARLY_ALL = 0.9


def _steps(state: Floats, count: int) -> Floats | None:
    """Return the gaps of the first `count` states as multiples of the usual gap, if they are."""
    gaps = np.diff(state[:count]) / median(np.diff(state[:MOST_STEPS]))
    steps = gaps.round()
    even = (np.abs(gaps - steps) < 0.12 * steps).all() and steps.sum() <= 4 * steps.size
    return steps if even else None


@dataclass(frozen=True)
class Lattice:
    """Evenly spaced states, as dates are, perhaps with gaps: the number of steps to each."""

    state: Floats
    steps: Ints

    @classmethod
    def of(cls, state: Floats) -> "Lattice | None":
        """Return the lattice, if every gap is near a multiple of the usual one, as for months."""
        steps = _steps(state, state.size) if state.size >= FEWEST_ROWS else None
        return None if steps is None else cls(state, np.append(0, np.cumsum(steps)).astype(int))

    @staticmethod
    def may_start(state: Floats) -> bool:
        """Tell whether a lattice can start with these states, which is quickly seen."""
        return state.size >= FEWEST_ROWS and _steps(state, FEWEST_ROWS) is not None

    def position(self, state: Floats) -> Floats:
        """Return the nearest step to any state, continuing at the mean spacing beyond the ends."""
        inside = state.clip(self.state[0], self.state[-1])
        beyond = (state - inside) * self.steps[-1] / (self.state[-1] - self.state[0])
        return np.round(np.interp(inside, self.state, self.steps) + beyond)


def _phase_count(period: float) -> int:
    """Return the phases at which a pattern is held: each step, or each eighth of one."""
    return int(period) if period % 1 == 0 else _PADDING * round(period)


def _phases(t: Floats | Ints, period: float) -> Ints:
    count = _phase_count(period)
    return np.round(t % period * count / period).astype(int) % count


@dataclass(frozen=True)
class Season:
    """``s_t = pattern(t / period mod 1) (1 + growth (t / T - 1 / 2))``, with `dof` coefficients.

    The `period` is in steps of the state, and need not be whole: a year has 52.18 weeks.
    """

    lattice: Lattice
    period: float
    pattern: Floats
    growth: float
    dof: int

    def at(self, state: Floats) -> Floats:
        """Evaluate the season."""
        t = self.lattice.position(state)
        share = (t / self.lattice.steps[-1]).clip(0, 1) - 0.5
        return self.pattern[_phases(t, self.period)] * (1 + self.growth * share)

    def phase_order(self, state: Floats) -> Ints:
        """Return the order of sorted states by their phase, and then by their cycle."""
        return np.argsort(np.floor(self.lattice.position(state) % self.period), kind="stable")


@cache
def _harmonics(longest: int) -> tuple[Floats, Floats, Ints]:
    """List ``j / P`` for every period from 2, their degrees of freedom, and each period's first."""
    counts = np.arange(2, longest + 1) // 2
    starts = np.cumsum(counts) - counts
    periods = np.repeat(np.arange(2, longest + 1), counts)
    frequencies = (np.arange(periods.size) - np.repeat(starts, counts) + 1) / periods
    return frequencies, np.where(frequencies == 0.5, 1.0, 2.0), starts


def _relative_periodogram(lattice: Lattice, changes: Floats, usable: Ints) -> Floats:
    """Return the periodogram of the changes over its running median, which has mean one."""
    usable = usable[np.diff(lattice.steps)[usable] == 1]
    usable = usable[lattice.steps[usable] >= lattice.steps[-1] - MOST_STEPS]
    if usable.size < FEWEST_ROWS // 2:
        return np.ones(2)
    t = lattice.steps[usable] - lattice.steps[usable[0]]
    series = np.zeros(2 * fft.next_fast_len(int(t[-1]) // 2 + 1, real=True))
    series[t] = changes[usable] - changes[usable].mean()
    # Prewhitening keeps a smooth curve's power from leaking to every frequency.
    series[1:] -= max(series[1:] @ series[:-1] / (series @ series or 1.0), 0.0) * series[:-1]
    series[0] = series[t[-1] + 1 :] = 0.0
    power = np.abs(fft.rfft(series, _PADDING * series.size)) ** 2
    # What is left of a curve falls steeply from frequency zero, which a repeated end follows.
    plain = power[_PADDING::_PADDING]
    padded = np.append(np.full(_ORDINATES, plain[:3].max()), plain)
    medians = median_filter(padded, _ORDINATES, mode="mirror")[_ORDINATES:]
    level = np.interp(np.arange(power.size) / _PADDING - 1, np.arange(plain.size), medians)
    return power / (level / np.log(2) + 1e-12 * power.max() + usable.size * NOISE_FLOOR**2)


def _evidence(total: Floats, dof: Floats) -> Floats:
    """Return Chernoff's bound on minus the log p-value of a chi-square."""
    ratio = np.maximum(total / dof, 1.0)
    return dof * (ratio - 1 - np.log(ratio)) / 2


def _heights(ratios: Floats, frequencies: Floats) -> Floats:
    """Interpolate the relative periodogram, by the parabola through its three nearest values."""
    at = 2 * np.minimum(frequencies, 0.5) * (ratios.size - 1)
    nearest, padded = np.round(at).astype(int), np.pad(ratios, 1, "reflect")
    below, own, above, offset = *(padded[nearest + j] for j in range(3)), at - nearest
    return own + offset * (above - below + offset * (above + below - 2 * own)) / 2


def _best_period(ratios: Floats, longest: int) -> float | None:
    """Return the period whose harmonics stand out most, or a fraction of it with nearly all that.

    The best whole period gives way to one within a step of it that is clearly better.
    """
    frequencies, dof, starts = _harmonics(longest)
    totals = np.add.reduceat(dof * _heights(ratios, frequencies), starts)
    evidence = _evidence(totals, np.arange(1.0, longest))
    if evidence.max() < constants.SEASON_EVIDENCE:
        return None
    whole = int(evidence.argmax()) + 2
    j, periods = np.arange(1, whole // 2 + 1), whole + np.linspace(-1, 1, 401)
    excess = _heights(ratios, j / periods[:, None]) - 1
    gains = excess.sum(axis=1)
    clearly = gains.max() > max(gains[200] + constants.SEASON_EVIDENCE, gains[200] / _NEARLY_ALL)
    best = int(gains.argmax()) if clearly and periods[gains.argmax()] > 2 else 200
    cycles = max(
        d
        for d in j.tolist()
        if excess[best, d - 1 :: d].sum() >= _NEARLY_ALL * gains[best] or d == 1
    )
    return round(float(periods[best]) / cycles, 6)


def _away_from(seasons: Sequence[Season], ratios: Floats) -> Floats:
    """Blank three ordinates on each side of the seasons' harmonics, where a drift leaves power."""
    for season in seasons:
        spacing = 2 * (ratios.size - 1) / season.period
        near = (np.arange(ratios.size) + 3 * _PADDING) % spacing < 6 * _PADDING
        ratios = np.where(near, 1.0, ratios)
    return ratios


def _fitted(lattice: Lattice, changes: Floats, usable: Ints, period: float, j: Ints) -> Season:
    """Regress the changes on those of the harmonics `j`, and then let their size drift."""
    count = _phase_count(period)
    angles = 2 * np.pi * np.outer(np.arange(count), j) / count
    basis = np.hstack([np.cos(angles), np.sin(angles)])
    t, after, changes = lattice.steps[usable], lattice.steps[usable + 1], changes[usable]
    # Changes between the same two phases, over the same number of steps, share their regressors.
    codes = ((after - t) * count + _phases(t, period)) * count + _phases(after, period)
    kinds, kind, counts = np.unique(codes, return_inverse=True, return_counts=True)
    design = np.column_stack(
        [kinds // count**2, basis[kinds % count] - basis[kinds // count % count]]
    )
    root = np.sqrt(counts)
    fit, _, rank, _ = np.linalg.lstsq(
        design * root[:, None], np.bincount(kind, changes) / root, 1e-9
    )
    pattern, fitted = basis @ fit[1:], (design[:, 1:] @ fit[1:])[kind]
    drift = fitted * (t / lattice.steps[-1] - 0.5)
    growth = drift @ (changes - (design @ fit)[kind]) / (drift @ drift or 1.0)
    return Season(lattice, period, pattern, float(np.clip(growth, -2, 2)), int(rank))


def find_season(
    lattice: Lattice,
    means: StateMeans,
    shifts: Ints,
    period: float | None = None,
    earlier: Sequence[Season] = (),
) -> Season | None:
    """Fit a season of the given `period`, or the clearest besides the `earlier` ones, if any.

    The changes into the states at `shifts` are left out. A period must repeat three times. Of one
    that is found in few cycles, only the harmonics that pass Akaike's criterion are kept.
    """
    changes = np.diff(means.response)
    usable = np.delete(np.arange(changes.size), shifts - 1)
    if period is not None:
        return _fitted(lattice, changes, usable, period, np.arange(1, int(period) // 2 + 1))
    ratios = _relative_periodogram(lattice, changes, usable)
    shorter = min((int(season.period) - 2 for season in earlier), default=0)
    longest = min(int(lattice.steps[-1] + 1) // 3, LONGEST_PERIOD)
    found = _best_period(ratios, shorter) if shorter > 1 else None
    if (found := found or _best_period(_away_from(earlier, ratios), longest)) is None:
        return None
    j = np.arange(1, int(found) // 2 + 1)
    heights = _heights(ratios, j / found)
    kept = (heights >= min(2, heights.max())) | (lattice.state.size >= _ENOUGH_CYCLES * found)
    return _fitted(lattice, changes, usable, found, j[kept])
