"""The fitted curve at new states, with pointwise confidence intervals."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from sdcp_sm.changepoint.prediction.new_states import NewRows
from sdcp_sm.changepoint.record import ChangePointRecord
from sdcp_sm.data.options import number
from sdcp_sm.exceptions import DataWarning, warn
from sdcp_sm.jump_test.inference.bands import Band, pointwise_band
from sdcp_sm.numerics.arrays import Floats, Ints


class Prediction:
    """The result of :meth:`~sdcp_sm.ChangePointResults.get_prediction`.

    Attributes
    ----------
    predicted_mean : ndarray
        The fitted values, as from ``predict``.
    se_mean : ndarray
        The standard error of the bias-corrected fit, on which the intervals are centred.
    row_labels : Index or None
        The labels of the rows asked for.
    """

    def __init__(
        self, mean: Floats, centre: Floats, se: Floats, dof: Floats, index: pd.Index | None
    ) -> None:
        self.predicted_mean, self.se_mean, self.row_labels = mean, se, index
        self._centre, self._dof = centre, dof

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """Return pointwise confidence intervals for the curve.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        ndarray
            A row of (lower, upper) for each state. An interval allows for the smoothing bias, so it
            is not symmetric about the fit, but it always holds it.
        """
        margin = special.stdtrit(self._dof, 1 - number("alpha", alpha, 0, 1) / 2) * self.se_mean
        lower = np.minimum(self._centre - margin, self.predicted_mean)
        return np.column_stack([lower, np.maximum(self._centre + margin, self.predicted_mean)])

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the fit and its intervals as a table.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        DataFrame
            ``mean``, ``mean_se``, ``mean_ci_lower`` and ``mean_ci_upper``.
        """
        values = np.column_stack([self.predicted_mean, self.se_mean, self.conf_int(alpha)])
        columns = ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]
        return pd.DataFrame(values, self.row_labels, columns)

    def __repr__(self) -> str:
        return repr(self.summary_frame())


def predicted(record: ChangePointRecord, rows: NewRows) -> Floats:
    """Evaluate the fit, and warn of states about which it says nothing."""
    fit = record.piecewise
    values = fit.curve(rows.state) + rows.effects
    if unseen := int(fit.season.unseen(rows.state).sum()):
        message = f"{unseen} of the states have a phase of the season that the data lack; "
        warn(message + "they get the mean of the others.", DataWarning)
    if count := int(np.isnan(values).sum()):
        message = f"{count} of the states lie over a bandwidth outside the data; they get NaN."
        warn(message, DataWarning)
    return values + fit.linear_part(rows.state, rows.controls)


def prediction(
    record: ChangePointRecord, rows: NewRows, mean: Floats, seasonal: bool = True
) -> Prediction:
    """Add intervals to the fit `mean`, which holds the season if `seasonal`.

    The regressors' coefficients add ``d' Cov(beta) d`` to the variance, where ``d`` is the given
    regressors less their smooth at that state.
    """
    fit, y_units = record.piecewise, record.piecewise.data.response_units
    at, back = np.unique(fit.standardised(rows.state), return_inverse=True)
    band = Band(
        *fit.smoothed(
            lambda a, h: np.array(pointwise_band(fit.choice.errors, a, h, fit.breaks, fit.data)),
            at,
            fit.breaks,
        )
    )
    centre = fit.restored(band.centre, at)[back]
    variance = band.variance[back]
    centre += rows.effects
    if (controls := fit.controls) is not None:
        means = controls.values.mean(axis=1)
        smooth = [fit.line(z, at, fit.breaks) for z in controls.values]
        centred = fit.regressors(rows.state if seasonal else None, rows.controls, rows.state.size)
        centre += centred @ fit.slopes
        d = centred / controls.scales + means - np.transpose(smooth)[back]
        variance = variance * controls.lost_dof_factor
        variance = variance + np.einsum("nk,nk->n", d @ controls.covariance, d)
    dof = band.dof[back]
    if rows.levels:
        added, own_dof = _effects_variance(record, rows.levels)
        total = variance + added
        variance, dof = total, total**2 / (variance**2 / dof + added**2 / own_dof)
    return Prediction(mean, centre, np.sqrt(variance) * y_units.scale, dof, rows.index)


def _effects_variance(record: ChangePointRecord, levels: Sequence[Ints]) -> tuple[Floats, Floats]:
    """Return the variance of each row's effects, standardised, and its degrees of freedom.

    The error variance is that of the row's level in the largest set.
    """
    fit = record.piecewise
    assert fit.data.demeaning is not None
    effects, errors = fit.data.demeaning.effects, fit.choice.errors
    if errors.cov_type != "HC":
        warn(
            "With clustered or serial errors the variance of a fixed effect is not identified, so "
            "the intervals of rows with effects are NaN. Pass states alone for those of the curve.",
            DataWarning,
        )
        return np.full(levels[0].size, np.nan), np.ones(levels[0].size)
    largest = int(np.argmax([each.size for each in effects.sets]))
    groups, residuals = effects.sets[largest], errors.residuals(fit.bandwidth, fit.breaks)
    squares = groups.sums(fit.data.weighted(residuals**2))[levels[largest]]
    dof = groups.sums(1 - effects.leverage)[levels[largest]].clip(min=0.5)
    return effects.variances(levels) * squares / dof, dof
