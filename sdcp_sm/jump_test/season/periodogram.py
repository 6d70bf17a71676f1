"""The period whose harmonics stand out most in the periodogram of a series' changes.

Changes are free of any trend or random walk, and each ordinate is judged against its neighbours.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy import fft
from scipy.ndimage import median_filter

from sdcp_sm.jump_test import constants
from sdcp_sm.jump_test.minimums import FEWEST_ROWS, NOISE_FLOOR
from sdcp_sm.jump_test.season.evidence import chi_square_evidence
from sdcp_sm.numerics.arrays import Floats, Ints

# The periodogram reads at most so many steps, and is padded so many times.
_MOST_STEPS = 4096
_PADDING = 8


@cache
def _harmonics(longest: int) -> tuple[Floats, Floats, Ints]:
    """List ``j / P`` for every period from 2, their degrees of freedom, and each period's first."""
    counts = np.arange(2, longest + 1) // 2
    starts = np.cumsum(counts) - counts
    periods = np.repeat(np.arange(2, longest + 1), counts)
    frequencies = (np.arange(periods.size) - np.repeat(starts, counts) + 1) / periods
    return frequencies, np.where(frequencies == 0.5, 1.0, 2.0), starts


def _relative_periodogram(steps: Ints, changes: Floats) -> Floats:
    """Return the periodogram of the changes over its running median, which has mean one."""
    usable = np.flatnonzero((np.diff(steps) == 1) & (steps[:-1] >= steps[-1] - _MOST_STEPS))
    if usable.size < FEWEST_ROWS // 2:
        return np.ones(2)
    t = steps[usable] - steps[usable[0]]
    series = np.zeros(2 * fft.next_fast_len(int(t[-1]) // 2 + 1, real=True))
    series[t] = changes[usable] - changes[usable].mean()
    power = np.abs(fft.rfft(series, _PADDING * series.size)) ** 2
    # What is left of a curve falls steeply from frequency zero, which a repeated end follows.
    plain = power[_PADDING::_PADDING]
    padded = np.append(np.full(constants.ORDINATES, plain[:3].max()), plain)
    medians = median_filter(padded, constants.ORDINATES, mode="mirror")[constants.ORDINATES :]
    level = np.interp(np.arange(power.size) / _PADDING - 1, np.arange(plain.size), medians)
    return power / (level / np.log(2) + 1e-12 * power.max() + usable.size * NOISE_FLOOR**2)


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
    evidence = chi_square_evidence(totals, np.arange(1.0, longest))
    if evidence.max() < constants.SEASON_EVIDENCE:
        return None
    whole = int(evidence.argmax()) + 2
    j, periods = np.arange(1, whole // 2 + 1), whole + np.linspace(-1, 1, 401)
    excess = _heights(ratios, j / periods[:, None]) - 1
    gains = excess.sum(axis=1)
    clearly = gains.max() > max(
        gains[200] + constants.SEASON_EVIDENCE, gains[200] / constants.NEARLY_ALL
    )
    best = int(gains.argmax()) if clearly and periods[gains.argmax()] > 2 else 200
    cycles = max(
        d
        for d in j.tolist()
        if excess[best, d - 1 :: d].sum() >= constants.NEARLY_ALL * gains[best] or d == 1
    )
    return round(float(periods[best]) / cycles, 6)


def best_periods(steps: Ints, changes: Floats, earlier: Sequence[float]) -> list[float]:
    """Return the clearest period besides the `earlier` ones, if any."""
    ratios = _relative_periodogram(steps, changes)
    longest = min(
        int(steps[-1] - steps[0] + 1) // constants.FEWEST_CYCLES, constants.LONGEST_PERIOD
    )
    shorter = min((int(period) - 2 for period in earlier), default=0)
    found = [_best_period(ratios, longest)]
    if shorter > 1:
        found.append(_best_period(ratios, shorter))
    return [period for period in found if period is not None]
