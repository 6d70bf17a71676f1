"""The one record of a threshold fit, which the results, the summary and the plots all read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.linalg import block_diag

from sdcp_sm.data.options import choice, integer
from sdcp_sm.data.sample import Sample
from sdcp_sm.exceptions import DataWarning, warn
from sdcp_sm.numerics.arrays import Floats, Ints
from sdcp_sm.report.progress import progress_bar
from sdcp_sm.threshold.design.design import Design
from sdcp_sm.threshold.design.problem import ThresholdProblem
from sdcp_sm.threshold.design.transitions import Transition
from sdcp_sm.threshold.estimation.least_squares import Estimate, estimate
from sdcp_sm.threshold.inference import intervals
from sdcp_sm.threshold.inference.covariance import COV_TYPES, JACKKNIFE, Covariance, covariance
from sdcp_sm.threshold.inference.error_model import (
    Clustered,
    ErrorCovariance,
    Independent,
    NeweyWest,
    automatic_lags,
    clustered,
)
from sdcp_sm.threshold.inference.intervals import Interval, Profile


@dataclass(frozen=True)
class ThresholdRecord:
    """What was asked, the least-squares fit, and the model of the errors."""

    problem: ThresholdProblem
    estimate: Estimate
    cov_type: str
    errors: ErrorCovariance

    @property
    def design(self) -> Design:
        """The arranged rows and the terms."""
        return self.estimate.design

    @property
    def sample(self) -> Sample:
        """The rows that were used."""
        return self.problem.sample

    @property
    def thresholds(self) -> Floats:
        """The thresholds, in increasing order."""
        return self.estimate.transition.thresholds

    def regimes(self, state: Floats) -> Ints:
        """Return the regime of each state."""
        return self.estimate.transition.regimes(state)

    @cached_property
    def state_scale(self) -> float:
        """The state's mean distance from its median."""
        state = self.design.data.state
        return float(np.abs(state - state[state.size // 2]).mean())

    @cached_property
    def residuals(self) -> Floats:
        """The residuals, in the data's units and the sample's order."""
        data = self.design.data
        return data.in_sample_order(data.restore_residuals(self.estimate.residuals))

    def mean(
        self,
        controls: Sequence[Any] | Floats,
        state: Floats,
        at: tuple[Floats, Transition] | None = None,
    ) -> Floats:
        """Return the mean, less any entity effect, `at` given parameters or at the estimates."""
        coefficients, transition = at or (self.estimate.coefficients, self.estimate.transition)
        rows = [1.0, *(controls[j] for j in self.problem.used)]
        return self.design.terms.mean(coefficients, rows, transition.weights(state))

    @cached_property
    def effects(self) -> Floats:
        """The constant of each entity, in a model that has them."""
        sample, effects = self.sample, self.design.effects
        assert effects is not None
        remainder = sample.response - self.mean(sample.controls.T, sample.state)
        return effects.estimates(remainder[self.design.data.order])

    @property
    def df_inference(self) -> float:
        """The degrees of freedom of a t ratio: the clusters less one, or else infinity."""
        return self.errors.clusters.size - 1 if isinstance(self.errors, Clustered) else np.inf

    @cached_property
    def _covariance(self) -> Covariance:
        return covariance(self.estimate, self.cov_type, self.errors)

    @cached_property
    def joint_covariance(self) -> Floats:
        """The covariance of the coefficients, then of the transition's smooth parameters.

        What is held fixed has zeros.
        """
        to_units = block_diag(self.estimate.to_units, np.eye(self.estimate.smooth.size))
        with np.errstate(over="ignore", invalid="ignore"):
            matrix = to_units @ self._covariance.matrix @ to_units.T
            return matrix / 2 + matrix.T / 2

    @property
    def joint_bse(self) -> Floats:
        """The standard errors of the same, with NaN for what is held fixed."""
        errors = np.sqrt(np.diag(self.joint_covariance).clip(min=0))
        return np.where(self._covariance.estimated, errors, np.nan)

    @property
    def params(self) -> pd.Series:
        """The coefficients, with NaN for any that the data do not determine."""
        values = np.where(self.estimate.omitted, np.nan, self.estimate.coefficients)
        return pd.Series(values, self.design.labels)

    def table(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return each coefficient with its error, ratio, p-value and interval."""
        params = self.params
        bse = pd.Series(self.joint_bse[: params.size], params.index)
        ratios, margin = params / bse, intervals.quantile(alpha, self.df_inference) * bse
        law = stats.t(self.df_inference) if self.df_inference < np.inf else stats.norm
        columns = params, bse, ratios, 2 * law.sf(ratios.abs()), params - margin, params + margin
        names = "params", "bse", "tvalues", "pvalues", "lower", "upper"
        return pd.DataFrame(dict(zip(names, columns, strict=True)))

    @cached_property
    def profiles(self) -> list[Profile]:
        """The profile of each threshold, then of each log speed."""
        each = range(self.thresholds.size)
        if self.design.spec.shape != "logistic":
            return [intervals.threshold_profile(self.estimate, j) for j in each]
        pairs = [intervals.logistic_profiles(self.estimate, j) for j in each]
        return [pair[i] for i in (0, 1) for pair in pairs]

    @cached_property
    def _variance_ratios(self) -> Floats:
        """The jackknife over the classical variance of each smooth parameter, or NaN."""
        robust = covariance(self.estimate, JACKKNIFE, self.errors)
        with np.errstate(all="ignore"):
            return (np.diag(robust.matrix) / robust.classical)[self.design.terms.size :]

    def _jump_critical(self, j: int, alpha: float, robust: bool) -> float:
        sides = intervals.eta_squared(self.estimate, j, self.errors) if robust else (1.0, 1.0)
        return intervals.jump_critical(alpha, *sides)

    def _smooth_critical(self, p: int, alpha: float, robust: bool) -> float:
        """Return the chi-square critical value for smooth parameter `p`, times its ratio."""
        ratio, count = self._variance_ratios[p] if robust else 1.0, self.thresholds.size
        if not ratio > 0:
            ratio = max(intervals.eta_squared(self.estimate, p % count, self.errors))
        return float(
            intervals.quantile(alpha, self.df_inference if robust else np.inf) ** 2 * ratio
        )

    def speed_interval(self, j: int, alpha: float, robust: bool) -> Interval:
        """Return the interval of speed `j`. An end that the data do not bound is 0 or infinity."""
        p = self.thresholds.size + j
        profile = self.profiles[p]
        found = intervals.smooth_interval(profile, self._smooth_critical(p, alpha, robust))
        lower = 0.0 if found.lower <= profile.values[0] else np.exp(found.lower)
        unbounded = found.upper >= profile.values[-1] or self.estimate.abrupt[j]
        return replace(found, lower=lower, upper=np.inf if unbounded else np.exp(found.upper))

    def threshold_interval(self, j: int, alpha: float, robust: bool) -> Interval:
        """Return the interval of threshold `j`."""
        shape, profile = self.design.spec.shape, self.profiles[j]
        if shape == "jump":
            critical = self._jump_critical(j, alpha, robust)
            return intervals.step_interval(self.estimate, profile, critical)
        critical = self._smooth_critical(j, alpha, robust)
        if shape == "logistic" and self.speed_interval(j, alpha, robust).upper == np.inf:
            # The transition may be a jump, whose likelihood ratio has the longer tail.
            critical = max(
                critical * self.estimate.smooth[j], self._jump_critical(j, alpha, robust)
            )
        found = intervals.smooth_interval(profile, critical)
        # The profile may hold other thresholds fixed, which the Wald interval does not.
        margin = np.sqrt(critical * self._covariance.classical[self.design.terms.size + j])
        lower, upper = np.clip(self.thresholds[j] + [-margin, margin], *profile.values[[0, -1]])
        lower, upper = min(found.lower, lower), max(found.upper, upper)
        truncated = lower <= profile.values[0] or upper >= profile.values[-1]
        return Interval(lower, upper, critical, bool(truncated))

    @property
    def robust(self) -> bool:
        """Whether the intervals allow for heteroskedasticity, unless told otherwise."""
        return self.cov_type != "nonrobust"


def _maxlags(cov_type: str, cov_kwds: Mapping[str, Any] | None, nobs: int) -> int | None:
    if cov_kwds is not None and not isinstance(cov_kwds, Mapping):
        raise TypeError(f"`cov_kwds` must be a dict, such as {{'maxlags': 4}}, not {cov_kwds!r}.")
    if not cov_kwds:
        return None
    if cov_type != "HAC" or set(cov_kwds) != {"maxlags"}:
        raise ValueError(
            '`cov_kwds` takes only "maxlags", with cov_type="HAC". Give `groups` to the model.'
        )
    return integer("maxlags", cov_kwds["maxlags"], 0, nobs - 1)


def _errors(fit: Estimate, cov_type: str, maxlags: int | None) -> ErrorCovariance:
    sample, data = fit.design.sample, fit.design.data
    if cov_type == "HAC":
        if maxlags is None:
            maxlags = automatic_lags(sample, data.order, data.regressors * fit.residuals)
        return NeweyWest.of(sample, data.order, maxlags)
    by_cluster = cov_type.startswith("cluster")
    return clustered(sample, data.order) if by_cluster else Independent(data.nobs)


def omission(fit: Estimate) -> str | None:
    """Say which coefficients the data do not determine."""
    labels = [label for label, out in zip(fit.design.labels, fit.omitted, strict=True) if out]
    if not labels:
        return None
    return (
        f"Not determined: {', '.join(labels)}. At these thresholds the regressor is constant in "
        "its regime, or a linear function of the others. The fit and its predictions leave the "
        "term out. A regressor passed in `common` has one coefficient for all regimes."
    )


def fit_record(
    problem: ThresholdProblem,
    cov_type: str | None,
    cov_kwds: Mapping[str, Any] | None,
    progress: bool | None,
) -> ThresholdRecord:
    """Check the options of a fit, and make it."""
    grouped = problem.sample.groups is not None
    cov_type = ("cluster" if grouped else "HC1") if cov_type is None else cov_type
    choice("cov_type", cov_type, COV_TYPES)
    maxlags = _maxlags(cov_type, cov_kwds, problem.sample.nobs)
    with progress_bar(progress) as report:
        fit = estimate(problem.design, report)
    if message := omission(fit):
        warn(message, DataWarning)
    cov_type = "HC1" if cov_type == "HC" else cov_type
    return ThresholdRecord(problem, fit, cov_type, _errors(fit, cov_type, maxlags))
