"""Tell a level shift from a shock, which is an innovational outlier (Tsay, 1988).

A short window judges a jump against normal tails. Real shocks have heavy ones, and most die away.
In the innovations ``u_t = y_t - phi y_(t-1)`` both are one large value, but only a shift also moves
all the later ones, by ``1 - phi`` of its size. So a jump counts if it lasts in that sense, or if
its own innovation is extreme for the series' tails. In a random walk a shock is a shift, and only
the second test can speak. Each test must pass in both directions of the state.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special
from scipy.ndimage import median_filter, percentile_filter

from sdcp_sm.jump_test import constants
from sdcp_sm.jump_test.minimums import NOISE_FLOOR
from sdcp_sm.jump_test.multiscale.short_windows import LENGTHS, StateMeans
from sdcp_sm.numerics.arrays import Bools, Floats, Ints
from sdcp_sm.numerics.sorting import median

# The degrees of freedom over which Student's likelihood is maximised.
_TAIL_DOF = 2 ** np.linspace(0, 7, 15)
# The states in a running quantile.
_SPAN = LENGTHS[-1] + 1


def _neighbours_median(values: Floats) -> Floats:
    """Return the median of the few values on each side of each value, without itself."""
    reach = LENGTHS[1]
    near = sliding_window_view(np.pad(values, reach, mode="reflect"), 2 * reach + 1)
    return median(np.delete(near, reach, axis=1))


def _persistence(means: StateMeans, splits: Ints) -> float:
    """Return ``phi``, net of a line and a step at each of the `splits`.

    It is the residuals' first autocorrelation. A curved trend raises that, so it is held to two
    standard errors above ``1 + 2 rho``, where ``rho`` is the autocorrelation of their changes.
    """
    weight = means.weight
    regime = np.searchsorted(splits, np.arange(weight.size), "right")

    def centred(values: Floats) -> Floats:
        regime_means = np.bincount(regime, weight * values) / np.bincount(regime, weight)
        return (values - regime_means[regime]) * np.sqrt(weight)

    x = centred(means.state)
    y = centred(means.response)
    residuals = y - x * (x @ y) / (x @ x)
    same_regime = regime[1:] == regime[:-1]
    before = residuals[:-1][same_regime]
    after = residuals[1:][same_regime]
    from_levels = 2 * before @ after / (before @ before + after @ after + 1e-300)
    changes = after - before
    rho = changes[1:] @ changes[:-1] / (changes @ changes + 1e-300)
    from_changes = 1 + 2 * rho + 4 / np.sqrt(changes.size)
    return float(np.clip(min(from_levels, from_changes), 0, 1))


def _rank_sum_ratio(before: Floats, after: Floats) -> float:
    """Return Wilcoxon's statistic over its standard deviation, positive if `after` is higher."""
    variance = before.size * after.size * (before.size + after.size + 1) / 3
    return float(np.sign(after[:, None] - before).sum() / np.sqrt(variance))


def _lasts(before: Floats, after: Floats, phi: float) -> bool:
    """Tell whether the innovations stay higher `after` a rise than `before`, but for the first."""
    earlier = before[1:] - phi * before[:-1]
    later = after[1:] - phi * after[:-1]
    ratios = (_rank_sum_ratio(earlier[-length:], later[:length]) for length in LENGTHS[1:])
    return any(ratio > constants.CLEAR for ratio in ratios)


def _tail_probabilities(innovations: Floats, jumps: Ints) -> Floats:
    """Return each innovation's two-sided tail, in a Student's t fitted to all but the `jumps`.

    The fit is to the tail alone, since rounding or a bound distorts the centre. Sizes are divided
    by their running upper quartile, and the degrees of freedom maximise the likelihood of those
    above it. A stray value is no shock: it shows as two large innovations of opposite signs, which
    are left out too.
    """
    sizes = np.abs(innovations)
    sizes /= percentile_filter(sizes, 75, _SPAN, mode="mirror") + NOISE_FLOOR
    large = np.sign(innovations) * (sizes > constants.OUTLIER / 2)
    strays = np.flatnonzero(large[:-1] * large[1:] < 0)
    usual = np.delete(sizes, np.concatenate([jumps, strays, strays + 1]))
    tail = np.append(usual[usual > 1], 1.0)
    dof = _TAIL_DOF
    quartiles = special.stdtrit(dof, 0.875)
    squares = np.outer(quartiles**2 / dof, tail**2)
    constant = np.log(quartiles / np.sqrt(dof)) - special.betaln(dof / 2, 0.5)
    log_likelihood = constant - (dof + 1) / 2 * np.log1p(squares).mean(axis=1)
    best = log_likelihood.argmax()
    return np.asarray(2 * special.stdtr(dof[best], -quartiles[best] * sizes[jumps]))


def _extreme(means: StateMeans, splits: Ints, phi: float, gaps_in_all: int) -> Bools:
    """Tell at which `splits` the innovation passes Bonferroni's bound, forwards and backwards."""
    y = means.response
    gaps = np.diff(means.state)
    changes = np.diff(y)
    changes -= gaps * _neighbours_median(changes / gaps)
    sd = np.sqrt(1 / means.weight[1:] + 1 / means.weight[:-1])
    level = y - median_filter(y, _SPAN, mode="mirror")
    forwards = (changes + (1 - phi) * level[:-1]) / sd
    backwards = (changes - (1 - phi) * level[1:]) / sd
    tails = np.maximum(*(_tail_probabilities(u, splits - 1) for u in (forwards, backwards)))
    return np.asarray(tails * gaps_in_all < constants.EXTREME_LEVEL)


def are_shifts(means: StateMeans, splits: Ints, signs: Floats, known: Ints, gaps: int) -> Bools:
    """Tell which of the jumps at `splits` last or are extreme, given those `known` already.

    `signs` are those of the jumps, and `gaps` counts the gaps of the whole sample.
    """
    every = np.union1d(splits, known)
    positions = np.searchsorted(every, splits)
    phi = _persistence(means, every)
    ends = np.concatenate([[0], every, [means.state.size]])
    shifts = np.empty(splits.size, dtype=bool)
    for j, at in enumerate(positions):
        first, split, last = ends[at : at + 3]
        below = signs[j] * means.response[first:split]
        above = signs[j] * means.response[split:last]
        shifts[j] = _lasts(below, above, phi) and _lasts(-above[::-1], -below[::-1], phi)
    if shifts.all():
        return shifts
    return shifts | _extreme(means, every, phi, gaps)[positions]
