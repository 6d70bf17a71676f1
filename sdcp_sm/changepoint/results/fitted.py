"""The fitted curve of a change-point test: regimes, residuals and predictions."""

from typing import Any

import numpy as np
import pandas as pd

from sdcp_sm.changepoint import diagnostics, prediction
from sdcp_sm.changepoint.prediction.new_states import read_rows
from sdcp_sm.changepoint.record import ChangePointRecord


class FittedCurve:
    """The fitted values and predictions of :class:`~sdcp_sm.ChangePointResults`."""

    _record: ChangePointRecord

    @property
    def effects(self) -> dict[str, pd.Series]:
        """The fixed effects of `absorb`, about the curve: for each set, a Series by its levels."""
        pairs = zip(self._record.sample.absorbed, self._record.effects, strict=True)
        return {
            labels.name: pd.Series(values.copy(), labels.levels.rename(labels.name), name="effect")
            for labels, values in pairs
        }

    @property
    def regimes(self) -> pd.Series:
        """The regime of each row, from 0 upwards in the state."""
        return self._record.sample.series(self._record.piecewise.regimes, "regime")

    @property
    def fittedvalues(self) -> pd.Series:
        """The local-linear fit within each regime, plus controls and season; or the volatility.

        If the target is the median, so is the fit.
        """
        record, sample = self._record, self._record.sample
        if record.is_volatility:
            return sample.series(record.piecewise.curve(sample.state), "fitted")
        return sample.series(sample.response - record.mean_fit.residuals, "fitted")

    @property
    def weights(self) -> pd.Series:
        """The weight of each row in the test, with mean one: the model's, times those of `gls`."""
        sample = self._record.sample
        weights = self._record.weights
        return sample.series(np.ones(sample.nobs) if weights is None else weights.copy(), "weight")

    @property
    def resid(self) -> pd.Series:
        """The response less its fitted mean or, if that is the target, its fitted median."""
        return self._record.sample.series(self._record.mean_fit.residuals.copy(), "resid")

    def predict(self, state: Any = None, controls: Any = None, *, absorb: Any = None) -> Any:
        """Return the fitted mean, median or standard deviation of the response at given states.

        Parameters
        ----------
        state : array_like, optional
            The states. The default gives `fittedvalues`. For a model from a formula, also a frame
            of new rows: the state and the regressors are computed from it, and nothing is lagged.
            Fixed effects are added if the frame has their labels, and otherwise held at their mean.
        controls : array_like, optional
            A row for each state, with a column for each row of :attr:`controls`. The default is
            their means in the sample.
        absorb : array_like or list of array_like, optional
            The new rows' labels in each absorbed set, whose effects are then added. A formula's
            frame gives them by name.

        Returns
        -------
        ndarray or Series
            A Series if `state` is from pandas. More than a bandwidth outside the range of the
            data the fit says nothing: the value is NaN, with a warning.
        """
        if state is None and controls is None and absorb is None:
            return self.fittedvalues
        rows = read_rows(self._record, state, controls, absorb)
        values = prediction.predicted(self._record, rows)
        return values if rows.index is None else pd.Series(values, rows.index, name="fitted")

    def get_prediction(
        self, state: Any = None, controls: Any = None, *, absorb: Any = None
    ) -> prediction.Prediction:
        """Return the fit at given states, with pointwise confidence intervals.

        Parameters
        ----------
        state : array_like or DataFrame, optional
            As in :meth:`predict`. The default is the sample's own rows.
        controls, absorb : array_like, optional
            As in :meth:`predict`.

        Returns
        -------
        Prediction
            With ``predicted_mean``, ``se_mean``, ``conf_int(alpha)`` and ``summary_frame(alpha)``.

        Notes
        -----
        The intervals allow for the smoothing bias and the fit's `cov_type`. They take the change
        points as known, so they do not hold within the interval of one. With fixed effects they
        allow for their estimation; under clustered or serial errors, those of labelled rows are
        NaN.

        References
        ----------
        Calonico, S., Cattaneo, M. D. and Farrell, M. H. (2018). On the effect of bias estimation on
        coverage accuracy in nonparametric inference. *Journal of the American Statistical
        Association* 113, 767-779.

        Examples
        --------
        >>> nile = sm.datasets.nile.load_pandas().data
        >>> res = ChangePointModel(nile["volume"], state=nile["year"]).fit(rng=0)
        >>> res.get_prediction([1885, 1930]).summary_frame().columns.tolist()
        ['mean', 'mean_se', 'mean_ci_lower', 'mean_ci_upper']
        """
        rows = read_rows(self._record, state, controls, absorb)
        return prediction.prediction(self._record, rows, prediction.predicted(self._record, rows))

    def spells(self) -> pd.DataFrame:
        """List the unbroken stretches of time spent in each regime.

        Returns
        -------
        DataFrame
            ``regime``, ``start``, ``end`` and ``length``. The labels are those of the response,
            `delay` periods after the state. A dropped row ends a spell. A panel also has the
            column ``entity``.
        """
        return diagnostics.spells(self._record)
