"""The record of a fit of one equation, which the results, the summary and the plots all read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from sdcp_sm.data.sample import Sample
from sdcp_sm.exceptions import DataWarning, warn
from sdcp_sm.numerics.arrays import Bools, Floats
from sdcp_sm.report.notes import Note
from sdcp_sm.threshold.base_record import LeastSquaresRecord
from sdcp_sm.threshold.design.problem import ThresholdProblem
from sdcp_sm.threshold.design.projection import Projection
from sdcp_sm.threshold.design.state_rule import StateRule
from sdcp_sm.threshold.design.transitions import Transition
from sdcp_sm.threshold.inference import intervals
from sdcp_sm.threshold.inference.covariance import (
    JACKKNIFE,
    Covariance,
    covariance,
    loadings,
)
from sdcp_sm.threshold.inference.error_model import (
    AlongTime,
    DriscollKraay,
    Independent,
    NeweyWest,
    TwoWayClustered,
    clusterings,
)
from sdcp_sm.threshold.inference.identification import (
    Unidentified,
    flat_stretch,
    in_one_cluster,
    undetermined_states,
)
from sdcp_sm.threshold.inference.intervals import Interval, Profile
from sdcp_sm.threshold.inference.satterthwaite import effective_df, pointwise_df, working_sd


def one_cluster(what: str) -> Note:
    """Say why a regime in one cluster has no standard errors."""
    return Note(
        "A regime lies within one cluster or period, so its variance is not identified, and "
        f"standard errors and tests are NaN for {what}.",
        "Move the threshold, raise `trim`, or use finer clusters.",
    )


@dataclass(frozen=True, kw_only=True)
class ThresholdRecord(LeastSquaresRecord):
    """What was asked, the least-squares fit, and the model of the errors.

    With `small_sample`, tests and intervals have Satterthwaite's degrees of freedom, and the
    variance of a kink or a logistic threshold is at least what its likelihood ratio implies.
    """

    problem: ThresholdProblem
    small_sample: bool

    @property
    def sample(self) -> Sample:
        """The rows that were used."""
        return self.problem.sample

    @property
    def rule(self) -> StateRule:
        """How the state follows from its variable."""
        return self.problem.rule

    @property
    def response_lags(self) -> int:
        """The lags of an equation's own response among its regressors."""
        return self.problem.response_lags

    @property
    def is_autoregression(self) -> bool:
        """Whether the model itself lags the series and the state."""
        return self.problem.delay is not None

    @property
    def estimates(self) -> Floats:
        """The coefficients, with zero for one that is omitted."""
        return self.estimate.coefficients

    @property
    def exact(self) -> bool:
        """Whether all the residuals are rounding error."""
        return self.estimate.exact

    @property
    def corrects_small_samples(self) -> bool:
        """Whether each test has Satterthwaite's degrees of freedom."""
        return self.small_sample

    def mean(
        self,
        controls: Sequence[Any] | Floats,
        state: Floats,
        at: tuple[Floats, Transition] | None = None,
    ) -> Floats:
        """Return the mean, less any fixed effects, `at` given parameters or at the estimates."""
        coefficients, transition = at or (self.estimate.coefficients, self.estimate.transition)
        rows = [1.0, *(controls[j] for j in self.problem.used)]
        return self.design.terms.mean(coefficients, rows, transition.weights(state))

    @cached_property
    def effects(self) -> list[Floats]:
        """The fixed effects of each set."""
        sample, effects = self.sample, self.design.effects
        if effects is None:
            return []
        remainder = sample.response - self.mean(sample.controls.T, sample.state)
        return effects.estimates(remainder[self.design.data.order])

    @cached_property
    def unidentified(self) -> Unidentified:
        """The parameters that could be others, with the same fit."""
        return Unidentified.of(self.estimate)

    @property
    def undetermined(self) -> Bools:
        """The coefficients that are reported as NaN."""
        return self.estimate.omitted | self.unidentified.coefficients

    @cached_property
    def in_one_cluster(self) -> Bools:
        """The coefficients whose clustered variance is not identified."""
        return in_one_cluster(self.estimate, self.errors)

    @property
    def noiseless(self) -> Bools:
        """The coefficients whose errors are rounding error, as their regime is fitted exactly."""
        fit, regimes = self.estimate, self.design.terms.regimes
        own_variance = self.robust or self.design.spec.by_regime
        return (np.isin(regimes, np.flatnonzero(fit.exact_regimes)) & own_variance) | fit.exact

    @property
    def without_variance(self) -> Bools:
        """The coefficients whose variance is not identified."""
        return self.undetermined | self.in_one_cluster

    def untestable(self, r: Floats) -> Note | None:
        """Say why the restrictions ``R b`` have no test, if they have none."""
        if r[:, self.in_one_cluster].any():
            return one_cluster("the restriction")
        return super().untestable(r)

    def undetermined_at(self, state: Floats) -> Bools:
        """Tell at which states the mean depends on what is not identified."""
        return undetermined_states(self.estimate, self.unidentified, state)

    @property
    def reported_thresholds(self) -> Floats:
        """The thresholds, with NaN for any that is not identified."""
        return np.where(self.unidentified.thresholds, np.nan, self.thresholds)

    @property
    def reported_speeds(self) -> Floats:
        """The speeds, with NaN for any that is not identified."""
        return np.where(self.unidentified.speeds, np.nan, self.estimate.transition.speeds)

    def prediction(self, controls: Sequence[Any], state: Floats) -> Floats:
        """Return the mean on new rows, with NaN where it lacks a state or is not identified."""
        free = self.undetermined_at(state)
        if free.any():
            warn(
                f"{free.sum()} predictions are NaN: at their states the mean depends on a "
                "threshold or a slope that the data do not identify.",
                DataWarning,
            )
        with np.errstate(over="ignore", invalid="ignore"):
            return np.where(np.isnan(state) | free, np.nan, self.mean(controls, state))

    @property
    def df_inference(self) -> float:
        """The textbook degrees of freedom of a t ratio: the clusters less one, or else infinity."""
        if isinstance(self.errors, DriscollKraay):
            return self.errors.df
        return min((each.size - 1 for each in clusterings(self.errors)), default=np.inf)

    @property
    def df_resid(self) -> int:
        """The rows less the coefficients, fixed effects, estimated thresholds and speeds."""
        return self.sample.nobs - self.estimate.n_parameters

    def rsquared(self, within: bool = False) -> float:
        """Return one less the residuals' share in the variance, or in what the effects leave."""
        data = self.design.data
        base = self.design.project(data.rows[:0]) if within else Projection.of(data.rows[:1])
        return 1 - self.estimate.scaled_ssr / float((base.residuals(data.response) ** 2).sum())

    @cached_property
    def _loadings(self) -> Floats:
        fit = self.estimate
        return loadings(fit)[: self.design.terms.size] * working_sd(fit)

    def df_test(self, r: Floats) -> float:
        """Return the degrees of freedom of the estimated variance of ``R b``."""
        if not self.small_sample:
            return self.df_inference
        rows = r @ self.estimate.to_units
        rows /= np.abs(rows).max(axis=1, keepdims=True)
        return effective_df(rows @ self._loadings, clusterings(self.errors))

    @cached_property
    def _covariance(self) -> Covariance:
        return covariance(self.estimate, self.cov_type, self.errors)

    @cached_property
    def _threshold_excess(self) -> Floats:
        """The covariance that is added because a threshold's likelihood ratio is not quadratic.

        The threshold's variance is raised until its Wald interval reaches the farther end of its
        likelihood-ratio interval, and the other parameters follow along their regression on it.
        """
        found, out = self._covariance, np.zeros_like(self._covariance.matrix)
        for j in range(self.design.spec.estimated * self.small_sample):
            p = self.design.terms.size + j
            if p < len(out) and found.classical[p, p] > 0:
                ends, at = self.threshold_interval(j, 0.05, self.robust), self.thresholds[j]
                sd = max(at - ends.lower, ends.upper - at) / intervals.quantile(
                    0.05, self.df_inference
                )
                slopes = found.classical[p] / found.classical[p, p]
                out += max(sd**2 - found.matrix[p, p], 0.0) * np.outer(slopes, slopes)
        return out

    def _in_units(self, scaled: Floats) -> Floats:
        to_units = block_diag(self.estimate.to_units, np.eye(self.estimate.smooth.size))
        with np.errstate(over="ignore", invalid="ignore"):
            matrix = to_units @ (scaled + self._threshold_excess) @ to_units.T
            return matrix / 2 + matrix.T / 2

    @cached_property
    def _joint_positive(self) -> Floats:
        return self._in_units(self._covariance.positive)

    @property
    def positive_covariance(self) -> Floats | None:
        """What stands in for the covariance where two-way clusters make a variance negative."""
        if not isinstance(self.errors, TwoWayClustered):
            return None
        size = self.design.terms.size
        return self._joint_positive[:size, :size]

    @cached_property
    def negative_variances(self) -> Bools:
        """The parameters whose variance by the plain two-way sum is negative."""
        two_way = isinstance(self.errors, TwoWayClustered)
        return two_way & (np.diag(self._in_units(self._covariance.matrix)) < 0)

    @cached_property
    def joint_covariance(self) -> Floats:
        """The covariance of the coefficients, then of the transition's smooth parameters.

        What is held fixed has zeros.
        """
        negative, matrix = self.negative_variances, self._in_units(self._covariance.matrix)
        return np.where(negative | negative[:, None], self._joint_positive, matrix)

    def jacobian(self, controls: Sequence[Any], state: Floats) -> Floats:
        """Return the mean's derivative in the standardised parameters, at the design's controls."""
        fit, data, terms = self.estimate, self.design.data, self.design.terms
        rows = np.array(np.broadcast_arrays(1.0, *controls, state)[:-1])
        with np.errstate(over="ignore", invalid="ignore"):
            rows = (rows - data.centers[: data.width, None]) / data.scales[: data.width, None]
            gradient = terms.gradient(fit.scaled_params, rows, fit.transition, state)
            return np.vstack([terms.matrix(rows, fit.transition.weights(state)), gradient])

    def mean_variance(self, jacobian: Floats) -> Floats:
        """Return the variance of the mean at each column of a `jacobian`, in the data's units."""
        matrices = self._covariance.matrix, self._covariance.positive
        with np.errstate(over="ignore", invalid="ignore"):
            plain, positive = (
                (((each + self._threshold_excess) @ jacobian) * jacobian).sum(axis=0)
                for each in matrices
            )
            variance = np.where(plain < 0, positive, plain).clip(min=0)
            variance[jacobian[np.flatnonzero(self.in_one_cluster)].any(axis=0)] = np.nan
            return variance * self.design.data.response_units.scale**2

    def df_means(self, jacobian: Floats) -> Floats:
        """Return the degrees of freedom of each `mean_variance`."""
        if not self.small_sample:
            return np.full(jacobian.shape[1], self.df_inference)
        combinations = np.nan_to_num(jacobian[: self.design.terms.size], posinf=0, neginf=0)
        return pointwise_df(combinations, self._loadings, clusterings(self.errors))

    @property
    def joint_bse(self) -> Floats:
        """The standard errors of the same, with NaN for what is held fixed or not identified."""
        errors, free = np.sqrt(np.diag(self.joint_covariance).clip(min=0)), self.unidentified
        unknown = np.r_[free.coefficients | self.in_one_cluster, free.thresholds, free.speeds][
            : errors.size
        ]
        return np.where(self._covariance.estimated & ~unknown, errors, np.nan)

    @property
    def coefficient_covariance(self) -> Floats:
        """The covariance of the coefficients."""
        size = self.design.terms.size
        return self.joint_covariance[:size, :size]

    @property
    def bse(self) -> Floats:
        """Their standard errors."""
        return self.joint_bse[: self.design.terms.size]

    @property
    def threshold_bse(self) -> Floats:
        """The standard error of each threshold of a kink or a logistic transition."""
        errors = self.joint_bse[self.design.terms.size :][: self.thresholds.size]
        return errors if errors.size else super().threshold_bse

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
        variances = np.diag(robust.matrix)
        if isinstance(self.errors, NeweyWest) and self.design.effects is not None:
            # The kernel restores only a part of what the effects take from the residuals.
            by_row = covariance(self.estimate, JACKKNIFE, Independent(self.sample.nobs))
            variances = np.maximum(variances, np.diag(by_row.matrix))
        with np.errstate(all="ignore"):
            return (variances / np.diag(robust.classical))[self.design.terms.size :]

    def _jump_critical(self, j: int, alpha: float, robust: bool) -> float:
        sides = intervals.eta_squared(self.estimate, j, self.errors) if robust else (1.0, 1.0)
        return intervals.jump_critical(alpha, *sides)

    def _smooth_critical(self, p: int, alpha: float, robust: bool) -> float:
        """Return the chi-square critical value for smooth parameter `p`, times its ratio."""
        ratio, count = self._variance_ratios[p] if robust else 1.0, self.thresholds.size
        if not ratio > 0:
            ratio = max(intervals.eta_squared(self.estimate, p % count, self.errors))
        if robust and isinstance(self.errors, AlongTime):
            ratio = max(ratio, intervals.smooth_long_run_ratio(self.estimate, p, self.errors))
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
        margin = np.sqrt(critical * np.diag(self._covariance.classical)[self.design.terms.size + j])
        lower, upper = np.clip(self.thresholds[j] + [-margin, margin], *profile.values[[0, -1]])
        first, last = flat_stretch(self.estimate, self.unidentified, j)
        lower, upper = min(found.lower, lower, first), max(found.upper, upper, last)
        truncated = lower <= profile.values[0] or upper >= profile.values[-1]
        return Interval(lower, upper, critical, bool(truncated))

    @property
    def uses_time(self) -> bool:
        """Whether the order of the rows matters, to a lag or to the covariance."""
        return self.sample.lagged or isinstance(self.errors, NeweyWest)
