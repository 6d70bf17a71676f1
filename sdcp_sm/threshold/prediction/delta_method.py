"""Confidence and prediction intervals for the fitted mean, by the delta method."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sdcp_sm.data.options import flag, number
from sdcp_sm.exceptions import DataWarning, warn
from sdcp_sm.numerics.arrays import Bools, Floats, Ints
from sdcp_sm.shared.two_way import two_way_sum
from sdcp_sm.threshold.inference.effects_variance import (
    effects_df,
    effects_variances,
    nested_levels,
)
from sdcp_sm.threshold.inference.error_model import DriscollKraay, Independent, NeweyWest
from sdcp_sm.threshold.inference.intervals import quantile
from sdcp_sm.threshold.prediction.predict import PredictedRows, predicted
from sdcp_sm.threshold.record import ThresholdRecord

# With fewer degrees of freedom, demeaning takes over a tenth from Bartlett's variance of an effect.
_FEW_DF = 9
_SHORT_LEVELS = (
    "For {} predictions, a fixed effect has too few periods for its variance under serial "
    "correlation: under {} degrees of freedom, with {} lags. The standard errors are too small. "
    "Student's t widens the intervals, but they may still fall short with persistent errors."
)


@dataclass(frozen=True, repr=False)
class ThresholdPrediction:
    """The result of a threshold fit's ``get_prediction``.

    Attributes
    ----------
    predicted_mean, se_mean : ndarray
        The mean and its standard error.
    se_obs : ndarray
        The standard error of a new observation. Its variance is the residuals', or its regime's
        where each regime is a regression of its own. New rows have the mean weight.
    df : ndarray
        The degrees of freedom of each interval, which are infinite for the normal law.
    row_labels : Index
        The rows' labels.
    """

    predicted_mean: Floats
    se_mean: Floats
    se_obs: Floats
    df: Floats
    row_labels: pd.Index

    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> Floats:
        """Return pointwise intervals.

        Parameters
        ----------
        obs : bool, default False
            Give the intervals of a new observation, and not of its mean.
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        ndarray
            A row of (lower, upper) for each row.
        """
        errors = self.se_obs if flag("obs", obs) else self.se_mean
        margin = quantile(number("alpha", alpha, 0, 1), self.df) * errors
        return np.column_stack([self.predicted_mean - margin, self.predicted_mean + margin])

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the mean and both kinds of interval as a table.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        DataFrame
            ``mean``, ``mean_se``, ``mean_ci_lower``, ``mean_ci_upper``, ``obs_ci_lower`` and
            ``obs_ci_upper``.
        """
        ends = (self.conf_int(obs, alpha) for obs in (False, True))
        names = [f"{kind}_ci_{end}" for kind in ("mean", "obs") for end in ("lower", "upper")]
        values = np.column_stack([self.predicted_mean, self.se_mean, *ends])
        return pd.DataFrame(values, self.row_labels, ["mean", "mean_se", *names])

    def __repr__(self) -> str:
        return repr(self.summary_frame())


def _own_rows(record: ThresholdRecord) -> PredictedRows:
    sample, levels = record.sample, [labels.codes for labels in record.problem.effect_labels]
    return PredictedRows(
        list(sample.controls.T), sample.state, sample.index, levels, sample.output_order
    )


def _error_variances(record: ThresholdRecord, state: Floats) -> Floats:
    """Return the variance of an error of mean weight, at each state."""
    fit, terms = record.estimate, record.design.terms
    if not record.design.spec.by_regime:
        return np.full(state.size, fit.ssr / record.df_resid)
    sums = np.add.reduceat(fit.residuals**2, fit.regime_bounds[:-1])
    df = np.diff(fit.regime_bounds) - np.bincount(terms.regimes, ~fit.omitted)
    return (sums / df)[record.regimes(state)] * record.design.data.response_units.scale**2


