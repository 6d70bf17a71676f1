"""The piecewise-smooth fit of a result, in the data's units."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sdcp_sm.data.sample import Sample
from sdcp_sm.jump_test.bandwidth.error_selection import SelectedErrorModel
from sdcp_sm.jump_test.controls.robinson import Coefficients
from sdcp_sm.jump_test.inference.curve import with_enough_neighbours
from sdcp_sm.jump_test.sample import StandardisedSample
from sdcp_sm.jump_test.season.terms import Season
from sdcp_sm.numerics.arrays import NO_BREAKS, Floats, Ints
from sdcp_sm.numerics.smoothing import local_linear


@dataclass(frozen=True, kw_only=True)
class PiecewiseFit:
    """A local-linear fit at the test's bandwidth, with no window across a break.

    `points`, the change points, and `slopes` are in the data's units. The rest is standardised.
    `controls` and `slopes` hold the user's controls and then the regressors of the `season`, and
    `data` is net of them all. If `adaptive`, the window widens where the states are sparse.
    """

    sample: Sample
    data: StandardisedSample
    choice: SelectedErrorModel
    points: Floats
    breaks: Floats
    bandwidth: float
    controls: Coefficients | None
    slopes: Floats
    season: Season
    adaptive: bool

    def smoothed(
        self, fit: Callable[[Floats, float], Floats], at: Floats, breaks: Floats
    ) -> Floats:
        """Evaluate ``fit(points, bandwidth)`` at sorted points, each with this fit's bandwidth."""
        if not self.adaptive:
            return fit(at, self.bandwidth)
        return with_enough_neighbours(fit, self.data.state, at, self.bandwidth, breaks)

    def line(self, values: Floats, at: Floats, breaks: Floats) -> Floats:
        """Return the local-linear fit to any `values` at sorted points."""
        x, weights = self.data.state, self.data.weights
        return self.smoothed(
            lambda a, h: local_linear(x, values, a, h, breaks, weights), at, breaks
        )

    @cached_property
    def _season_means(self) -> Floats:
        return self.season.columns(self.sample.state).mean(axis=1)

    def regressors(self, state: Floats | None, controls: Floats | None, size: int) -> Floats:
        """Return `size` rows of all the regressors, less their means in the sample.

        `controls` are centred. They, or the season's `state`, are None to stay at the means.
        """
        count = len(self.sample.control_names)
        centred = np.zeros((size, count + self.season.size))
        if controls is not None:
            centred[:, :count] = controls
        if state is not None and self.season.terms:
            centred[:, count:] = self.season.columns(state).T - self._season_means
        return centred

    def linear_part(self, state: Floats, controls: Floats | None = None) -> Floats:
        """Return what the season and any centred controls add to the curve, in the data's units."""
        return self.regressors(state, controls, state.size) @ self.slopes

    @cached_property
    def shift(self) -> float:
        """What the controls add to the standardised response at their means."""
        controls = self.controls
        return 0.0 if controls is None else float(controls.params @ controls.values.mean(axis=1))

    def restored(self, values: Floats, at: Floats) -> Floats:
        """Return values like the tested response's, at standardised states, in the data's units."""
        return self.data.response_units.restore(values + self.shift + self.data.slope * at)

    @cached_property
    def regimes(self) -> Ints:
        """The regime of each row, in time order."""
        return np.searchsorted(self.points, self.sample.state, "right")

    @cached_property
    def _at_data(self) -> Floats:
        return self.line(self.data.response, self.data.state, self.breaks)

    @cached_property
    def tested_residuals(self) -> Floats:
        """The residuals of what was tested, which may be pseudo-observations, in time order."""
        data = self.data
        return data.in_time_order(data.response - self._at_data) * data.response_units.scale

    @cached_property
    def excess(self) -> Floats | float:
        """What each response exceeds its pseudo-observation by, in time order."""
        data = self.data
        return (
            0.0
            if data.excess is None
            else data.in_time_order(data.excess) * data.response_units.scale
        )

    @cached_property
    def residuals(self) -> Floats:
        """The response less its fit, in time order."""
        return self.tested_residuals + self.excess

    def standardised(self, state: Floats) -> Floats:
        """Take the units out of states, and bring in those too far out to have a window."""
        x, reach = self.data.state, 2 * self.bandwidth
        return self.data.state_units.remove(state).clip(x[0] - reach, x[-1] + reach)

    def curve(self, state: Floats, smooth: bool = False) -> Floats:
        """Evaluate the fit less its season, or one without breaks. A line bridges any gap."""
        data, order = self.data, np.argsort(state)
        x, at = data.state, self.standardised(state[order])
        fit = self.line(data.response, at, NO_BREAKS if smooth else self.breaks)
        if (gaps := np.isnan(fit) & (at > x[0]) & (at < x[-1])).any():
            fit[gaps] = np.interp(at[gaps], x, self._at_data)
        out = np.empty(state.size)
        out[order] = self.restored(fit, at)
        return out
