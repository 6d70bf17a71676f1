"""Tell a level shift from a shock, which is an innovational outlier (Tsay, 1988).

A short window judges a jump against normal tails. Real shocks have heavy ones, and most die away.
In the innovations ``u_t = y_t - phi y_(t-1)`` both are one large value, but only a shift also moves
all the later ones, by ``1 - phi`` of its size. So a jump counts if it lasts in that sense, and not
if it clearly dies away. Where the later innovations cannot tell, as in a random walk, it counts if
its own is extreme for the series' tails. Each test is made in both directions of the state.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special
from scipy.ndimage import median_filter, percentile_filter, uniform_filter1d

from sdcp_sm.jump_test import constants
from sdcp_sm.jump_test.minimums import NOISE_FLOOR
from sdcp_sm.jump_test.multiscale.short_windows import StateMeans
from sdcp_sm.numerics.arrays import Bools, Floats, Ints
from sdcp_sm.numerics.sorting import median

# The states in a running quantile.
_SPAN = constants.LASTING_LENGTHS[-1] + 1


def _neighbours_median(values: Floats) -> Floats:
    """Return the median of the few values on each side of each value, without itself."""
    reach = constants.LASTING_LENGTHS[0]
    near = sliding_window_view(np.pad(values, reach, mode="reflect"), 2 * reach + 1)
    return median(np.delete(near, reach, axis=1))


def _local_weights(means: StateMeans, splits: Ints) -> Floats:
    """Return precisions from the mean absolute change near each state, but for the jumps' own."""
    changes = np.abs(np.diff(means.response)) * np.sqrt(means.weight[1:])
    changes[splits - 1] = median(changes)
    span = 2 * constants.LASTING_LENGTHS[0] + 1
    scale = uniform_filter1d(np.append(changes, changes[-1]), span, mode="mirror")
    scale += np.sqrt(constants.LEAST_VARIANCE) * changes.mean() + NOISE_FLOOR
    return np.asarray(means.weight / scale**2)


def _persistence(means: StateMeans, splits: Ints, weight: Floats) -> float:
    """Return ``phi``, net of a line and a step at each of the `splits`.

    It is the residuals' weighted first autocorrelation. A curved trend raises that, so it is held
    to two standard errors above ``1 + 2 rho``, where ``rho`` is that of their changes.
    """
    regime = np.searchsorted(splits, np.arange(weight.size), "right")

    def centred(values: Floats) -> Floats:
        regime_means = np.bincount(regime, weight * values) / np.bincount(regime, weight)
        return values - regime_means[regime]

    x = centred(means.state)
    y = centred(means.response)
    residuals = y - x * (weight @ (x * y)) / (weight @ x**2)
    same_regime = regime[1:] == regime[:-1]
    roots = (weight[1:] * weight[:-1]) ** 0.25
    before = (roots * residuals[:-1])[same_regime]
    after = (roots * residuals[1:])[same_regime]
    from_levels = 2 * before @ after / (before @ before + after @ after + 1e-300)
    changes = after - before
    rho = changes[1:] @ changes[:-1] / (changes @ changes + 1e-300)
    from_changes = 1 + 2 * rho + 4 / np.sqrt(changes.size)
    return float(np.clip(min(from_levels, from_changes), 0, 1))


def _rank_sum_ratio(before: Floats, after: Floats) -> float:
    """Return Wilcoxon's statistic over its standard deviation, positive if `after` is higher."""
    variance = before.size * after.size * (before.size + after.size + 1) / 3
    return float(np.sign(after[:, None] - before).sum() / np.sqrt(variance))


def _rises(before: Floats, after: Floats, phi: float, expected: float) -> Floats:
    """Compare the innovations `after` a rise with those `before`, but for its own.

    Return Wilcoxon's ratio against the `expected` difference, for each direction of the state
    (rows) and each length (columns).
    """
    ratios = np.empty((2, len(constants.LASTING_LENGTHS)))
    for direction, (low, high) in enumerate([(before, after), (-after[::-1], -before[::-1])]):
        earlier = low[1:] - phi * low[:-1]
        later = high[1:] - phi * high[:-1] - expected
        for j, length in enumerate(constants.LASTING_LENGTHS):
            ratios[direction, j] = _rank_sum_ratio(earlier[-length:], later[:length])
    return ratios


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
    dof = np.array(constants.TAIL_DOF)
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


def are_shifts(means: StateMeans, splits: Ints, jumps: Floats, known: Ints, gaps: int) -> Bools:
    """Tell which of the `jumps` at `splits` are shifts, given those `known` already.

    `gaps` counts the gaps of the whole sample.
    """
    every = np.union1d(splits, known)
    positions = np.searchsorted(every, splits)
    # A few wild periods must not set phi for the first jump, on which the test's size rests. In a
    # series that is known to shift they may be further shifts, and keep their weight.
    weight = means.weight if known.size else _local_weights(means, every)
    phi = _persistence(means, every, weight)
    ends = np.concatenate([[0], every, [means.state.size]])
    lasts = np.empty(splits.size, dtype=bool)
    dies_away = np.empty(splits.size, dtype=bool)
    for j, at in enumerate(positions):
        first, split, last = ends[at : at + 3]
        below = np.sign(jumps[j]) * means.response[first:split]
        above = np.sign(jumps[j]) * means.response[split:last]
        over_shock = _rises(below, above, phi, 0.0)
        over_shift = _rises(below, above, phi, (1 - phi) * abs(jumps[j]))
        lasts[j] = (over_shock > constants.CLEAR).any(axis=1).all()
        dies_away[j] = (-over_shift > np.abs(over_shock) + constants.CLEAR).any()
    undecided = ~lasts & ~dies_away
    if not undecided.any():
        return lasts
    return lasts | (undecided & _extreme(means, every, phi, gaps)[positions])
