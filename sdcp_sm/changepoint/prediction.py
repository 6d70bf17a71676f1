"""The fitted curve at new states, with pointwise confidence intervals."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from sdcp_sm.changepoint.record import ChangePointRecord
from sdcp_sm.data.columns.frames import as_pandas
from sdcp_sm.data.columns.numeric import Column, read_column
from sdcp_sm.data.options import number
from sdcp_sm.data.sample import read_new_rows
from sdcp_sm.exceptions import DataWarning, warn
from sdcp_sm.jump_test.inference.bands import pointwise_band
from sdcp_sm.numerics.arrays import NO_BREAKS, Floats
from sdcp_sm.numerics.smoothing import local_linear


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


@dataclass(frozen=True)
class NewRows:
    """States, and the controls less their means in the sample; None holds them at those means."""

    state: Floats
    controls: Floats | None = None
    index: pd.Index | None = None


def _by_formula(record: ChangePointRecord, frame: pd.DataFrame) -> tuple[Any, pd.DataFrame | None]:
    """Evaluate a formula's state and regressors. A lone column may be the state as it stands."""
    formula, variables = record.problem.variables.formula, record.problem.variables
    assert formula is not None
    if frame.shape[1] > 1:
        return formula.new_state(frame), formula.new_exog(frame) if variables.exog else None
    try:
        return formula.new_state(frame), None
    except ValueError:
        return frame, None


def read_rows(record: ChangePointRecord, state: Any, controls: Any) -> NewRows:
    """Check the user's states and controls, or a frame that a formula turns into them."""
    sample, names = record.sample, record.sample.control_names
    if state is None and controls is None:
        positions = sample.series(np.arange(sample.nobs), "")
        rows, centred = positions.to_numpy(), sample.controls - sample.controls.mean(axis=0)
        return NewRows(sample.state[rows], centred[rows], positions.index)
    frame, columns = as_pandas(state, "state"), slice(None)
    if record.problem.variables.formula is not None and isinstance(frame, pd.DataFrame):
        state, regressors = _by_formula(record, frame)
        if controls is None and regressors is not None:
            controls, columns = regressors, slice(len(record.problem.lags), None)
    column = read_column([state] if np.isscalar(state) else state, "state", "state")
    column.refuse(~np.isfinite(column.values), "missing or infinite", "Pass finite states.")
    if controls is None:
        return NewRows(column.values, None, column.index)
    known = [Column(NO_BREAKS, name, "controls") for name in names[columns]]
    values, index = read_new_rows(controls, "controls", known), getattr(controls, "index", None)
    labelled = isinstance(index, pd.Index) and column.index is not None
    if len(values) != column.values.size or (labelled and not pd.Index(index).equals(column.index)):
        raise ValueError("`state` and `controls` have different lengths or indexes.")
    centred = np.zeros((len(values), len(names)))
    centred[:, columns] = values - sample.controls[:, columns].mean(axis=0)
    return NewRows(column.values, centred, column.index)


def predicted(record: ChangePointRecord, rows: NewRows) -> Floats:
    """Evaluate the fit, and warn of states about which it says nothing."""
    values = record.piecewise.curve(rows.state)
    if count := int(np.isnan(values).sum()):
        message = f"{count} of the states lie over a bandwidth outside the data; they get NaN."
        warn(message, DataWarning)
    return values if rows.controls is None else values + rows.controls @ record.piecewise.slopes


def prediction(record: ChangePointRecord, rows: NewRows, mean: Floats) -> Prediction:
    """Add intervals to the fit `mean`.

    The controls' coefficients add ``d' Cov(beta) d`` to the variance, where ``d`` is the given
    controls less their smooth at that state.
    """
    fit, y_units = record.piecewise, record.piecewise.data.response_units
    at, back = np.unique(fit.standardised(rows.state), return_inverse=True)
    band = pointwise_band(fit.choice.errors, at, fit.bandwidth, fit.breaks)
    centre, variance = y_units.restore(band.centre + fit.shift)[back], band.variance[back]
    if (controls := fit.controls) is not None:
        x, means = fit.data.state, controls.values.mean(axis=1)
        smooth = [local_linear(x, z, at, fit.bandwidth, fit.breaks) for z in controls.values]
        d = means - np.transpose(smooth)[back]
        if rows.controls is not None:
            d, centre = d + rows.controls / controls.scales, centre + rows.controls @ fit.slopes
        variance = variance + np.einsum("nk,nk->n", d @ controls.covariance, d)
    return Prediction(mean, centre, np.sqrt(variance) * y_units.scale, band.dof[back], rows.index)
