"""Pseudo-observations whose conditional mean is the response's conditional median.

With a first fit ``m`` of the median, the sparsity ``s = 1 / (2 f(0 | x))`` of the errors, and a
sign that is smoothed over a width ``k``, the recentred influence function of the median is

    y* = m + s clip((y - m) / k, -1, 1).

To first order ``y*`` does not depend on ``m``, and a smooth of it is a Newton step of a local
median regression. Where ``m`` and ``s`` are continuous, its mean jumps only if ``P(y < m)`` does.
Its errors are bounded, so the test of a mean applies to it as it stands. The first order fails
where the density is far from level about the median: ``s`` is raised beside a gap between modes,
and rows on a mass point have no sign of their own.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import special

from sdcp_sm.jump_test import constants
from sdcp_sm.jump_test.bandwidth.location import locate_all, points_of
from sdcp_sm.jump_test.controls.robinson import partial_out, standardised_controls
from sdcp_sm.jump_test.median.mass_points import on_mass_points
from sdcp_sm.jump_test.median.regression import MedianRegression
from sdcp_sm.jump_test.median.scale import (
    across_gaps,
    by_state,
    local_scale,
    scale_by_controls,
    sparsity,
)
from sdcp_sm.jump_test.minimums import MIN_SIDE, NOISE_FLOOR, variance_span
from sdcp_sm.jump_test.pipeline import tune
from sdcp_sm.jump_test.regression import Regression, Regressors
from sdcp_sm.jump_test.sample import StandardisedSample
from sdcp_sm.jump_test.scan.plan import Plan
from sdcp_sm.numerics.arrays import Floats, Ints, Progress
from sdcp_sm.shared.ties import TIE

# Bounds on the work: the fits that follow newly found breaks, and the breaks that a fit holds.
_MOST_REFITS, _MOST_BREAKS = 3, 24


def _central_values(response: Floats) -> Floats:
    """Return the distinct values of a standardised response from one quartile to the other."""
    ordered = np.sort(response)
    middle = ordered[ordered.size // 4 : ordered.size - ordered.size // 4]
    return middle[np.append(True, np.diff(middle) > TIE)]


def why_no_median(response: Floats) -> str | None:
    """Say why the median of a standardised response says little, if that is so."""
    if (share := np.mean(np.abs(response - np.median(response)) <= TIE)) > 0.5:
        return f"{share:.0%} of the responses have one value"
    if (count := _central_values(response).size) < constants.FEWEST_CENTRAL_VALUES:
        return f"The middle half of the responses has only {count} distinct values"
    return None


def _rounding(response: Floats) -> float:
    """Return half the step of a rounded response; a sign smoothed over it is that of a jitter."""
    if np.count_nonzero(np.diff(np.sort(response)) <= TIE) < response.size / 2:
        return 0.0
    return float(np.median(np.diff(_central_values(response)))) / 2


def _dispersion(steps: Floats) -> float:
    """Return the factor by which least squares overstates the evidence in a random walk's `steps`.

    ``exp(-theta S)`` is a likelihood ratio if ``E exp(-theta step) = 1``, Cramer and Lundberg's
    condition. Least squares takes the root for normal steps, ``theta = 2 mean / variance``.
    """
    if steps.mean() <= 0 or steps.min() >= 0:
        return 1.0
    factors = np.geomspace(1, 100, 50)
    exponents = np.outer(2 * steps.mean() / steps.var() / factors, -steps)
    return float(factors[np.argmax(special.logsumexp(exponents, axis=1) <= np.log(steps.size))])


@dataclass(frozen=True, kw_only=True)
class _MedianFit:
    """A first fit of the median: its `curve` in the state, which may jump at `splits`.

    `effect` is that of the controls, and `scale` the local scale of the `residuals`. `band` is the
    sparsity that the curve's confidence band implies.
    """

    data: StandardisedSample
    splits: Ints
    curve: Floats
    effect: Floats
    residuals: Floats
    scale: Floats
    band: Floats
    rounding: float

    @classmethod
    def of(cls, data: StandardisedSample, controls: Floats, splits: Ints) -> "_MedianFit":
        rounding = _rounding(data.response)
        least = rounding / 2 + 1e-3 * NOISE_FLOOR
        regression = MedianRegression(data, controls, splits, least)
        residuals, params = regression.fit(data.response)
        sizes, effect = np.abs(residuals), params @ controls
        scale = by_state(data, local_scale(sizes, splits, least, data.weights))
        factor = scale_by_controls(sizes / scale, controls, data.weights)
        return cls(
            data=data,
            splits=splits,
            curve=data.response - residuals - effect,
            effect=effect,
            residuals=residuals,
            scale=scale * factor,
            band=regression.band_sparsity(residuals / factor, scale, rounding) * factor,
            rounding=rounding,
        )

    def _with_errors(self, errors: Floats) -> StandardisedSample:
        data, excess = self.data, self.residuals - errors
        return replace(data, response=data.response - excess, excess=excess).sharing_splits(data)

    def winsorised(self) -> StandardisedSample:
        """Return the sample with its residuals held to four scales."""
        return self._with_errors(self.residuals.clip(-4 * self.scale, 4 * self.scale))

    def _side_free(self) -> tuple[Floats, float]:
        """Return errors that do not depend on the side of the nearest break that a row was given.

        In ``y*`` a row on the wrong side moves only part of the way back, so a break would seem
        sharper, and better placed, than it is. Here a row is clipped to within ``h``, half the
        jump, of the line midway between the two regimes, and divided by the share of a shift by
        ``h`` that the clipping leaves. Least squares then places the break as absolute deviations
        do. The largest dispersion of any break is returned too.
        """
        errors, span = np.empty(self.curve.size), variance_span(self.curve.size)
        dispersion, ends = 1.0, [0, *((self.splits[1:] + self.splits[:-1]) // 2), errors.size]
        for split, (first, last) in zip(self.splits.tolist(), pairwise(ends), strict=True):
            near = slice(max(split - span, first), min(split + span, last))
            half = (self.curve[split] - self.curve[split - 1]) / 2
            h, r = max(abs(half), float(np.median(self.scale[near])) / 2), self.residuals[near]
            gain = max(np.mean((r + h).clip(-h, h) - (r - h).clip(-h, h)) / (2 * h), 0.1)
            shift = np.where(np.arange(first, last) < split, -half, half)
            errors[first:last] = (self.residuals[first:last] + shift).clip(-h, h) / gain - shift
            dispersion = max(dispersion, _dispersion((np.append(r, -r) + abs(half)).clip(-h, h)))
        return errors, dispersion

    def pseudo_sample(self) -> StandardisedSample:
        """Return ``y*``. The smoothing shrinks as ``n**-0.5``, and its bias as the error does."""
        share = min(constants.SIGN_SMOOTHING * self.scale.size**-0.5, 1.0)
        u, smoothing = self.residuals / self.scale, np.maximum(share, self.rounding / self.scale)
        height = self.scale * by_state(self.data, sparsity(u, smoothing, self.data.weights))
        height = height * by_state(self.data, across_gaps(height, self.band) / height)
        errors = height * (u / smoothing).clip(-1, 1)
        errors = on_mass_points(self.data, self.splits, self.residuals, errors)
        sample = self._with_errors(errors)
        if not self.splits.size:
            return sample
        side_free, dispersion = self._side_free()
        return replace(sample, placing=(side_free - errors, dispersion)).sharing_splits(sample)

    def net(self, sample: StandardisedSample) -> StandardisedSample:
        """Take the controls' effect out of a sample."""
        return replace(sample, response=sample.response - self.effect).sharing_splits(sample)


