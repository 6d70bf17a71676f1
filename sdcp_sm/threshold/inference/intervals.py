r"""Likelihood-ratio intervals for the thresholds and the speeds.

An interval spans the values :math:`\theta` of one parameter at which

.. math:: LR(\theta) = \frac{S(\theta) - S}{\sigma^2 \eta^2}

is at most a critical value. :math:`S(\theta)` is the least sum of squares over all the other
parameters, and :math:`\eta^2` allows for errors that differ in variance or are correlated.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, stats

from sdcp_sm.numerics.arrays import Floats
from sdcp_sm.shared.groups import GroupIndex
from sdcp_sm.shared.likelihood_ratio import hansen_quantile
from sdcp_sm.threshold.design.constants import SEARCHED_DATE, UNEQUAL_VARIANCES
from sdcp_sm.threshold.design.transitions import Logistic
from sdcp_sm.threshold.estimation.least_squares import Estimate
from sdcp_sm.threshold.estimation.logistic import box, jump_limit, threshold_grid
from sdcp_sm.threshold.estimation.logistic_ssr import LogisticSSR
from sdcp_sm.threshold.estimation.search import conditional_ssr
from sdcp_sm.threshold.inference.error_model import (
    AlongTime,
    ErrorCovariance,
    combined,
    one_way_variances,
)

_NEAR = np.geomspace(1e-3, 3, 16)


@dataclass(frozen=True)
class Profile:
    """``(S(theta) - S) / sigma**2`` at increasing values of one parameter.

    `at_boundary` tells that the estimate is at an end of the range in which it was sought.
    """

    values: Floats
    ratios: Floats
    at_boundary: bool


@dataclass(frozen=True)
class Interval:
    """The two ends, the `critical` value of the profile's ratios, and whether a limit ends it."""

    lower: float
    upper: float
    critical: float
    truncated: bool


def _ratios(fit: Estimate, ssr: Floats, min_ssr: float) -> Floats:
    variance = fit.scaled_ssr / (fit.design.data.nobs - fit.design.n_effects)
    return np.maximum(ssr - min_ssr, 0.0) / max(variance, 1e-15 * ssr.max(), 1e-300)


def threshold_profile(fit: Estimate, j: int) -> Profile:
    """Return the profile of threshold `j` of a jump or a kink."""
    design, found, estimate = fit.design, fit.search, fit.transition.thresholds[j]
    feasible, ssr = (
        design.feasible(fit.transition.thresholds, j),
        np.full(design.candidates.size, np.inf),
    )
    ssr[feasible] = conditional_ssr(design, fit.transition, j, design.candidates[feasible])
    free = design.candidates.values[np.isfinite(ssr)]
    if found.selection.size:
        ssr[found.selection] = np.minimum(ssr[found.selection], found.profiles[j])
    values, ssr = design.candidates.values[np.isfinite(ssr)], ssr[np.isfinite(ssr)]
    if estimate not in values:
        place = np.searchsorted(values, estimate)
        values, ssr = np.insert(values, place, estimate), np.insert(ssr, place, fit.scaled_ssr)
    return Profile(values, _ratios(fit, ssr, ssr.min()), not free[0] < estimate < free[-1])


def _row_minima(ssr: Callable[[Floats], Floats], grid: Floats, rows: int) -> Floats:
    """Minimise each of several functions of one variable: on a grid, then on ever finer ones."""
    points, each, least = np.tile(grid, (rows, 1)), np.arange(rows), np.full(rows, np.inf)
    for _ in range(5):
        values = ssr(points)
        best, least = values.argmin(axis=1), np.minimum(least, values.min(axis=1))
        low, at, high = (points[each, (best + i).clip(0, points.shape[1] - 1)] for i in (-1, 0, 1))
        points = np.transpose([low, (low + at) / 2, at, (at + high) / 2, high])
    return least


def logistic_profiles(fit: Estimate, j: int) -> tuple[Profile, Profile]:
    """Return the profiles of threshold `j` and of its log speed.

    Other transitions move along their tangents.
    """
    design, transition = fit.design, fit.transition
    assert isinstance(transition, Logistic) and fit.jump is not None
    count, jump = transition.thresholds.size, fit.jump.transition.thresholds[j]
    (c, log_speed), bounds = transition.parameters[j::count], box(design, transition, j)
    others = fit.smooth & (np.arange(2 * count) % count != j)
    free = design.gradient(transition, fit.scaled_params)[others]
    surface = LogisticSSR.of(design, transition, j, np.array([c, jump]), free)
    near, (middle, steepest) = np.r_[-_NEAR, 0, _NEAR], jump_limit(design, jump)
    reach = min(design.state_sd, 10 * np.exp(-log_speed) + 30 * design.state_sd / design.data.nobs)
    cs = np.r_[threshold_grid(design, bounds[0], 40), c + reach * near, middle]
    cs = np.unique(cs.clip(*bounds[0]))
    logs = np.unique(
        np.r_[np.linspace(bounds[1, 0], bounds[1, 1], 16), log_speed + near].clip(*bounds[1])
    )
    few_logs, few_cs = np.union1d(logs[::4], [min(log_speed, logs[-1]), logs[-1]]), cs[::3]
    few_cs = np.union1d(few_cs, np.clip([c, middle], *bounds[0]))
    by_c = _row_minima(lambda v: surface.ssr(cs[:, None], v), few_logs, cs.size)
    by_speed = _row_minima(lambda v: surface.ssr(v, logs[:, None]), few_cs, logs.size)
    steps = surface.ssr(cs, np.maximum(steepest, log_speed))
    by_c, by_speed = np.minimum(by_c, steps), np.append(by_speed, steps.min())
    logs = np.append(logs, steepest)
    min_ssr, margin = float(surface.ssr(c, log_speed)), 1e-6 * np.ptp(bounds, axis=1)
    at_boundary = np.abs(bounds - [[c], [log_speed]]).min(axis=1) <= margin
    return (
        Profile(cs, _ratios(fit, by_c, min_ssr), bool(at_boundary[0])),
        Profile(logs, _ratios(fit, by_speed, min_ssr), bool(at_boundary[1])),
    )


