"""Median regression on splines and controls, by iteratively reweighted least squares."""

from functools import partial

import numpy as np
from scipy import special
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from sdcp_sm.jump_test import constants
from sdcp_sm.jump_test.median.scale import (
    LONG_RUN,
    SHORTEST_RUN,
    by_regime,
    by_state,
    local_scale,
    running_median,
    running_quantile,
    scale_ceiling,
)
from sdcp_sm.jump_test.minimums import MIN_SIDE
from sdcp_sm.jump_test.sample import SortedSample
from sdcp_sm.numerics.arrays import Bools, Floats, Ints
from sdcp_sm.numerics.splines import broken_splines

# The scale is estimated anew before each round of so many steps.
_ROUNDS = (4, 4, 8)
# The steps towards each quantile of a band.
_BAND_STEPS = 8


def _solve(gram: Floats, moments: Floats) -> Floats:
    """Solve normal equations, whatever their scale, and even if they are singular."""
    norms = np.sqrt(np.diag(gram)) + 1e-300
    scaled = gram / np.outer(norms, norms) + 1e-12 * np.eye(norms.size)
    return np.asarray(np.linalg.solve(scaled, (moments.T / norms).T).T / norms)


def _noise_scale(residuals: Floats, splits: Ints, least: float) -> Floats:
    """Return the scale of the noise from row to row, from second differences.

    Unlike that of the residuals, it does not grow with a misfit or a wandering level.
    """
    bends = np.abs(np.diff(residuals, 2)) / 6**0.5
    return local_scale(np.pad(bends, 1, mode="edge"), splits, least)


def _in_lopsided_runs(flags: Bools, width: int, weights: Floats) -> Bools:
    """Tell which rows lie in a run with three quarters of its weight on set `flags`.

    The run is widened by Kish's design effect, to be worth `width` rows of equal weight.
    """
    run = int(width * np.mean(weights**2)) // 2 * 2 + 1
    return np.asarray(maximum_filter1d(uniform_filter1d(weights * (flags - 0.75), run) > 0, run))


def _reach_of_chance(deviations: Floats, width: int) -> Floats:
    """Return how far three quarters of a run of `width` independent `deviations` may lie by chance.

    It is a running quantile, at the share of the rows beyond which such a run is unlikely in the
    whole sample.
    """
    most = 3 * width // 4 + 1
    share = special.betaincinv(most, width - most + 1, constants.CHANCE_RUNS / deviations.size)
    return running_quantile(deviations, LONG_RUN, 1 - share)


def _clear_misfit(residuals: Floats, noise: Floats, splits: Ints, weights: Floats) -> Floats:
    """Return soft-thresholded running medians of the residuals, over long runs and then short.

    Running medians keep a cliff and a corner, and follow a random walk, as splines cannot. But they
    also flip to a long tail, or a second mode, wherever it holds half of a run by chance. So they
    count only in runs that are nearly all on their side, by their `weights`, and only beyond
    where stray rows of the neighbourhood could have made such a run.
    """
    misfit = np.zeros(residuals.size)
    for width in (4 * SHORTEST_RUN - 1, SHORTEST_RUN):
        left, threshold = residuals - misfit, constants.CLEAR_MISFIT * noise / width**0.5
        middle = by_regime(partial(running_median, width=width), left, splits)
        for side in (1, -1):
            clear = _in_lopsided_runs(side * left > threshold / 2, width, weights)
            if (clear := clear & (side * middle > threshold)).any():
                reach = np.maximum(threshold, _reach_of_chance(side * (left - middle), width))
                misfit += side * clear * (side * middle - reach).clip(min=0)
    return misfit


class MedianRegression:
    """The regression of a response on `controls`, one to a row, and on splines in the state.

    The splines may jump and bend at the `splits`. They are flat beyond the tenth state from each
    end, where a single wild row would otherwise be fitted. `least` is a floor on every scale.
    """

    def __init__(self, data: SortedSample, controls: Floats, splits: Ints, least: float) -> None:
        x, self.data, self.splits, self.least = data.state, data, splits, least
        ends = min(MIN_SIDE, x.size // 10)
        low, high = x[[ends, -1 - ends]] if x[ends] < x[-1 - ends] else x[[0, -1]]
        inner = splits[(x[splits] > low) & (x[splits - 1] < high)]
        self.design = np.vstack(
            [controls, broken_splines(x.clip(low, high), data.midpoints(inner))]
        )
        self.n_controls = len(controls)

    def _step(self, response: Floats, residuals: Floats, quadratic: Floats) -> Floats:
        """Return weighted least squares, with Huber's weights ``1 / max(|r|, quadratic)``."""
        weighted = self.design * self.data.weighted(1 / np.maximum(np.abs(residuals), quadratic))
        return _solve(weighted @ self.design.T, weighted @ response)

    def band_sparsity(self, residuals: Floats, scale: Floats, rounding: float) -> Floats:
        """Return the sparsity that the fit's own confidence band implies.

        It is Hendricks and Koenker's quotient ``(q(1/2 + h) - q(1/2 - h)) / (4 h)``, of quantile
        regressions of the `residuals` on the splines. Here ``h`` is two standard errors of the
        share of rows below the fit, so the band spans any gap that the fit may cross by chance.
        """
        splines, mass = self.design[self.n_controls :], self.data.weighted(np.ones(scale.size))
        weighted = splines * mass
        bread = _solve(weighted @ splines.T, np.eye(len(splines)))
        variance = np.einsum("kn,kn->n", splines, bread @ (weighted @ weighted.T) @ bread @ splines)
        tilt = np.sqrt(4 * variance.clip(1 / scale.size, constants.WIDEST_BAND**2 / 4))
        errors = residuals.clip(-4 * scale, 4 * scale)
        quadratic, width = (
            np.maximum(constants.QUADRATIC_LOSS * scale, rounding),
            np.zeros(scale.size),
        )
        for side in (1, -1):
            fit = side * tilt * scale
            for _ in range(_BAND_STEPS):
                sizes = np.maximum(np.abs(errors - fit), quadratic)
                np.multiply(splines, mass / sizes, out=weighted)
                working = errors + side * tilt * sizes
                fit = _solve(weighted @ splines.T, weighted @ working) @ splines
            width += side * fit
        return width / (2 * tilt)

    def fit(self, response: Floats) -> tuple[Floats, Floats]:
        """Return the residuals, and the controls' coefficients.

        The fit also follows any clear misfit along the state.
        """
        splits, least = self.splits, self.least
        residuals = response - by_regime(
            partial(running_median, width=SHORTEST_RUN), response, splits
        )
        for steps in _ROUNDS:
            ceiling = scale_ceiling(np.abs(residuals)) + least
            noise = np.minimum(_noise_scale(residuals, splits, least), ceiling)
            for _ in range(steps):
                params = self._step(response, residuals, constants.QUADRATIC_LOSS * noise)
                residuals = response - params @ self.design
        noise = _noise_scale(residuals, splits, least)
        weights = self.data.weighted(np.ones(noise.size))
        residuals -= by_state(self.data, _clear_misfit(residuals, noise, splits, weights))
        return residuals, params[: self.n_controls]
