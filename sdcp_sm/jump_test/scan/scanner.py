"""One scan: jumps, standard errors and the null law of their largest ratio."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sdcp_sm.exceptions import PluginError
from sdcp_sm.jump_test.bandwidth.cross_validation import cross_validated_variance
from sdcp_sm.jump_test.bandwidth.curvature import worst_bias
from sdcp_sm.jump_test.controls.robinson import Coefficients
from sdcp_sm.jump_test.covariance.error_model import ErrorModel
from sdcp_sm.jump_test.estimator.contract import blame, checked_output
from sdcp_sm.jump_test.estimator.weights import JumpWeights, well_filled, windows
from sdcp_sm.jump_test.minimums import MIN_SIDE, NOISE_FLOOR
from sdcp_sm.jump_test.sample import StandardisedSample
from sdcp_sm.jump_test.scan.context import ScanContext, ScanInputs
from sdcp_sm.jump_test.scan.plan import Plan
from sdcp_sm.numerics.arrays import Bools, Floats, Progress
from sdcp_sm.shared.null_distribution import NullDistribution, Simulated


@dataclass(frozen=True, kw_only=True)
class ScanEstimates:
    """Estimates along a grid. They are NaN where a point cannot be tested.

    `bias` is the most that a continuous mean could add to a jump, and `unit_bias` the same for a
    curvature of one. Both are zero unless the curvature is bounded.
    """

    grid: Floats
    jump: Floats
    bse: Floats
    bias: Floats
    unit_bias: Floats
    sparse: Bools
    poles: Bools

    @cached_property
    def statistic(self) -> Floats:
        """``sign(jump) max(|jump| - bias, 0) / bse``."""
        return np.sign(self.jump) * np.maximum(np.abs(self.jump) - self.bias, 0.0) / self.bse

    @property
    def testable(self) -> Bools:
        """Where there is a statistic."""
        return np.isfinite(self.statistic)

    @property
    def sup(self) -> float:
        """The largest absolute statistic."""
        return float(np.abs(self.statistic[self.testable]).max())

    @property
    def peak(self) -> float:
        """The grid point with the largest absolute statistic."""
        return float(self.grid[np.nanargmax(np.abs(self.statistic))])


@dataclass(kw_only=True)
class Scanner:
    """A sample, a model of its errors and a bandwidth, ready to be scanned between any breaks.

    `side` is the number of the errors' points that a grid point needs on each side.
    """

    data: StandardisedSample
    errors: ErrorModel
    controls: Coefficients | None
    plan: Plan
    bandwidth: float
    side: int
    progress: Progress
    _kept: dict[tuple[bytes, bytes, int], JumpWeights] = field(default_factory=dict, init=False)

    @cached_property
    def variance_bandwidth(self) -> float:
        """The bandwidth ``h``. Only a part that asks for it pays for its cross-validation."""
        return self.plan.variance_bandwidth or cross_validated_variance(
            self.errors.points, self.bandwidth, self.plan.ranges, self.progress
        )

    @property
    def used_variance_bandwidth(self) -> float | None:
        """The bandwidth ``h``, if a part has asked for it."""
        return vars(self).get("variance_bandwidth")

    def residuals(self, breaks: Floats) -> Floats:
        """Return the residuals of a fit that may jump at `breaks`."""
        self.progress("residuals", 0.0)
        return self.errors.residuals(self.bandwidth, breaks)

    def filled(self, grid: Floats, breaks: Floats, least: int = MIN_SIDE) -> Bools:
        """Tell which grid points have `least` rows, and clusters enough, on each side."""
        x, points = self.data.state, self.errors.points.state
        enough = well_filled(x, windows(x, grid, self.bandwidth, breaks), least)
        if points.size < x.size:
            bounds = windows(points, grid, self.bandwidth, breaks)
            enough &= well_filled(points, bounds, min(least, self.side))
        return enough

    def _weights(self, grid: Floats, breaks: Floats, least: int) -> JumpWeights:
        """Return the weights. Those at the breaks themselves are asked for twice, and are kept."""
        key = grid.tobytes(), breaks.tobytes(), least
        if (weights := self._kept.get(key)) is None:
            x, estimator, filled = (
                self.data.state,
                self.plan.estimator,
                self.filled(grid, breaks, least),
            )
            weights = JumpWeights(x, grid, self.bandwidth, estimator, breaks, filled=filled)
            if least < MIN_SIDE:
                self._kept = {key: weights}
        return weights

    def inputs(
        self, grid: Floats, breaks: Floats, residuals: Floats, least: int = MIN_SIDE
    ) -> ScanInputs:
        """Weigh the sample at each grid point, with no window across a break."""
        weights = self._weights(grid, breaks, least)
        return ScanInputs(
            data=self.data,
            residuals=residuals,
            breaks=breaks,
            interval=self.plan.interval,
            weights=weights,
            errors=self.errors,
            scores=self.errors.scores(weights, residuals),
            variance_bandwidth=lambda: self.variance_bandwidth,
            default_bandwidth=self.plan.bandwidth == "pilot" and self.plan.curvature is None,
            progress=self.progress,
        )

    def variance(self, inputs: ScanInputs) -> Floats:
        """Ask the variance estimator, wherever the response has any noise."""
        part, noisy = self.plan.variance, inputs.scores.variance > NOISE_FLOOR**2
        variance = np.zeros(noisy.size)
        if noisy.any():
            variance[noisy] = checked_output(
                f"The variance estimator {part.name!r}",
                lambda: part.function(ScanContext(inputs, noisy)),
                (int(noisy.sum()),),
            )
        return variance

    def estimates(self, inputs: ScanInputs, variance: Floats) -> ScanEstimates:
        """Return the jumps, given their `variance` for known coefficients of the controls.

        Estimating those multiplies it by ``1 + d' Cov(beta) d / sandwich``, with ``d`` the jumps of
        the controls. As a factor, that leaves the scale to the variance estimator.
        """
        weights, y = inputs.weights, self.data.response
        testable, scale = variance >= NOISE_FLOOR**2, self.plan.target.scale(weights, y)
        if self.controls is not None:
            jumps = weights.jump(self.controls.values)
            added = np.einsum("ig,ig->g", jumps, self.controls.covariance @ jumps)
            variance = variance * (1 + added / np.maximum(inputs.scores.variance, NOISE_FLOOR**2))
        bound, x = self.plan.curvature, self.data.state
        unit_bias = np.zeros(variance.size) if bound is None else worst_bias(x, weights)
        return ScanEstimates(
            grid=weights.grid,
            jump=scale * np.where(weights.usable, weights.jump(y), np.nan),
            bse=scale * np.where(testable & weights.usable, np.sqrt(variance), np.nan),
            bias=(bound or 0.0) * unit_bias,
            unit_bias=unit_bias,
            sparse=~weights.filled,
            poles=weights.filled & ~weights.usable,
        )

    def scan(
        self, grid: Floats, breaks: Floats, residuals: Floats
    ) -> tuple[ScanEstimates, ScanContext]:
        """Scan `grid`, with no window across a break. Also return what a bootstrap would need."""
        self.progress("scan", 0.0)
        inputs = self.inputs(grid, breaks, residuals)
        variance = self.variance(inputs)
        scan = self.estimates(inputs, variance)
        return scan, ScanContext(inputs, scan.testable, np.sqrt(variance))

    def law(self, context: ScanContext, rng: np.random.Generator) -> NullDistribution:
        """Run the bootstrap scheme."""
        part, reps = self.plan.bootstrap, self.plan.reps
        label = f"The bootstrap scheme {part.name!r}"
        with blame(label):
            found = part.function(context, reps, rng)
        if isinstance(found, NullDistribution):
            law = found
            levels = checked_output(label, lambda: law.sf(law.isf([0.01, 0.1])), (2,))
            if not np.allclose(levels, [0.01, 0.1], rtol=1e-3):
                raise PluginError(f"{label} returned a law whose sf and isf disagree.")
            return law
        draws = checked_output(label, lambda: found, (reps,))
        if not draws.any():
            raise PluginError(f"{label} returned only zeros, against which any statistic rejects.")
        return Simulated(np.sort(draws))
