"""The one record of a threshold VAR, which the results, the summary and the plots all read."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, pairwise

import numpy as np
import pandas as pd
from scipy import stats

from sdcp_sm.data.sample import Sample
from sdcp_sm.numerics.arrays import Bools, Floats, Ints
from sdcp_sm.numerics.batched_linalg import cholesky
from sdcp_sm.shared.groups import GroupIndex
from sdcp_sm.threshold.design.constants import MIN_ROWS_PER_COEFFICIENT
from sdcp_sm.threshold.design.design import Design
from sdcp_sm.threshold.estimation.least_squares import Estimate, regressions
from sdcp_sm.threshold.inference import intervals
from sdcp_sm.threshold.inference.covariance import covariance
from sdcp_sm.threshold.inference.error_model import Independent, jackknife_residuals
from sdcp_sm.threshold.inference.intervals import Interval, Profile
from sdcp_sm.threshold.var.exogeneity import endogenous_state
from sdcp_sm.threshold.var.problem import SystemProblem

COV_TYPES = ("HC1", "HC0", "HC2", "HC3", "HC", "nonrobust")


def residual_df(fit: Estimate) -> Ints:
    """Return the rows of each regime, less the coefficients of one equation."""
    return np.diff(fit.regime_bounds) - np.bincount(fit.design.terms.regimes, ~fit.omitted).astype(
        int
    )


def regime_covariances(fit: Estimate, weights: Floats | float = 1.0) -> Floats:
    """Return ``E' W E / (n - k)`` for each regime, in the data's units."""
    e = fit.residuals * fit.design.data.response_scales[:, None]
    weighted = e * weights
    sums = [weighted[:, a:b] @ e[:, a:b].T for a, b in pairwise(fit.regime_bounds)]
    return np.array(sums) / residual_df(fit)[:, None, None]


def largest_roots(lags: Floats) -> Floats:
    """Return each regime's spectral radius, from coefficients by equation, regime and lag."""
    size = lags.shape[2]
    companions = (np.vstack([each, np.eye(size)])[:size] for each in lags.swapaxes(0, 1))
    return np.array([np.abs(np.linalg.eigvals(each)).max(initial=0.0) for each in companions])


def eta_squared(fit: Estimate, j: int) -> tuple[float, float]:
    r"""Estimate Hansen's ratio of variances just below threshold `j` of a system, and just above.

    .. math::

        \eta^2 = \frac{\sum_t K_t (d_t' \Sigma^{-1} e_t)^2}{\sum_t K_t d_t' \Sigma^{-1} d_t}

    ``d`` is the difference between the two regimes' means, :math:`\Sigma` the pooled covariance,
    and ``K`` the kernel of a single equation. With a system's many coefficients the estimated
    threshold fits the noise around it. So ``e`` is the jackknife residual, and both sides get the
    larger of their ratios.
    """
    design, n, e = fit.design, fit.design.data.nobs, fit.residuals
    if len(e) == 1:
        return intervals.eta_squared(fit.equations[0], j, Independent(n))
    u = (np.arange(n) + 0.5 - fit.regime_bounds[j + 1]) / (0.5 * n**0.8 + 5)
    ties = GroupIndex(np.cumsum(np.append(False, np.diff(design.data.state) > 0)))
    kernel = (ties.sums(np.maximum(1 - u * u, 0.0)) / ties.counts)[ties.codes]
    below, above = (fit.scaled_params[:, design.terms.regimes == i] for i in (j, j + 1))
    gap = (above - below) @ design.data.regressors
    weighted, kernels = np.linalg.solve(e @ e.T / n, gap), kernel * np.array([u < 0, u > 0])
    left_out = [
        jackknife_residuals(Independent(n), design.project(matrix), e[:, rows])
        for rows, _, matrix in regressions(design, fit.transition)
    ]
    sums = kernels @ (weighted * np.hstack(left_out)).sum(axis=0) ** 2
    scales = kernels @ (weighted * gap).sum(axis=0)
    larger = float(np.divide(sums, scales, out=np.ones(2), where=scales > 0).max())
    return larger, larger


