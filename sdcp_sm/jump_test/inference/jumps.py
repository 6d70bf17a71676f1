"""The jumps that a search has found: their errors, p-values and confidence intervals."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from scipy import special

from sdcp_sm.jump_test.bandwidth.location import Location, points_of
from sdcp_sm.jump_test.minimums import NOISE_FLOOR
from sdcp_sm.jump_test.multiscale.plain_jumps import PlainJump
from sdcp_sm.jump_test.scan.joint_null import JointNull
from sdcp_sm.jump_test.scan.scanner import Scanner
from sdcp_sm.numerics.arrays import NO_BREAKS, Floats, Ints


def _nothing() -> Floats:
    return NO_BREAKS


@dataclass(frozen=True, kw_only=True)
class JumpEstimates:
    """Change points in increasing order, with their jumps.

    `bias` bounds each jump's bias, and `dof` is the degrees of freedom of its variance. An interval
    uses `bse` times `interval_factor`. `window`, `length` and `placebo_dof` are as in a scan.
    """

    locations: Sequence[Location] = ()
    jumps: Floats = field(default_factory=_nothing)
    bse: Floats = field(default_factory=_nothing)
    bias: Floats = field(default_factory=_nothing)
    dof: Floats = field(default_factory=_nothing)
    interval_factor: Floats = field(default_factory=_nothing)
    window: Floats = field(default_factory=lambda: np.empty((0, 2)))
    length: Ints = field(default_factory=lambda: np.empty(0, dtype=int))
    placebo_dof: Floats = field(default_factory=_nothing)
    correlation: Floats = field(default_factory=lambda: np.empty((0, 0)))

    @property
    def points(self) -> Floats:
        """The change points."""
        return points_of(self.locations)

    @property
    def ratios(self) -> Floats:
        """``max(|jump| - bias, 0) / bse``."""
        return np.maximum(np.abs(self.jumps) - self.bias, 0.0) / self.bse

    @property
    def statistics(self) -> Floats:
        """The ratios, or zero where there is no estimate."""
        return np.nan_to_num(self.ratios)

    def strengths(self, null: JointNull, alpha: float) -> Floats:
        """Return each statistic over its own critical value."""
        return self.statistics / null.critical_values(self.placebo_dof, alpha)

    def strongest(self, count: int, strengths: Floats) -> "JumpEstimates":
        """Return the change points with the largest `strengths`."""
        rows = np.sort(np.argsort(-strengths)[:count])
        return JumpEstimates(
            locations=[self.locations[j] for j in rows],
            jumps=self.jumps[rows],
            bse=self.bse[rows],
            bias=self.bias[rows],
            dof=self.dof[rows],
            interval_factor=self.interval_factor[rows],
            window=self.window[rows],
            length=self.length[rows],
            placebo_dof=self.placebo_dof[rows],
            correlation=self.correlation[np.ix_(rows, rows)],
        )

    def pvalues(self, null: JointNull, overall: float) -> Floats:
        """Refer each statistic to the distribution of the largest. None is below the test's."""
        return np.maximum(null.pvalues(self.statistics, self.placebo_dof), overall)

    def conf_int(self, pvalues: Floats, null: JointNull, alpha: float) -> tuple[Floats, Floats]:
        """Return ``jump -+ (quantile * bse + bias)``, with a larger quantile towards zero.

        The ratio that a search reports is the larger of the jump's own and the noise's. So towards
        zero the level is what is left once the noise has had its chance ``p``,
        ``(1 - alpha / 2) / (1 - p / 2)``. The interval holds zero exactly when ``p > alpha``.
        """
        factor, dof = self.interval_factor, self.dof.clip(max=1e12)
        outward = factor * special.stdtrit(dof, 1 - alpha / 2)
        level = np.minimum((1 - alpha / 2) / (1 - pvalues / 2), 1 - 1e-16)
        critical = null.critical_values(self.placebo_dof, alpha)
        critical = np.where(np.isfinite(critical), critical, outward)
        inward = np.minimum(factor * special.stdtrit(dof, level), np.maximum(critical, outward))
        clear = np.minimum(inward, self.ratios * (1 - 1e-9))
        inward = np.where(pvalues <= alpha, clear, np.maximum(self.ratios * (1 + 1e-9), critical))
        below, above = (
            np.where(side, inward, outward) for side in (self.jumps > 0, self.jumps <= 0)
        )
        return self.jumps - below * self.bse - self.bias, self.jumps + above * self.bse + self.bias


def _overlaps(windows: Sequence[tuple[slice, Floats]]) -> Floats:
    """Return the correlations that neighbouring jumps get from the rows that they share."""
    out = np.zeros((len(windows), len(windows)))
    for j, ((left, a), (right, b)) in enumerate(pairwise(windows)):
        if (shared := min(left.stop, right.stop) - max(left.start, right.start)) > 0:
            product = (
                a[max(right.start - left.start, 0) :][:shared]
                @ b[max(left.start - right.start, 0) :][:shared]
            )
            out[j, j + 1] = out[j + 1, j] = product / (np.sqrt((a @ a) * (b @ b)) or 1.0)
    return out


def estimate_jumps(
    scanner: Scanner,
    locations: Sequence[Location],
    breaks: Floats,
    residuals: Floats,
    plain: Sequence[PlainJump] = (),
    null: JointNull | None = None,
) -> JumpEstimates:
    """Estimate the jumps at `locations`, with the chosen variance and no window across a break.

    One of the `plain` jumps keeps its short window's estimate if that is the stronger under `null`.
    """
    inputs = scanner.inputs(points_of(locations), breaks, residuals, least=2)
    weights, errors, own = inputs.weights, scanner.errors, inputs.scores.variance
    variance = np.where(own > NOISE_FLOOR**2, scanner.variance(inputs), NOISE_FLOOR**2)
    estimates, covariance = scanner.estimates(inputs, variance), inputs.scores.covariance()
    if scanner.controls is not None:
        shifts = weights.jump(scanner.controls.values)
        covariance = covariance + shifts.T @ scanner.controls.covariance @ shifts
    sd = np.sqrt(np.diag(covariance)) + 1e-150
    correlation = (covariance + covariance.T) / (2 * np.outer(sd, sd))
    dof = np.array([errors.dof(*weights.at(j)) for j in range(len(locations))])
    if plain and null is not None:
        estimates = estimates.or_stronger(scanner.plain_estimates(plain), null, scanner.plan.alpha)
    if (short := np.flatnonzero(estimates.length)).size:
        windows = [weights.at(j) for j in range(len(locations))]
        for j in short.tolist():
            jump = plain[np.searchsorted(scanner.data.breaks, estimates.grid[j])]
            windows[j], dof[j] = (jump.rows, jump.weights), jump.dof
        correlation[short] = _overlaps(windows)[short]
        correlation[:, short] = correlation[short].T
    np.fill_diagonal(correlation, 1.0)
    return JumpEstimates(
        locations=locations,
        jumps=estimates.jump,
        bse=estimates.bse,
        bias=estimates.bias,
        dof=dof,
        window=estimates.window,
        length=estimates.length,
        placebo_dof=estimates.placebo_dof,
        interval_factor=np.where(
            estimates.length, 1.0, scanner.plan.target.interval_factor(weights, errors, residuals)
        ),
        correlation=correlation,
    )
