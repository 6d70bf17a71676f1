"""The jumps that a search has found: their errors, p-values and confidence intervals."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from sdcp_sm.jump_test.bandwidth.location import Location, points_of
from sdcp_sm.jump_test.minimums import NOISE_FLOOR
from sdcp_sm.jump_test.scan.scanner import Scanner
from sdcp_sm.numerics.arrays import NO_BREAKS, Floats
from sdcp_sm.shared.null_distribution import NullDistribution, pvalue


def _nothing() -> Floats:
    return NO_BREAKS


@dataclass(frozen=True, kw_only=True)
class JumpEstimates:
    """Change points in increasing order, with their jumps.

    `bias` bounds each jump's bias, and `dof` is the degrees of freedom of its variance. An interval
    uses `bse` times `interval_factor`.
    """

    locations: Sequence[Location] = ()
    jumps: Floats = field(default_factory=_nothing)
    bse: Floats = field(default_factory=_nothing)
    bias: Floats = field(default_factory=_nothing)
    dof: Floats = field(default_factory=_nothing)
    interval_factor: Floats = field(default_factory=_nothing)
    correlation: Floats = field(default_factory=lambda: np.empty((0, 0)))

    @property
    def points(self) -> Floats:
        """The change points."""
        return points_of(self.locations)

    @property
    def ratios(self) -> Floats:
        """``max(|jump| - bias, 0) / bse``."""
        return np.maximum(np.abs(self.jumps) - self.bias, 0.0) / self.bse

    def strongest(self, count: int) -> "JumpEstimates":
        """Return the change points with the largest ratios."""
        rows = np.sort(np.argsort(-self.ratios)[:count])
        arrays = ("jumps", "bse", "bias", "dof", "interval_factor")
        return JumpEstimates(
            locations=[self.locations[j] for j in rows],
            correlation=self.correlation[np.ix_(rows, rows)],
            **{name: getattr(self, name)[rows] for name in arrays},
        )

    def pvalues(self, law: NullDistribution, overall: float) -> Floats:
        """Refer each ratio to the null law of the largest. None is below the test's own p-value.

        A lone jump is the test's own finding, and has the test's p-value.
        """
        if len(self.locations) == 1:
            return np.array([overall])
        return np.array([max(pvalue(law, ratio), overall) for ratio in self.ratios])

    def conf_int(
        self, pvalues: Floats, law: NullDistribution, alpha: float
    ) -> tuple[Floats, Floats]:
        """Return ``jump -+ (quantile * bse + bias)``, with a larger quantile towards zero.

        The ratio that a search reports is the larger of the jump's own and the noise's. So towards
        zero the level is what is left once the noise has had its chance ``p``,
        ``(1 - alpha / 2) / (1 - p / 2)``. The interval holds zero exactly when ``p > alpha``.
        """
        factor, dof = self.interval_factor, self.dof.clip(max=1e12)
        outward = factor * special.stdtrit(dof, 1 - alpha / 2)
        level = np.minimum((1 - alpha / 2) / (1 - pvalues / 2), 1 - 1e-16)
        critical = law.isf(alpha) if np.isfinite(law.isf(alpha)) else outward
        inward = np.minimum(factor * special.stdtrit(dof, level), np.maximum(critical, outward))
        clear = np.minimum(inward, self.ratios * (1 - 1e-9))
        inward = np.where(pvalues <= alpha, clear, np.maximum(self.ratios * (1 + 1e-9), critical))
        below, above = (
            np.where(side, inward, outward) for side in (self.jumps > 0, self.jumps <= 0)
        )
        return self.jumps - below * self.bse - self.bias, self.jumps + above * self.bse + self.bias


def estimate_jumps(
    scanner: Scanner, locations: Sequence[Location], breaks: Floats, residuals: Floats
) -> JumpEstimates:
    """Estimate the jumps at `locations`, with the chosen variance and no window across a break."""
    inputs = scanner.inputs(points_of(locations), breaks, residuals, least=2)
    weights, errors, own = inputs.weights, scanner.errors, inputs.scores.variance
    variance = np.where(own > NOISE_FLOOR**2, scanner.variance(inputs), NOISE_FLOOR**2)
    estimates, covariance = scanner.estimates(inputs, variance), inputs.scores.covariance()
    if scanner.controls is not None:
        shifts = weights.jump(scanner.controls.values)
        covariance = covariance + shifts.T @ scanner.controls.covariance @ shifts
    sd = np.sqrt(np.diag(covariance)) + 1e-150
    correlation = (covariance + covariance.T) / (2 * np.outer(sd, sd))
    np.fill_diagonal(correlation, 1.0)
    return JumpEstimates(
        locations=locations,
        jumps=estimates.jump,
        bse=estimates.bse,
        bias=estimates.bias,
        dof=np.array([errors.dof(*weights.at(j)) for j in range(len(locations))]),
        interval_factor=scanner.plan.target.interval_factor(weights, errors, residuals),
        correlation=correlation,
    )
