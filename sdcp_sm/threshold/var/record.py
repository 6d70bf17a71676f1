"""The one record of a threshold VAR, which the results, the summary and the plots all read."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from sdcp_sm.numerics.arrays import Bools, Floats
from sdcp_sm.numerics.batched_linalg import cholesky
from sdcp_sm.report.notes import Note
from sdcp_sm.shared.groups import GroupIndex
from sdcp_sm.threshold.base_record import LeastSquaresRecord
from sdcp_sm.threshold.cautions import exact_regimes, omitted_terms
from sdcp_sm.threshold.checks import model_checks
from sdcp_sm.threshold.design.state_rule import StateRule
from sdcp_sm.threshold.estimation.least_squares import Estimate, regressions
from sdcp_sm.threshold.inference import intervals
from sdcp_sm.threshold.inference.covariance import covariance
from sdcp_sm.threshold.inference.error_model import Independent, jackknife_residuals
from sdcp_sm.threshold.inference.intervals import Interval, Profile
from sdcp_sm.threshold.inference.regime_errors import regime_covariances
from sdcp_sm.threshold.var.problem import SystemProblem

COV_TYPES = ("HC1", "HC0", "HC2", "HC3", "HC", "nonrobust")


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
    gap = (above - below) @ design.data.rows[design.switching]
    weighted, kernels = np.linalg.solve(e @ e.T / n, gap), kernel * np.array([u < 0, u > 0])
    left_out = [
        jackknife_residuals(Independent(n), design.project(matrix), e[:, rows])
        for rows, _, matrix in regressions(design, fit.transition)
    ]
    sums = kernels @ (weighted * np.hstack(left_out)).sum(axis=0) ** 2
    scales = kernels @ (weighted * gap).sum(axis=0)
    larger = float(np.divide(sums, scales, out=np.ones(2), where=scales > 0).max())
    return larger, larger


@dataclass(frozen=True, kw_only=True)
class SystemRecord(LeastSquaresRecord):
    """What was asked, and the least-squares fit of all the equations."""

    problem: SystemProblem

    @property
    def rule(self) -> StateRule:
        """How the state follows from its variable."""
        return self.problem.rule

    @property
    def response_lags(self) -> int:
        """The lags of an equation's own response among its regressors."""
        return self.problem.order

    @property
    def series(self) -> pd.Index:
        """The names of the series."""
        return self.problem.inputs.labels

    @cached_property
    def coefficients(self) -> Floats:
        """The coefficients, with a row for each equation, and zero for one that is omitted."""
        return np.array([each.coefficients for each in self.estimate.equations])

    @property
    def estimates(self) -> Floats:
        """The same, laid end to end."""
        return self.coefficients.ravel()

    @property
    def index(self) -> pd.Index:
        """The equation and the term of each coefficient."""
        codes = np.indices(self.coefficients.shape).reshape(2, -1)
        return pd.MultiIndex([self.series, self.labels], codes, names=["equation", "term"])

    @property
    def spellings(self) -> list[list[str]]:
        """A restriction names a coefficient as ``equation:term``, or as the term of a lone one."""
        full = [f"{equation}:{term}" for equation, term in self.index]
        return [self.labels, full] if len(self.series) == 1 else [full]

    def by_coefficient(self, values: Any) -> pd.DataFrame:
        """Label one value for each coefficient, with a column for each equation."""
        rows = np.array(values).reshape(self.coefficients.shape).T
        return pd.DataFrame(rows, self.labels, self.series)

    def by_row(self, values: Floats, name: str) -> pd.DataFrame:
        """Label a row of values for each series."""
        rows = self.sample.series(np.arange(self.sample.nobs), "row")
        return pd.DataFrame(values.T[rows.to_numpy()], rows.index, self.series)

    @property
    def undetermined(self) -> Bools:
        """The coefficients that are reported as NaN."""
        return np.tile(self.estimate.omitted, len(self.series))

    @property
    def noiseless(self) -> Bools:
        """The coefficients of an equation that a regime fits exactly."""
        regimes = self.design.terms.regimes
        equations = self.estimate.equations
        return np.ravel([np.isin(regimes, np.flatnonzero(q.exact_regimes)) for q in equations])

    @property
    def df_resid(self) -> int:
        """The rows less the coefficients of one equation, and the estimated thresholds."""
        return self.sample.nobs - self.estimate.equations[0].n_parameters

    def rsquared(self) -> pd.Series:
        """Return the share of each series' variance that its equation explains."""
        shares = np.mean(self.residuals**2, axis=1) / self.sample.response.var(axis=0)
        return pd.Series(1 - shares, self.series)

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
        return covariance(fit, self.cov_type, self.errors).matrix

    @cached_property
    def _own_blocks(self) -> list[Floats]:
        return [self._sandwich(e) for e in self.estimate.residuals]

    @cached_property
    def coefficient_covariance(self) -> Floats:
        """The covariance of all the coefficients, equation by equation.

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
    def equation_covariances(self) -> list[Floats]:
        """The covariance of each equation's own coefficients."""
        pairs = zip(self.estimate.equations, self._own_blocks, strict=True)
        return [fit.to_units @ block @ fit.to_units.T for fit, block in pairs]

    @cached_property
    def bse(self) -> Floats:
        """The standard errors, which need no covariance between equations."""
        variances = np.ravel([np.diag(each) for each in self.equation_covariances])
        return np.where(self.undetermined, np.nan, np.sqrt(variances.clip(min=0)))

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


def cautions(record: SystemRecord) -> Iterator[Note]:
    """Say what the data do not determine. The fit warns of each, and the summary repeats it."""
    yield from model_checks(record)
    yield from omitted_terms(record)
    if len(record.series) == 1:
        yield from exact_regimes(record)
        return
    for i, j in zip(*np.nonzero(record.singular), strict=True):
        yield Note(
            f"The covariance of regime {j} is singular: there {record.series[i]} is constant, or "
            "an exact linear function of the regressors and the series before it."
        )
