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

#: The longest period that is sought: a year of days.
LONGEST_PERIOD = 366
#: The longest that may be given; the work grows as its cube.
MAX_PERIOD = 2_000
# The periodogram reads at most so many steps, is padded so many times, and is judged against the
# median of so many ordinates.
_MOST_STEPS, _PADDING, _ORDINATES = 4096, 8, 25
# With so many cycles, all the harmonics together cost a tenth of the degrees of freedom.
_ENOUGH_CYCLES = 10


@dataclass(frozen=True)
class Lattice:
    """Evenly spaced states, as dates are, perhaps with gaps: the number of steps to each."""

    state: Floats
    steps: Ints

    @classmethod
    def of(cls, state: Floats) -> "Lattice | None":
        """Return the lattice, if every gap is near a multiple of the usual one, as for months."""
        if state.size < FEWEST_ROWS:
            return None
        usual = np.median(np.diff(state[:_MOST_STEPS]))
        for gaps in (np.diff(part) / usual for part in (state[:FEWEST_ROWS], state)):
            steps = gaps.round()
            if not (np.abs(gaps - steps) < 0.12 * steps).all() or steps.sum() > 4 * steps.size:
                return None
        return cls(state, np.append(0, np.cumsum(steps)).astype(int))

    def position(self, state: Floats) -> Floats:
        """Return the nearest step to any state, continuing at the mean spacing beyond the ends."""
        inside = state.clip(self.state[0], self.state[-1])
        beyond = (state - inside) * self.steps[-1] / (self.state[-1] - self.state[0])
        return np.round(np.interp(inside, self.state, self.steps) + beyond)


@dataclass(frozen=True)
class Season:
    """``s_t = pattern[t mod period] (1 + growth (t / T - 1 / 2))``, with `dof` coefficients."""

    lattice: Lattice
    pattern: Floats
    growth: float
    dof: int

    @property
    def period(self) -> int:
        """The length of a cycle, in steps of the state."""
        return self.pattern.size

    def at(self, state: Floats) -> Floats:
        """Evaluate the season."""
        t = self.lattice.position(state)
        share = (t / self.lattice.steps[-1]).clip(0, 1) - 0.5
        return self.pattern[(t % self.period).astype(int)] * (1 + self.growth * share)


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
    usable = usable[lattice.steps[usable] >= lattice.steps[-1] - _MOST_STEPS]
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


def _best_period(ratios: Floats, longest: int) -> int | None:
    """Return the period whose harmonics stand out most, or a divisor that has nearly all that."""
    frequencies, dof, starts = _harmonics(longest)
    heights = ratios[np.round(2 * frequencies * (ratios.size - 1)).astype(int)]
    totals, periods = np.add.reduceat(dof * heights, starts), np.arange(2, longest + 1)
    evidence, excess = _evidence(totals, periods - 1.0), totals - periods + 1
    best = int(evidence.argmax())
    if evidence[best] < constants.SEASON_EVIDENCE:
        return None
    return int(periods[(periods[best] % periods == 0) & (excess >= 0.9 * excess[best])][0])


def _away_from(seasons: Sequence[Season], ratios: Floats) -> Floats:
    """Blank three ordinates on each side of the seasons' harmonics, where a drift leaves power."""
    for season in seasons:
        spacing = 2 * (ratios.size - 1) / season.period
        near = (np.arange(ratios.size) + 3 * _PADDING) % spacing < 6 * _PADDING
        ratios = np.where(near, 1.0, ratios)
    return ratios


def _fitted(lattice: Lattice, changes: Floats, usable: Ints, period: int, j: Ints) -> Season:
    """Regress the changes on those of the harmonics `j`, and then let their size drift."""
    angles = 2 * np.pi * np.outer(np.arange(period), j) / period
    basis = np.hstack([np.cos(angles), np.sin(angles)])
    t, after, changes = lattice.steps[usable], lattice.steps[usable + 1], changes[usable]
    # Changes between the same two phases, over the same number of steps, share their regressors.
    kinds, kind, counts = np.unique(
        (after - t) * period + t % period, return_inverse=True, return_counts=True
    )
    span, phase = np.divmod(kinds, period)
    design = np.column_stack([span, basis[(phase + span) % period] - basis[phase]])
    root = np.sqrt(counts)
    fit, _, rank, _ = np.linalg.lstsq(
        design * root[:, None], np.bincount(kind, changes) / root, 1e-9
    )
    pattern, fitted = basis @ fit[1:], (design[:, 1:] @ fit[1:])[kind]
    drift = fitted * (t / lattice.steps[-1] - 0.5)
    growth = drift @ (changes - (design @ fit)[kind]) / (drift @ drift or 1.0)
    return Season(lattice, pattern, float(np.clip(growth, -2, 2)), int(rank))


def find_season(
    lattice: Lattice,
    means: StateMeans,
    shifts: Ints,
    period: int | None = None,
    earlier: Sequence[Season] = (),
) -> Season | None:
    """Fit a season of the given `period`, or the clearest besides the `earlier` ones, if any.

    The changes into the states at `shifts` are left out. A period must repeat three times. Of one
    that is found in few cycles, only the harmonics that pass Akaike's criterion are kept.
    """
    changes = np.diff(means.response)
    usable = np.delete(np.arange(changes.size), shifts - 1)
    if period is not None:
        return _fitted(lattice, changes, usable, period, np.arange(1, period // 2 + 1))
    ratios = _relative_periodogram(lattice, changes, usable)
    shorter = min((season.period - 1 for season in earlier), default=0)
    longest = min(int(lattice.steps[-1] + 1) // 3, LONGEST_PERIOD)
    period = _best_period(ratios, shorter) if shorter > 1 else None
    if (period := period or _best_period(_away_from(earlier, ratios), longest)) is None:
        return None
    j = np.arange(1, period // 2 + 1)
    heights = ratios[np.round(2 * j / period * (ratios.size - 1)).astype(int)]
    kept = (heights >= min(2, heights.max())) | (lattice.state.size >= _ENOUGH_CYCLES * period)
    return _fitted(lattice, changes, usable, period, j[kept])
