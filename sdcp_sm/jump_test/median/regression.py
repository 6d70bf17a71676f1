"""Median regression on splines and controls, by iteratively reweighted least squares."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from sdcp_sm.jump_test import constants
from sdcp_sm.jump_test.median.scale import (
    SHORTEST_RUN,
    by_regime,
    by_state,
    local_scale,
    running_median,
)
from sdcp_sm.jump_test.minimums import MIN_SIDE
from sdcp_sm.jump_test.sample import SortedSample
from sdcp_sm.numerics.arrays import Bools, Floats, Ints
from sdcp_sm.numerics.splines import broken_splines

# The scale is estimated anew before each round of so many steps.
_ROUNDS = (4, 4, 8)
# The loss is quadratic within this share of the noise's scale, which makes the steps converge.
_QUADRATIC = 0.2


def _noise_scale(residuals: Floats, splits: Ints, least: float) -> Floats:
    """Return the scale of the noise from row to row, from second differences.

    Unlike that of the residuals, it does not grow with a misfit or a wandering level.
    """
    bends = np.abs(np.diff(residuals, 2)) / 6**0.5
    return local_scale(np.pad(bends, 1, mode="edge"), splits, least)


def _in_lopsided_runs(flags: Bools, width: int) -> Bools:
    """Tell which rows lie in a run of `width` that has three quarters of its `flags` set."""
    return np.asarray(maximum_filter1d(uniform_filter1d(1.0 * flags, width) > 0.75, width))


def _clear_misfit(residuals: Floats, noise: Floats, splits: Ints) -> Floats:
    """Return soft-thresholded running medians of the residuals, over long runs and then short.

    Running medians keep a cliff and a corner, and follow a random walk, as splines cannot. But they
    also flip to a long tail, or a second mode, wherever it holds half of a run by chance. So they
    count only in runs that are nearly all on their side.
    """
    misfit = np.zeros(residuals.size)
    for width in (4 * SHORTEST_RUN - 1, SHORTEST_RUN):
        left, threshold = residuals - misfit, constants.CLEAR_MISFIT * noise / width**0.5
        middle = by_regime(partial(running_median, width=width), left, splits)
        for side in (1, -1):
            clear = _in_lopsided_runs(side * left > threshold / 2, width)
            misfit += side * clear * (side * middle - threshold).clip(min=0)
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
        gram = weighted @ self.design.T
        norms = np.sqrt(np.diag(gram)) + 1e-300
        scaled = gram / np.outer(norms, norms) + 1e-12 * np.eye(norms.size)
        return np.linalg.solve(scaled, weighted @ response / norms) / norms

    def fit(self, response: Floats, phases: Sequence[Ints] = ()) -> tuple[Floats, Floats]:
        """Return the residuals, and the controls' coefficients.

        The fit also follows any clear misfit along the state, and along each order in `phases`.
        """
        splits, least = self.splits, self.least
        residuals = response - by_regime(
            partial(running_median, width=SHORTEST_RUN), response, splits
        )
        for steps in _ROUNDS:
            noise = _noise_scale(residuals, splits, least)
            for _ in range(steps):
                params = self._step(response, residuals, _QUADRATIC * noise)
                residuals = response - params @ self.design
        noise = _noise_scale(residuals, splits, least)
        residuals -= by_state(self.data, _clear_misfit(residuals, noise, splits))
        for order in phases:
            misfit = np.empty(order.size)
            misfit[order] = _clear_misfit(residuals[order], noise[order], splits[:0])
            residuals -= by_state(self.data, misfit)
        return residuals, params[: self.n_controls]