def _without_variance(record: ThresholdRecord, levels: list[Ints]) -> Bools:
    """Mark the rows that have an effect whose variance is not identified, and warn of them."""
    assert record.design.effects is not None
    nested = nested_levels(record.design.effects, record.errors)
    marks = [np.append(each, False)[at] for each, at in zip(nested, levels, strict=True)]
    sets = zip(record.problem.effect_labels, marks, strict=True)
    if names := [str(labels.name) for labels, each in sets if each.any()]:
        unit = "period" if isinstance(record.errors, DriscollKraay) else "cluster"
        warn(
            f"Standard errors and intervals are NaN for {np.any(marks, axis=0).sum()} predictions. "
            f"Their effect of {' or '.join(names)} rests on one {unit}, where the residuals sum to "
            f"zero, so its variance is not identified if errors are correlated in a {unit}. Fit "
            'with cov_type="HAC" if the entities are long beside the reach of the correlation, or '
            '"HC1" if there is none. Differences within a level, by t_test, need neither.',
            DataWarning,
        )
    return np.asarray(np.any(marks, axis=0))


def _with_effects(
    record: ThresholdRecord, levels: list[Ints], jacobian: Floats, noise: Floats
) -> tuple[Floats, Floats]:
    """Return the variance of a mean that has fixed effects, and its degrees of freedom."""
    design, effects, known = record.design, record.design.effects, [a.clip(min=0) for a in levels]
    assert effects is not None
    fitted = record.jacobian(list(design.sample.controls.T), design.sample.state)
    weighted = fitted[:, design.data.order] * design.data.root_weights
    jacobian = jacobian - np.add(*effects.at(known).fitted(weighted))
    variance, df = record.mean_variance(jacobian), record.df_means(jacobian)
    if not record.robust:
        return variance + noise * effects.variances(known), df
    if (unknown := _without_variance(record, levels)).all():
        return variance + np.nan, df
    parts = effects_variances(record.estimate, record.cov_type, record.errors, known, jacobian)
    shares = [(own + cross) * design.data.response_units.scale**2 for own, cross in parts]
    total = variance + (shares[0] if len(shares) == 1 else two_way_sum(*shares))
    # Two-way clusters, or draws, can leave the sum negative.
    floor = variance + parts[-1][0].clip(min=0) * design.data.response_units.scale**2
    if record.small_sample or not isinstance(record.errors, Independent):
        own_df = effects_df(effects, record.errors, known)
        df = np.minimum(df, own_df)
        if isinstance(record.errors, NeweyWest) and (short := (own_df < _FEW_DF) & ~unknown).any():
            warn(_SHORT_LEVELS.format(short.sum(), _FEW_DF, record.errors.lags), DataWarning)
    unknown |= np.min(levels, axis=0) < 0
    return np.where(unknown, np.nan, np.where(total > 0, total, floor)), df


def prediction(record: ThresholdRecord, new: PredictedRows | None) -> ThresholdPrediction:
    """Return the mean with its errors, on new rows or else on the sample's.

    The variance is ``J' V J``, for the mean's derivative ``J`` in its parameters. Fixed effects add
    the terms of :mod:`~sdcp_sm.threshold.inference.effects_variance`.
    """
    rows = new or _own_rows(record)
    mean, noise = predicted(record, rows), _error_variances(record, rows.state)
    jacobian = record.jacobian([rows.controls[j] for j in record.problem.used], rows.state)
    if record.design.effects is None:
        variance, df = record.mean_variance(jacobian), record.df_means(jacobian)
    else:
        variance, df = _with_effects(record, rows.levels, jacobian, noise)
    if new is None and record.sample.weights is not None:
        noise = noise / record.sample.weights
    columns = np.sqrt(variance), np.sqrt(variance + noise), df
    se_mean, se_obs, df = (rows.series(each, "").to_numpy() for each in columns)
    se_mean, se_obs = (np.where(mean.isna(), np.nan, each) for each in (se_mean, se_obs))
    return ThresholdPrediction(mean.to_numpy(), se_mean, se_obs, df, mean.index)