def _spaced(splits: Ints, nobs: int) -> Ints:
    """Keep the first splits that leave a few rows between them, and at each end."""
    kept = [0, nobs]
    for split in splits.tolist():
        if len(kept) < _MOST_BREAKS + 2 and min(abs(split - old) for old in kept) >= MIN_SIDE // 2:
            kept.append(split)
    return np.sort(np.array(kept[2:], dtype=int))


def median_regression(
    data: StandardisedSample,
    regressors: Regressors,
    period: float | None,
    plan: Plan,
    progress: Progress,
) -> Regression:
    """Return the pseudo-observations, less the controls and the season of a `period`.

    A sign says which way a fit is wrong, but not how far. So the median is fitted again with a
    break at each jump that the pseudo-observations show, and at given cutoffs if they lie well
    apart.
    """
    if reason := why_no_median(data.response):
        raise ValueError(
            f"{reason}, so a median says little: it stays on one value, or steps to the next, "
            'however smoothly their chances change. Test the mean, with target="mean".'
        )
    x = data.state
    z = standardised_controls(data, regressors.controls, regressors.names)[0][:-1]
    regressors.refuse_steps(data)
    given = np.searchsorted(x, plan.grid) if isinstance(plan.grid, np.ndarray) else np.empty(0, int)
    if np.diff(given).min(initial=x.size) < variance_span(x.size):
        given = given[:0]
    progress("median", 0.0)
    fit = _MedianFit.of(data, z, _spaced(given, x.size))
    # A season may be far larger than the noise, and is first sought in the winsorised response.
    regressors, season = regressors.with_season(regressors.season(fit.winsorised(), period))
    if season.terms:
        z = standardised_controls(data, regressors.controls, regressors.names)[0][:-1]
        fit = _MedianFit.of(data, z, fit.splits)
    pseudo = fit.pseudo_sample()
    for done in range(_MOST_REFITS):
        progress("median", (done + 1) / (_MOST_REFITS + 1))
        choice = tune(fit.net(pseudo), plan).choice
        breaks, pilot = choice.clear_breaks, choice.pilot
        if pseudo.placing is not None:
            breaks = points_of(locate_all(pilot, breaks, pilot.bandwidth))
        found = np.searchsorted(choice.errors.data.state, breaks)
        if np.array_equal(splits := _spaced(np.append(given, found), x.size), fit.splits):
            break
        fit = _MedianFit.of(data, z, splits)
        pseudo = fit.pseudo_sample()
    if not regressors.names:
        return Regression(pseudo, None, season)
    return Regression(*partial_out(pseudo, regressors.controls, regressors.names, progress), season)
