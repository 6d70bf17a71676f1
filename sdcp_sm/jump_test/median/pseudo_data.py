"""Pseudo-observations whose conditional mean is the response's conditional median.

With a first fit ``m`` of the median, the sparsity ``s = 1 / (2 f(0 | x))`` of the errors, and a sign
that is smoothed over a width ``k``, the recentred influence function of the median is

    y* = m + s clip((y - m) / k, -1, 1).

To first order ``y*`` does not depend on ``m``, and a smooth of it is a Newton step of a local median
regression. Where ``m`` and ``s`` are continuous, its mean jumps only if ``P(y < m)`` does. Its errors
are bounded, so the test of a mean applies to it as it stands.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sdcp_sm.jump_test import constants
from sdcp_sm.jump_test.controls.robinson import Controls, partial_out, standardised_controls
from sdcp_sm.jump_test.median.regression import MedianRegression
from sdcp_sm.jump_test.median.scale import local_scale, scale_by_controls, sparsity
from sdcp_sm.jump_test.minimums import MIN_SIDE, NOISE_FLOOR
from sdcp_sm.jump_test.multiscale.adjustment import adjust
from sdcp_sm.jump_test.multiscale.season import Season
from sdcp_sm.jump_test.pipeline import modelled
from sdcp_sm.jump_test.sample import StandardisedSample
from sdcp_sm.jump_test.scan.plan import Plan
from sdcp_sm.numerics.arrays import Floats, Ints, Progress
from sdcp_sm.shared.ties import TIE

# Bounds on the work: the fits that follow newly found breaks, and the breaks that a fit holds.
_MOST_REFITS, _MOST_BREAKS = 2, 24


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


class _PseudoData:
    """Makes the pseudo-observations of one sample, for any breaks and seasons."""

    def __init__(self, data: StandardisedSample, controls: Floats) -> None:
        self.data, self.controls = data, controls
        #: Half the step of a rounded response. A sign smoothed over it is that of jittered data.
        self.rounding = float(np.median(np.diff(_central_values(data.response)))) / 2
        if np.count_nonzero(np.diff(np.sort(data.response)) <= TIE) < data.state.size / 2:
            self.rounding = 0.0

    def fit(self, splits: Ints, seasons: Sequence[Season]) -> tuple[Floats, Floats, Floats]:
        """Return the median's residuals, their scale, and the effect of the controls."""
        data, least = self.data, self.rounding / 2 + 1e-3 * NOISE_FLOOR
        net = data.response - sum(season.at(data.state) for season in seasons)
        regression = MedianRegression(data, self.controls, splits, least)
        residuals, params = regression.fit(net, [s.phase_order(data.state) for s in seasons])
        sizes = np.abs(residuals)
        scale = local_scale(sizes, splits, least)
        scale *= scale_by_controls(sizes / scale, self.controls)
        return residuals, scale, params @ self.controls

    def response(self, residuals: Floats, scale: Floats) -> Floats:
        """Return ``y*``. The smoothing shrinks as ``n**-0.5``, and so its bias as the error does."""
        share = min(constants.SIGN_SMOOTHING * residuals.size**-0.5, 1.0)
        errors, smoothing = residuals / scale, np.maximum(share, self.rounding / scale)
        influence = sparsity(errors, smoothing, self.data.weights) * (errors / smoothing).clip(
            -1, 1
        )
        return self.data.response - residuals + scale * influence

    def sample(self, response: Floats) -> StandardisedSample:
        return replace(self.data, response=response).sharing_splits(self.data)


def _spaced(splits: Ints, nobs: int) -> Ints:
    """Keep the first splits that leave a few rows between them, and at each end."""
    kept = [0, nobs]
    for split in splits.tolist():
        if len(kept) < _MOST_BREAKS + 2 and min(abs(split - old) for old in kept) >= MIN_SIDE // 2:
            kept.append(split)
    return np.sort(np.array(kept[2:], dtype=int))


def median_sample(
    data: StandardisedSample, controls: Floats, names: list[str], plan: Plan, progress: Progress
) -> tuple[StandardisedSample, Controls | None]:
    """Return the pseudo-observations, less the effect of the `controls`, which are in time order.

    A sign says which way a fit is wrong, but not how far. So the median is fitted again with a
    break at each jump that the pseudo-observations show, and at a few given cutoffs.
    """
    if reason := why_no_median(data.response):
        raise ValueError(
            f"{reason}, so a median says little: it stays on one value, or steps to the next, "
            'however smoothly their chances change. Test the mean, with target="mean".'
        )
    x, z = data.state, standardised_controls(data, controls, names)[0][:-1]
    maker, splits = _PseudoData(data, z), np.empty(0, dtype=int)
    if isinstance(plan.grid, np.ndarray) and plan.grid.size <= 3:
        splits = _spaced(np.searchsorted(x, plan.grid), x.size)
    progress("median", 0.0)
    given, (residuals, scale, effect) = splits, maker.fit(splits, ())
    # A season may be far larger than the noise, and is first sought in the winsorised response.
    winsorised = data.response - effect - residuals + residuals.clip(-4 * scale, 4 * scale)
    seasons = adjust(maker.sample(winsorised), plan.season, plan.multiscale).seasons
    if seasons:
        residuals, scale, effect = maker.fit(splits, seasons)
    response = maker.response(residuals, scale)
    for done in range(_MOST_REFITS):
        progress("median", (done + 1) / (_MOST_REFITS + 1))
        choice = modelled(maker.sample(response - effect), plan)[2]
        found = np.searchsorted(choice.errors.data.state, getattr(choice, constants.WHICH))
        before, splits = splits, _spaced(np.append(given, found), x.size)
        if np.array_equal(before, splits):
            break
        residuals, scale, effect = maker.fit(splits, seasons)
        response = maker.response(residuals, scale)
    pseudo = replace(maker.sample(response), excess=data.response - response).sharing_splits(data)
    return partial_out(pseudo, controls, names, progress) if names else (pseudo, None)
