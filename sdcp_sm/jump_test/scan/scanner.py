"""The scan statistic: jumps and their standard errors, between any breaks."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sdcp_sm.jump_test.bandwidth.cross_validation import cross_validated_variance
from sdcp_sm.jump_test.bandwidth.curvature import window_bias, worst_bias
from sdcp_sm.jump_test.controls.absorbed import corrections, loadings_and_share
from sdcp_sm.jump_test.controls.robinson import Coefficients
from sdcp_sm.jump_test.covariance.error_model import ErrorModel
from sdcp_sm.jump_test.estimator.weights import JumpWeights, well_filled, windows
from sdcp_sm.jump_test.minimums import MIN_SIDE, NOISE_FLOOR
from sdcp_sm.jump_test.multiscale.plain_jumps import PlainJump
from sdcp_sm.jump_test.sample import StandardisedSample
from sdcp_sm.jump_test.scan.blind_spots import Correction, Finding, examine
from sdcp_sm.jump_test.scan.context import ScanContext, ScanInputs
from sdcp_sm.jump_test.scan.estimates import ScanEstimates
from sdcp_sm.jump_test.scan.plan import Plan
from sdcp_sm.numerics.arrays import Bools, Floats, Progress
from sdcp_sm.shared.contract import checked_output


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
    #: What the variance estimator ignores, and the correction for it, once it has run.
    blind_spots: list[Finding] = field(default_factory=list, init=False)
    _correction: Correction | None = field(default=None, init=False)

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

    def weights(self, grid: Floats, breaks: Floats, least: int) -> JumpWeights:
        """Return the weights. Those at the breaks themselves are asked for twice, and are kept."""
        key = grid.tobytes(), breaks.tobytes(), least
        if (weights := self._kept.get(key)) is None:
            x, estimator, filled = (
                self.data.state,
                self.plan.estimator,
                self.filled(grid, breaks, least),
            )
            weights = JumpWeights(
                x,
                grid,
                self.bandwidth,
                estimator,
                breaks,
                filled=filled,
                row_weights=self.data.weights,
            )
            if least < MIN_SIDE:
                self._kept = {key: weights}
        return weights

    def inputs(
        self, grid: Floats, breaks: Floats, residuals: Floats, least: int = MIN_SIDE
    ) -> ScanInputs:
        """Weigh the sample at each grid point, with no window across a break."""
        weights = self.weights(grid, breaks, least)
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

    def _estimated_variance(self, inputs: ScanInputs, noisy: Bools) -> Floats:
        part = self.plan.variance
        return checked_output(
            f"The variance estimator {part.name!r}",
            lambda: part.function(ScanContext(inputs, noisy)),
            (int(noisy.sum()),),
        )

    def _examine_variance(self, inputs: ScanInputs, noisy: Bools, own: Floats) -> Correction:
        """Note what the variance estimator ignores, given its `own` output for the first scan."""
        sandwich = inputs.scores.variance[noisy]
        if np.allclose(own, sandwich, rtol=1e-9, atol=0) or not own.any():
            return Correction()

        def probe(shown: ScanInputs) -> Floats:
            return own if shown is inputs else self._estimated_variance(shown, noisy)

        def compare(correction: Correction) -> Floats:
            return np.sqrt(own * correction.factors(inputs)[noisy] / sandwich)[own > 0]

        correction, spots = examine("variance", probe, inputs, noisy, compare)
        self.blind_spots += spots
        return correction

    def variance(self, inputs: ScanInputs) -> Floats:
        """Ask the variance estimator, wherever the response has any noise."""
        noisy = inputs.scores.variance > NOISE_FLOOR**2
        variance = np.zeros(noisy.size)
        if not noisy.any():
            return variance
        variance[noisy] = self._estimated_variance(inputs, noisy)
        if self._correction is None:
            self._correction = self._examine_variance(inputs, noisy, variance[noisy])
        return variance * self._correction.factors(inputs)

    def estimates(self, inputs: ScanInputs, variance: Floats) -> ScanEstimates:
        """Return the jumps, given their `variance` for known coefficients of the controls.

        Estimating those multiplies it by ``n / (n - k) + d' Cov(beta) d / sandwich``, with ``d``
        the jumps of the ``k`` controls. A factor leaves the scale to the variance estimator.
        """
        weights, y = inputs.weights, self.data.response
        testable, scale = variance >= NOISE_FLOOR**2, self.plan.target.scale(weights, y)
        if self.controls is not None:
            jumps = weights.jump(self.controls.values)
            added = np.einsum("ig,ig->g", jumps, self.controls.covariance @ jumps)
            sandwich = np.maximum(inputs.scores.variance, NOISE_FLOOR**2)
            variance = variance * (self.controls.lost_dof_factor + added / sandwich)
        if self.data.demeaning is not None:
            factors, shares = corrections(self.data, self.errors, weights, inputs.residuals)
            variance, scale = variance * factors, scale / shares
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
            window=weights.grid[:, None] + self.bandwidth * np.array([-1, 1]),
            length=np.zeros(variance.size, dtype=int),
            placebo_dof=np.full(variance.size, np.nan),
        )

    def plain_estimates(self, jumps: Sequence[PlainJump]) -> ScanEstimates:
        """Return the short windows' estimates."""
        x, grid = self.data.state, self.data.breaks
        variance, unit_bias = np.array([jump.bse**2 for jump in jumps]), np.zeros(grid.size)
        shares = np.ones(grid.size)
        for j, jump in enumerate(jumps):
            if self.data.demeaning is not None:
                shares[j] = loadings_and_share(self.data, jump.rows, jump.weights, grid[j])[1]
                variance[j] /= shares[j] ** 2
            if self.controls is not None:
                shift = self.controls.values[:, jump.rows] @ jump.weights
                variance[j] += shift @ self.controls.covariance @ shift
            if self.plan.curvature is not None:
                unit_bias[j] = window_bias(x[jump.rows] - grid[j], jump.weights)
        return ScanEstimates(
            grid=grid,
            jump=np.array([jump.jump for jump in jumps]) / shares,
            bse=np.sqrt(variance),
            bias=(self.plan.curvature or 0.0) * unit_bias,
            unit_bias=unit_bias,
            sparse=np.zeros(grid.size, dtype=bool),
            poles=np.zeros(grid.size, dtype=bool),
            window=np.reshape([x[jump.rows][[0, -1]] for jump in jumps], (-1, 2)),
            length=np.array([jump.length for jump in jumps], dtype=int),
            placebo_dof=np.array([jump.dof for jump in jumps]),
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