def _trends(fit: Estimate) -> int:
    """Count what a fit along time takes out of its errors: the regimes' levels, and their dates."""
    return fit.design.spec.n_regimes + SEARCHED_DATE * fit.design.spec.estimated


def smooth_long_run_ratio(fit: Estimate, p: int, errors: AlongTime) -> float:
    """Return the long-run variance of the scores of smooth parameter `p`, over their variance."""
    gradient = fit.design.gradient(fit.transition, fit.scaled_params)[p]
    net = fit.design.project(fit.design.matrix(fit.transition)).residuals(gradient)
    return errors.long_run_ratio(net * fit.residuals, _trends(fit))


def eta_squared(fit: Estimate, j: int, errors: ErrorCovariance) -> tuple[float, float]:
    r"""Estimate Hansen's ratio of variances just below threshold `j`, and just above it.

    .. math:: \eta^2 = \frac{\sum_t K_t d_t^2 e_t^2}{\sum_t K_t d_t^2} \Big/ \frac{S}{n}

    ``d`` is the difference between the two regimes' means, and ``K`` an Epanechnikov kernel in the
    rank of the state, averaged over tied rows. If the errors are correlated, their variance of the
    numerator's terms replaces it where that is larger. The sums run over both sides, unless one
    side's ratio is over four times the other's.
    """
    design, n = fit.design, fit.design.data.nobs
    reach, cut = 0.5 * n**0.8 + 5, fit.regime_bounds[j + 1]
    u = (np.arange(n) + 0.5 - cut) / reach
    below, above = (design.terms.part(i, fit.scaled_params, design.data.rows) for i in (j, j + 1))
    ties = GroupIndex(np.cumsum(np.append(False, np.diff(design.data.state) > 0)))
    kernel = (ties.sums(np.maximum(1 - u * u, 0.0)) / ties.counts)[ties.codes]
    root = np.sqrt(kernel) * (above - below)
    roots = np.array([root, root * (u < 0), root * (u > 0)])
    scores, scales = roots * fit.residuals, (roots**2).sum(axis=1) * fit.scaled_ssr / n
    correlated = combined(one_way_variances(errors, scores[:, None])).ravel()
    sums = (scores**2).sum(axis=1)
    if isinstance(errors, AlongTime):
        ratio = errors.long_run_ratio((above - below) * fit.residuals, _trends(fit))
        correlated = np.maximum(correlated, ratio * sums)
    sums = np.maximum(sums, correlated)
    both, left, right = np.divide(sums, scales, out=np.ones(3), where=scales > 0).tolist()
    return (
        (left, right) if max(left, right) > UNEQUAL_VARIANCES * min(left, right) else (both, both)
    )


def jump_critical(alpha: float, left: float = 1.0, right: float = 1.0) -> float:
    r"""Return the critical value of a jump's likelihood ratio, given :math:`\eta^2` on each side.

    .. math:: (1 - e^{-q / 2 \eta_-^2}) (1 - e^{-q / 2 \eta_+^2}) = 1 - \alpha

    With equal sides it is Hansen's ``-2 log(1 - sqrt(1 - alpha))`` times :math:`\eta^2`.
    """
    hansen, largest = hansen_quantile(alpha), max(left, right)
    if left == right:
        return float(hansen * largest)
    sides = np.maximum(np.array([left, right]) / largest, 1e-12)

    def excess(q: float) -> float:
        a, b = np.exp(-q / (2 * sides))
        return float(a + b - a * b - alpha)

    return float(largest * optimize.brentq(excess, 0, hansen + 1))


def step_interval(fit: Estimate, profile: Profile, critical: float) -> Interval:
    """Span the candidates of a jump that are not rejected, and the thresholds that were not tried.

    Every threshold short of the next observed state gives the same fit, so the interval ends there.
    """
    values, state = profile.values, fit.design.data.state
    first, last = np.flatnonzero(profile.ratios <= critical)[[0, -1]]
    before, after = state[fit.design.at(values[[first - 1, last]]).cuts]
    lower = min(values[first], before) if first else values[0]
    upper = max(after, values[min(last + 1, values.size - 1)])
    return Interval(lower, upper, critical, first == 0 or last == values.size - 1)


def smooth_interval(profile: Profile, critical: float) -> Interval:
    """Span the values that are not rejected, interpolating the root of the ratio at each end."""
    values, roots, level = profile.values, np.sqrt(profile.ratios), np.sqrt(critical)
    first, last = np.flatnonzero(roots <= max(level, roots.min()))[[0, -1]]
    ends = [[first, max(first - 1, 0)], [last, min(last + 1, values.size - 1)]]
    lower, upper = (float(np.interp(level, roots[pair], values[pair])) for pair in ends)
    return Interval(lower, upper, critical, first == 0 or last == values.size - 1)


def quantile(alpha: float, df: Any) -> Any:
    """Return the two-sided critical value of Student's law, which is normal at infinity."""
    return stats.norm.isf(alpha / 2) if np.isinf(df).all() else stats.t.isf(alpha / 2, df)
