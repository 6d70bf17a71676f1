"""Leave-one-out cross-validation of the paper's two bandwidths, in spreads of the state."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sdcp_sm.jump_test import constants
from sdcp_sm.jump_test.bandwidth.bounds import narrowest
from sdcp_sm.jump_test.bandwidth.prediction_errors import prediction_errors
from sdcp_sm.jump_test.covariance.error_model import Points
from sdcp_sm.jump_test.estimator.kernel import Kernel
from sdcp_sm.jump_test.estimator.weights import Estimator, JumpWeights, well_filled, windows
from sdcp_sm.jump_test.grid import splits_within
from sdcp_sm.jump_test.minimums import MIN_SIDE, NOISE_FLOOR
from sdcp_sm.jump_test.sample import SortedSample
from sdcp_sm.numerics.arrays import NO_BREAKS, Floats, Progress
from sdcp_sm.numerics.smoothing import nadaraya_watson
from sdcp_sm.numerics.sorting import thin

# These only bound the work: the bandwidths tried, the places tried at once, and the breaks.
_RUNGS, _PLACES, _MOST_BREAKS = 11, 160, 12

_LOCAL_LINEAR = Estimator(Kernel("epanechnikov", lambda u: 1 - u * u), 1)


@dataclass(frozen=True)
class Ranges:
    """Where cross-validation looks: for ``b`` in units of ``n**-0.2``, and for ``h`` in ``b``.

    With `piecewise`, the fit that is cross-validated for ``b`` is local linear and may break.
    """

    bandwidth: tuple[float, float] = (0.5, 4.0)
    variance_bandwidth: tuple[float, float] = (1 / 3, 1.0)
    piecewise: bool = False


PAPER_RANGES = Ranges(constants.BANDWIDTH_RANGE, constants.VARIANCE_RANGE, piecewise=True)


class CrossValidatedFit(NamedTuple):
    """A fit's breaks, its best bandwidth, and there its squared prediction errors and their sum."""

    breaks: Floats
    bandwidth: float
    squares: Floats
    score: float


def cv_score(x: Floats, y: Floats, bandwidth: float) -> float:
    """Return ``CV = mean((y_i - m_(-i)(x_i))**2)``, with ``m`` the Nadaraya-Watson estimator.

    The overall mean predicts an isolated point.
    """
    fit, _ = nadaraya_watson(x, y, None, bandwidth)
    return float(np.mean((y - np.where(np.isnan(fit), y.mean(), fit)) ** 2))


def _minimise(
    score: Callable[[float], float], low: float, high: float, progress: Progress
) -> float:
    """Search a ladder, close enough to tell local minima apart, then around its best rung."""
    best = high
    for done, count in enumerate((int(np.clip(np.ceil(30 * np.log(high / low)), 4, 33)), 7)):
        ladder = np.geomspace(low, high, count)
        scores = np.empty(count)
        for i, bandwidth in enumerate(ladder):
            progress("cross-validation", (done + i / count) / 2)
            scores[i] = score(bandwidth)
        rung = int(np.flatnonzero(scores <= scores.min() * (1 + 1e-8) + 1e-16)[-1])
        best, low, high = ladder[rung], ladder[max(rung - 1, 0)], ladder[min(rung + 1, count - 1)]
    return float(best)


def _limits(points: Points, interval: tuple[float, float], ranges: Ranges) -> Floats:
    """Return the range of ``b``, raised where the states are too sparse for it."""
    scaled = np.multiply(ranges.bandwidth, points.state.size**-0.2)
    return np.asarray(np.maximum(scaled, narrowest(points, interval)))


def _local_variance(points: Points, squares: Floats, at: Floats, bandwidth: float) -> Floats:
    return np.asarray(
        np.fmax(nadaraya_watson(points.state, squares, at, bandwidth)[0], NOISE_FLOOR**2)
    )


def _next_break(
    points: Points, interval: tuple[float, float], fit: CrossValidatedFit, window: float
) -> tuple[float, float] | None:
    """Return where a local-linear jump has the largest ratio, and that jump's design effect."""
    x, splits = points.state, splits_within(points, interval)
    splits = splits[~np.isin(splits, np.searchsorted(x, fit.breaks))]
    while splits.size:
        tried = thin(splits, _PLACES)
        at = points.midpoints(tried)
        filled = well_filled(x, windows(x, at, window, fit.breaks), points.side)
        weights = JumpWeights(x, at, window, _LOCAL_LINEAR, fit.breaks, filled=filled)
        if not weights.usable.any():
            break
        noise = weights.variance(np.ones(x.size)) * _local_variance(points, fit.squares, at, window)
        ratios = np.full(at.size, -1.0)
        np.divide(weights.jump(points.response) ** 2, noise, out=ratios, where=weights.usable)
        best = int(ratios.argmax())
        if tried.size == splits.size:
            return float(at[best]), _design_effect(points, *weights.at(best))
        ends = np.concatenate([[0], tried, [x.size]])
        splits = splits[(splits > ends[best]) & (splits < ends[best + 2])]
    return None


def _design_effect(points: Points, rows: slice, weights: Floats) -> float:
    """Return the variance of a weighted sum of errors over that of uncorrelated ones, or one."""
    if points.correlation is None:
        return 1.0
    variance = points.correlation.covariance(rows.start, weights, np.array([weights.size]))
    return max(float(variance[0, 0] / (weights @ weights)), 1.0)


