"""The one record of a threshold fit, which the results, the summary and the plots all read."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.linalg import block_diag

from sdcp_sm.data.options import choice, flag, integer
from sdcp_sm.data.sample import Sample
from sdcp_sm.exceptions import DataWarning, warn
from sdcp_sm.numerics.arrays import Bools, Floats, Ints
from sdcp_sm.report.progress import progress_bar
from sdcp_sm.threshold.design.constants import DEFAULT_JACKKNIFE_ENTRIES, MANY_CLUSTERS, MAX_ENTRIES
from sdcp_sm.threshold.design.design import Design
from sdcp_sm.threshold.design.problem import ThresholdProblem
from sdcp_sm.threshold.design.projection import Projection
from sdcp_sm.threshold.design.transitions import Transition
from sdcp_sm.threshold.estimation.least_squares import Estimate, estimate
from sdcp_sm.threshold.inference import intervals
from sdcp_sm.threshold.inference.covariance import (
    COV_TYPES,
    CRV3,
    DRISCOLL_KRAAY,
    JACKKNIFE,
    Covariance,
    covariance,
    loadings,
)
from sdcp_sm.threshold.inference.error_model import (
    DriscollKraay,
    ErrorCovariance,
    Independent,
    NeweyWest,
    TwoWayClustered,
    automatic_lags,
    clustered,
    clusterings,
)
from sdcp_sm.threshold.inference.identification import (
    Unidentified,
    flat_stretch,
    in_one_cluster,
    undetermined_states,
)
from sdcp_sm.threshold.inference.intervals import Interval, Profile
from sdcp_sm.threshold.inference.misspecification import lagged_response
from sdcp_sm.threshold.inference.satterthwaite import effective_df, pointwise_df, working_sd


@dataclass(frozen=True)
class ThresholdRecord:
    """What was asked, the least-squares fit, and the model of the errors.

    With `small_sample`, tests and intervals have Satterthwaite's degrees of freedom, and the
    variance of a kink or a logistic threshold is at least what its likelihood ratio implies.
    """

    problem: ThresholdProblem
    estimate: Estimate
    cov_type: str
    errors: ErrorCovariance
    small_sample: bool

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

    def untestable(self, r: Floats) -> str | None:
        """Say why the restrictions ``R b`` have no test, if they have none."""
        if r[:, self.in_one_cluster].any():
            return ONE_CLUSTER.format("the restriction")
        rest = np.where(self.noiseless, 0.0, r)
        lost = self.noiseless.any() and np.linalg.matrix_rank(rest) < np.linalg.matrix_rank(r)
        return EXACT_REGIME.format("the restriction") if lost else None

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
    def df_params(self) -> Floats:
        """The degrees of freedom of each coefficient's t ratio."""
        return np.array([self.df_test(row[None]) for row in np.eye(self.design.terms.size)])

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
    def positive_covariance(self) -> Floats:
        """What stands in for `joint_covariance` where two-way clusters make a variance negative."""
        return self._in_units(self._covariance.positive)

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
        return np.where(negative | negative[:, None], self.positive_covariance, matrix)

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
    def params(self) -> pd.Series:
        """The coefficients, with NaN for any that the data do not determine."""
        values = np.where(self.undetermined, np.nan, self.estimate.coefficients)
        return pd.Series(values, self.design.labels)

    def table(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return each coefficient with its error, ratio, p-value and interval."""
        params, df = self.params, self.df_params
        bse = pd.Series(self.joint_bse[: params.size], params.index)
        ratios = params / bse.mask(self.noiseless)
        tails = stats.norm.sf(ratios.abs()) if np.isinf(df).all() else stats.t.sf(ratios.abs(), df)
        margin = intervals.quantile(alpha, df) * bse
        columns = params, bse, ratios, 2 * tails, params - margin, params + margin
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
            return (np.diag(robust.matrix) / np.diag(robust.classical))[self.design.terms.size :]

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

    @property
    def robust(self) -> bool:
        """Whether the intervals allow for heteroskedasticity, unless told otherwise."""
        return self.cov_type != "nonrobust"


def _read_cov_kwds(
    cov_type: str, cov_kwds: Mapping[str, Any] | None, nobs: int
) -> tuple[int | None, bool | None]:
    """Return "maxlags" and "small_sample", or None for one that is not given."""
    if cov_kwds is not None and not isinstance(cov_kwds, Mapping):
        raise TypeError(f"`cov_kwds` must be a dict, such as {{'maxlags': 4}}, not {cov_kwds!r}.")
    given = dict(cov_kwds or {})
    keys = {"HAC": "maxlags", DRISCOLL_KRAAY: "maxlags", "nonrobust": None}
    if set(given) - {keys.get(cov_type, "small_sample")}:
        raise ValueError(
            '`cov_kwds` takes only "maxlags", with cov_type="HAC" or "driscoll-kraay", or '
            '"small_sample", with a clustered or an HC covariance. Give `groups` to the model.'
        )
    return (
        integer("maxlags", given["maxlags"], 0, nobs - 1) if "maxlags" in given else None,
        flag("small_sample", given["small_sample"]) if "small_sample" in given else None,
    )


def _default_covariance(design: Design) -> tuple[str, bool]:
    """Return the default `cov_type`, and whether it has the small-sample corrections."""
    sample, size = design.sample, design.terms.size
    if sample.groups is None:
        unequal = np.ptp(design.data.root_weights) > 0
        return "HC1", bool(unequal and sample.nobs * size <= MAX_ENTRIES)
    count = int(sample.groups.max()) + 1
    if sample.second_groups is not None:
        return "cluster", min(count, int(sample.second_groups.max()) + 1) < MANY_CLUSTERS
    jackknife = count < MANY_CLUSTERS and count * size**2 <= DEFAULT_JACKKNIFE_ENTRIES
    return CRV3 if jackknife and not design.spec.absorb else "cluster", count < MANY_CLUSTERS


def _errors(fit: Estimate, cov_type: str, maxlags: int | None) -> ErrorCovariance:
    sample, data = fit.design.sample, fit.design.data
    if cov_type == DRISCOLL_KRAAY:
        return DriscollKraay.of(sample, data.order, maxlags)
    if cov_type == "HAC":
        if maxlags is None:
            maxlags = automatic_lags(sample, data.order, data.regressors * fit.residuals)
        return NeweyWest.of(sample, data.order, maxlags)
    by_cluster = cov_type.startswith("cluster")
    return clustered(sample, data.order) if by_cluster else Independent(data.nobs)


#: Why an exact fit has no t ratios and no tests.
EXACT_FIT = "The model fits exactly: its residuals are rounding error, so ratios and tests are NaN."
#: The same for one regime.
EXACT_REGIME = (
    "A regime is fitted exactly: its residuals are rounding error, so ratios and tests are NaN "
    "for {}."
)
#: Why a regime in one cluster has no standard errors.
ONE_CLUSTER = (
    "A regime lies within one cluster or period, so its variance is not identified, and standard "
    "errors and tests are NaN for {}. Move the threshold, raise `trim`, or use finer clusters."
)
#: What is done about a two-way clustered variance that is not positive.
NOT_POSITIVE = (
    "The two-way clustered variance of {} is not positive, as can happen in a finite sample. It "
    "is replaced by one that is no less than the variance clustered by their cells."
)


def _panel_cautions(record: ThresholdRecord) -> Iterator[str]:
    design = record.design
    relative = [design.data.names[j] for j in design.spec.relative if j]
    if dropped := [*design.absorbed, *(f"{name}[0]" for name in relative)]:
        rest = f" In the other regimes, {', '.join(relative)} is measured from the first."
        yield (
            f"Absorbed by the fixed effects, and so dropped: {', '.join(dropped)}."
            f"{rest * bool(relative)}"
        )
    if lag := lagged_response(record.problem):
        yield (
            f"{lag[0]} is a lag of the response, so the fixed effects bias the coefficients and "
            f"their intervals (Nickell's bias, of order 1 / T; here T is about {lag[1]:.0f}). "
            "DynamicPanelThreshold is consistent for a short panel."
        )


def cautions(record: ThresholdRecord) -> Iterator[str]:
    """Say what the data do not determine. The fit warns of each, and the summary repeats it."""
    fit, free, labels = record.estimate, record.unidentified, np.array(record.design.labels)
    yield from _panel_cautions(record)
    if fit.omitted.any():
        yield (
            f"Not determined: {', '.join(labels[fit.omitted])}. At these thresholds the regressor "
            "is constant in its regime, or a linear function of the others. The fit and its "
            "predictions leave the term out. A regressor passed in `common` has one coefficient "
            "for all regimes."
        )
    names = [f"threshold {j + 1}" for j in np.flatnonzero(free.thresholds)]
    names += [f"speed {j + 1}" for j in np.flatnonzero(free.speeds)]
    if names:
        why = "The state has too few distinct values in a regime or a transition"
        why += ", or two regimes have exactly the same mean" * fit.exact
        yield (
            f"Not identified, and so NaN: {', '.join([*names, *labels[free.coefficients]])}. "
            f"{why}, so that other values fit just as well. The intervals span them. Pass "
            "known `thresholds`, or fit fewer regimes."
        )
    if record.in_one_cluster.any():
        yield ONE_CLUSTER.format(", ".join(labels[record.in_one_cluster]))
    if record.noiseless.any() and not fit.exact:
        yield EXACT_REGIME.format(", ".join(labels[record.noiseless]))
    if isinstance(record.errors, TwoWayClustered) and record.negative_variances.any():
        named = labels[record.negative_variances[: labels.size]]
        yield NOT_POSITIVE.format(", ".join(named) or "the transition")


def fit_record(
    problem: ThresholdProblem,
    cov_type: str | None,
    cov_kwds: Mapping[str, Any] | None,
    progress: bool | None,
) -> ThresholdRecord:
    """Check the options of a fit, and make it."""
    small_sample = False
    if cov_type is None:
        cov_type, small_sample = _default_covariance(problem.design)
    choice("cov_type", cov_type, COV_TYPES)
    maxlags, asked = _read_cov_kwds(cov_type, cov_kwds, problem.sample.nobs)
    with progress_bar(progress) as report:
        fit = estimate(problem.design, report)
    cov_type = "HC1" if cov_type == "HC" else cov_type
    errors = _errors(fit, cov_type, maxlags)
    record = ThresholdRecord(
        problem, fit, cov_type, errors, small_sample if asked is None else asked
    )
    for message in cautions(record):
        warn(message, DataWarning)
    return record