@dataclass(frozen=True)
class SystemRecord:
    """What was asked, and the least-squares fit of all the equations."""

    problem: SystemProblem
    estimate: Estimate
    cov_type: str

    @property
    def design(self) -> Design:
        """The arranged rows and the terms of one equation."""
        return self.estimate.design

    @property
    def sample(self) -> Sample:
        """The rows that were used."""
        return self.design.sample

    @property
    def labels(self) -> pd.Index:
        """The names of the series."""
        return self.problem.inputs.labels

    @property
    def thresholds(self) -> Floats:
        """The thresholds, in increasing order."""
        return self.estimate.transition.thresholds

    @property
    def robust(self) -> bool:
        """Whether the intervals allow for heteroskedasticity, unless told otherwise."""
        return self.cov_type != "nonrobust"

    @cached_property
    def state_scale(self) -> float:
        """The state's mean distance from its median."""
        state = self.design.data.state
        return float(np.abs(state - state[state.size // 2]).mean())

    @cached_property
    def coefficients(self) -> Floats:
        """The coefficients, with a row for each equation, and zero for one that is omitted."""
        return np.array([each.coefficients for each in self.estimate.equations])

    @cached_property
    def residuals(self) -> Floats:
        """The residuals, in the data's units and the sample's order: a row for each equation."""
        data = self.design.data
        return data.in_sample_order(self.estimate.residuals * data.response_scales[:, None])

    @property
    def df_resid(self) -> int:
        """The rows less the coefficients of one equation, and the estimated thresholds."""
        return self.sample.nobs - self.estimate.equations[0].n_parameters

    @cached_property
    def rsquared(self) -> Floats:
        """A row with each equation's R-squared, and a row with the adjusted one."""
        shares = np.mean(self.residuals**2, axis=1) / self.sample.response.var(axis=0)
        return 1 - np.outer([1, (self.sample.nobs - 1) / self.df_resid], shares)

    @cached_property
    def covariances(self) -> Floats:
        """The covariance of the errors in each regime."""
        return regime_covariances(self.estimate)

    @cached_property
    def singular(self) -> Bools:
        """By series and regime, whether the regressors and the earlier series leave no error."""
        sizes = np.mean(self.residuals**2, axis=1)[:, None]
        return ~cholesky(self.covariances.transpose(1, 2, 0), sizes)[1]

    def _sandwich(self, residuals: Floats) -> Floats:
        fit = replace(self.estimate.equations[0], residuals=residuals)
        return covariance(fit, self.cov_type, Independent(residuals.size)).matrix

    @cached_property
    def _own_blocks(self) -> list[Floats]:
        return [self._sandwich(e) for e in self.estimate.residuals]

    def joint_covariance(self) -> Floats:
        """Return the covariance of all the coefficients, equation by equation.

        A sandwich ``V`` is quadratic in the residuals, so that between two equations is
        ``(V(e + f) - V(e) - V(f)) / 2``.
        """
        e, own = self.estimate.residuals, self._own_blocks
        blocks = {(i, i): block for i, block in enumerate(own)}
        for i, j in combinations(range(len(e)), 2):
            blocks[i, j] = blocks[j, i] = (self._sandwich(e[i] + e[j]) - own[i] - own[j]) / 2
        maps = list(enumerate(each.to_units for each in self.estimate.equations))
        return np.block([[a @ blocks[i, j] @ b.T for j, b in maps] for i, a in maps])

    @cached_property
    def bse(self) -> Floats:
        """The standard errors, with a row for each equation."""
        pairs = zip(self.estimate.equations, self._own_blocks, strict=True)
        variances = [np.diag(fit.to_units @ block @ fit.to_units.T) for fit, block in pairs]
        return np.where(self.estimate.omitted, np.nan, np.sqrt(np.clip(variances, 0, None)))

    @property
    def params(self) -> Floats:
        """The coefficients, with NaN for any that the data do not determine."""
        return np.where(self.estimate.omitted, np.nan, self.coefficients)

    def table(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return each coefficient with its error, ratio, p-value and interval, by equation."""
        exact = [each.exact_regimes[self.design.terms.regimes] for each in self.estimate.equations]
        params, bse = self.params.ravel(), self.bse.ravel()
        ratios, margin = params / np.where(np.ravel(exact), np.nan, bse), stats.norm.isf(alpha / 2)
        pvalues = 2 * stats.norm.sf(np.abs(ratios))
        columns = params, bse, ratios, pvalues, params - margin * bse, params + margin * bse
        names = "params", "bse", "tvalues", "pvalues", "lower", "upper"
        levels = [self.labels, self.design.labels]
        codes = np.indices(self.params.shape).reshape(2, -1)
        index = pd.MultiIndex(levels, codes, names=["equation", "term"])
        return pd.DataFrame(dict(zip(names, columns, strict=True)), index)

    def frame(self, values: Floats) -> pd.DataFrame:
        """Label a row of values for each series, in the order of the sample."""
        rows = self.sample.series(np.arange(self.sample.nobs), "row")
        return pd.DataFrame(values.T[rows.to_numpy()], rows.index, self.labels)

    @cached_property
    def profiles(self) -> list[Profile]:
        """The profile of each threshold: ``n m (S(c) - S) / S``, for the generalised ``S``."""
        found = (intervals.threshold_profile(self.estimate, j) for j in range(self.thresholds.size))
        return [replace(each, ratios=each.ratios * self.problem.n_series) for each in found]

    def threshold_interval(self, j: int, alpha: float, robust: bool) -> Interval:
        """Return the interval of threshold `j`."""
        sides = eta_squared(self.estimate, j) if robust else (1.0, 1.0)
        critical = intervals.jump_critical(alpha, *sides)
        return intervals.step_interval(self.estimate, self.profiles[j], critical)

    @cached_property
    def roots(self) -> Floats:
        """The largest modulus among the eigenvalues of each regime's companion matrix."""
        m, k = self.problem.n_series, self.design.data.width
        return largest_roots(
            self.coefficients.reshape(m, -1, k)[..., 1 : 1 + m * self.problem.order]
        )


def cautions(record: SystemRecord) -> Iterator[str]:
    """Say what the data do not determine. The fit warns of each, and the summary repeats it."""
    fit, k = record.estimate, record.design.data.width
    if message := endogenous_state(record.problem, fit):
        yield message
    for j, count in enumerate(np.diff(fit.regime_bounds)):
        if count < MIN_ROWS_PER_COEFFICIENT * k:
            yield (
                f"Regime {j} has {count} rows for {k} coefficients in each equation, too many to "
                "estimate well: the fit follows the noise, and intervals are too short. Lower "
                "`order`, use fewer series, or raise `trim`."
            )
    if fit.omitted.any():
        yield (
            f"Not determined: {', '.join(np.array(record.design.labels)[fit.omitted])}. At these "
            "thresholds the regressor is constant in its regime, or a linear function of the "
            "others. The fit and its predictions leave the term out."
        )
    for i, j in zip(*np.nonzero(record.singular), strict=True):
        yield (
            f"The covariance of regime {j} is singular: there {record.labels[i]} is constant, or "
            "an exact linear function of the regressors and the series before it."
        )