def undersmoothing(nobs: int) -> float:
    """Return the factor that turns a rate of ``n**-0.2`` into ``n**-0.25 / log(n)``, from `SHORT`.

    The bias at a kink, over the standard error, is of order ``sqrt(n b**3)``, which grows at the
    rate of cross-validation. The paper's proofs use ``b = O(n**-0.25)``, and its theorem rules out
    ``n**(-1/3)``. The logarithm stays within both, and keeps ``n b**3`` below its value at `SHORT`
    for any ``n`` up to a billion.
    """
    n = max(nobs, constants.SHORT)
    return float((n / constants.SHORT) ** -0.05 * np.log(constants.SHORT) / np.log(n))


def break_ratios(points: Points, breaks: Floats, bandwidth: float) -> Floats:
    """Return each break's local-linear jump over its standard error, or zero without room.

    No window crosses a break, and the error variances are the squared prediction errors.
    """
    x, y = points.state, points.response
    filled = well_filled(x, windows(x, breaks, bandwidth, breaks), points.side // 2)
    weights = JumpWeights(x, breaks, bandwidth, _LOCAL_LINEAR, breaks, filled=filled)
    errors, _ = next(prediction_errors(x, y, np.array([bandwidth]), breaks))
    variance = np.maximum(weights.variance(errors**2), NOISE_FLOOR**2)
    for j in np.flatnonzero(weights.usable).tolist():
        variance[j] *= _design_effect(points, *weights.at(j))
    return np.asarray(weights.jump(y) / np.sqrt(variance))


def piecewise_cross_validated(
    points: Points, interval: tuple[float, float], ranges: Ranges, progress: Progress
) -> CrossValidatedFit:
    """Cross-validate a local-linear fit that may break inside the interval.

    The criterion is ``CV(b, B) = sum_i (y_i - m_(-i)(x_i))**2``, with no window across a break in
    ``B``. It leaves out the points of high leverage, whose errors are those of extrapolation.
    Breaks are added one at a time, for as long as each lowers ``min_b CV(b, B)`` by more than
    ``BREAK_PENALTY log(n)**2 D sigma**2``, where ``D`` and ``sigma**2`` are the design effect and
    the mean squared error there. So a break has to beat the narrowest smooth fit too.

    A long series' best ``b`` is lowered by :func:`undersmoothing`, as far as the states allow.
    """
    # The search for change points asks again, so the answer is kept with the points.
    kept: dict[object, CrossValidatedFit] = vars(points).setdefault("_cross_validated", {})
    if (interval, ranges) not in kept:
        low, high = _limits(points, interval, ranges)
        ladder = np.unique(np.geomspace(low, high, _RUNGS))
        fit = _add_breaks(points, interval, ladder, progress)
        undersmoothed = fit.bandwidth * undersmoothing(points.state.size)
        bandwidth = max(undersmoothed, narrowest(points, interval))
        kept[interval, ranges] = fit._replace(bandwidth=bandwidth)
    return kept[interval, ranges]


def _add_breaks(
    points: Points, interval: tuple[float, float], ladder: Floats, progress: Progress
) -> CrossValidatedFit:
    x, y, window = points.state, points.response, float(ladder[0] + ladder[-1]) / 2
    _, leverage = next(prediction_errors(x, y, ladder[:1], NO_BREAKS))
    counted = leverage <= max(1 / MIN_SIDE, float(np.median(leverage))) + 1e-6

    def best_fit(breaks: Floats) -> CrossValidatedFit:
        best = CrossValidatedFit(breaks, np.nan, NO_BREAKS, np.inf)
        for i, (errors, _) in enumerate(prediction_errors(x, y, ladder, breaks)):
            progress("cross-validation", 1 - 0.5**breaks.size * (1 - i / (2 * ladder.size)))
            squares = np.maximum(errors**2, NOISE_FLOOR**2)
            if (score := float(squares @ counted)) <= best.score * (1 + 1e-8):
                best = CrossValidatedFit(breaks, float(ladder[i]), squares, score)
        return best

    fit, penalty = best_fit(NO_BREAKS), constants.BREAK_PENALTY * np.log(x.size) ** 2
    while fit.breaks.size < _MOST_BREAKS and (found := _next_break(points, interval, fit, window)):
        at, effect = found
        broken = best_fit(np.union1d(fit.breaks, at))
        variance = _local_variance(points, broken.squares, np.array([at]), window)[0]
        if fit.score - broken.score <= penalty * effect * variance:
            break
        fit = broken
    return fit


def cross_validated(
    points: Points, interval: tuple[float, float], ranges: Ranges, progress: Progress
) -> float:
    """Return the paper's ``b``, which minimises ``CV(b)``."""
    if ranges.piecewise:
        return piecewise_cross_validated(points, interval, ranges, progress).bandwidth
    low, high = _limits(points, interval, ranges)
    return _minimise(lambda b: cv_score(points.state, points.response, b), low, high, progress)


def cross_validated_variance(
    data: SortedSample, bandwidth: float, ranges: Ranges, progress: Progress
) -> float:
    """Return the paper's ``h``, which minimises ``CV(h)`` over ``h <= b``.

    The residuals are those at ``b``. Were they refitted at each ``h``, the smallest ``h`` would
    win by making them vanish.
    """
    x, y = data.state, data.response
    low, high = np.multiply(ranges.variance_bandwidth, bandwidth)
    squares = (y - nadaraya_watson(x, y, x, bandwidth)[0]) ** 2
    return _minimise(lambda h: cv_score(x, squares, h), low, high, progress)
