"""Confidence and prediction intervals for the fitted mean, by the delta method."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sdcp_sm.data.options import flag, number
from sdcp_sm.numerics.arrays import Floats
from sdcp_sm.threshold.inference.intervals import quantile
from sdcp_sm.threshold.prediction.predict import PredictedRows, predicted
from sdcp_sm.threshold.record import ThresholdRecord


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


def prediction(record: ThresholdRecord, new: PredictedRows | None) -> ThresholdPrediction:
    r"""Return the mean with its errors, on new rows or else on the sample's.

    .. math:: \mathrm{Var}(\hat m) = (J - \bar J)' V (J - \bar J) + \sigma^2 h

    ``J`` is the mean's derivative in its parameters. With fixed effects, :math:`\bar J` is its fit
    on them, and :math:`\sigma^2 h` the variance of their sum under errors of one variance.
    """
    rows, design = new or _own_rows(record), record.design
    mean, noise = predicted(record, rows), _error_variances(record, rows.state)
    jacobian = record.jacobian([rows.controls[j] for j in record.problem.used], rows.state)
    variance = np.zeros(rows.state.size)
    if design.effects is not None:
        fitted = record.jacobian(list(design.sample.controls.T), design.sample.state)
        for row, values in zip(jacobian, fitted[:, design.data.order], strict=True):
            for effects, levels in zip(design.effects.estimates(values), rows.levels, strict=True):
                row -= effects[levels]
        variance = noise * design.effects.variances([each.clip(min=0) for each in rows.levels])
    variance += record.mean_variance(jacobian)
    if new is None and record.sample.weights is not None:
        noise = noise / record.sample.weights
    columns = np.sqrt(variance), np.sqrt(variance + noise), record.df_means(jacobian)
    se_mean, se_obs, df = (rows.series(each, "").to_numpy() for each in columns)
    se_mean, se_obs = (np.where(mean.isna(), np.nan, each) for each in (se_mean, se_obs))
    return ThresholdPrediction(mean.to_numpy(), se_mean, se_obs, df, mean.index)
