"""The results of the dynamic panel threshold model."""

from typing import TYPE_CHECKING, Any

import pandas as pd
from statsmodels.iolib.summary import Summary

from sdcp_sm.data.options import MAX_ORDER, RandomState, integer
from sdcp_sm.report.columns import TableColumn
from sdcp_sm.report.printed_test import SeriesTest
from sdcp_sm.report.progress import progress_bar
from sdcp_sm.shared.multipliers import Multipliers
from sdcp_sm.threshold.dynamic import plots
from sdcp_sm.threshold.dynamic.inference.linearity import sup_lr_test
from sdcp_sm.threshold.dynamic.inference.specification_tests import arellano_bond, hansen_j
from sdcp_sm.threshold.dynamic.predict import one_step
from sdcp_sm.threshold.dynamic.record import DynamicRecord
from sdcp_sm.threshold.dynamic.summary import dynamic_column, dynamic_summary
from sdcp_sm.threshold.inference.bootstrap import BootstrapOptions
from sdcp_sm.threshold.inference.regime_test import HansenResult
from sdcp_sm.threshold.results.thresholds import ThresholdResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class DynamicPanelThresholdResults(ThresholdResults):
    """The result of :meth:`DynamicPanelThreshold.fit <sdcp_sm.DynamicPanelThreshold.fit>`.

    Regime 0 is the lower one, and ``const[1]`` is the upper regime's shift. The errors are robust
    to heteroskedasticity, have a small-sample correction, and allow for the estimation of the
    threshold. Ratios follow Student's t, with the entities less one as degrees of freedom.

    `resid` and `regimes` belong to the later row of each differenced equation, so `fittedvalues`
    is the response's last value plus the fitted change.

    Attributes
    ----------
    model : DynamicPanelThreshold
        The model.
    thresholds : ndarray
        The one threshold. A state equal to it, up to rounding error, is in the lower regime.
    nobs : int
        The differenced equations: in a balanced panel, two fewer than the periods of each entity.
    n_entities : int
        The entities that have one.
    n_instruments : int
        The number of linearly independent instruments.
    method : str
        The estimator of the coefficients.
    cov_type : str
        The kind of covariance behind `bse`.
    """

    _record: DynamicRecord

    def __init__(self, model: Any, record: DynamicRecord) -> None:
        super().__init__(model, record)
        self.n_entities = record.equations.entities.size
        self.n_instruments = len(record.equations.instruments)
        self.method = record.estimate.method

    def predict(
        self,
        endog: Any = None,
        *,
        state: Any = None,
        exog: Any = None,
        common: Any = None,
        entity: Any = None,
        time: Any = None,
    ) -> pd.Series:
        """Predict each row of a panel as its last value plus the fitted change.

        Parameters
        ----------
        endog : array_like or DataFrame, optional
            The response or, for a model from a formula, a frame with all its variables. With no
            arguments, the rows are the sample's.
        state, exog, common : array_like, optional
            The other variables on the same rows, for a model that has no formula.
        entity, time : array_like, optional
            Each row's entity and period, unless the frame or the index tells them.

        Returns
        -------
        Series
            The predictions, with NaN for a row that lacks the two before it.

        Notes
        -----
        With :math:`m_t` the mean without the entity's effect, the prediction is
        :math:`y_{t-1} + m_t - m_{t-1}`. It needs no effect, so it serves new entities too. Its
        error is the differenced one, with twice the variance of the model's own.
        """
        new = {"endog": endog, "state": state, "exog": exog, "common": common}
        new |= {"entity": entity, "time": time}
        if all(value is None for value in new.values()):
            return self.fittedvalues
        return one_step(self._record, new)

    def test_regimes(
        self,
        reps: int = 2000,
        rng: RandomState = None,
        *,
        progress: bool | None = None,
        bootstrap: str | Multipliers | None = None,
    ) -> HansenResult:
        r"""Test the linear dynamic panel against this one.

        Parameters
        ----------
        reps : int, default 2000
            Bootstrap draws, at most a million.
        rng : int or Generator, optional
            The source of randomness.
        progress : bool, optional
            Show a progress bar. By default one appears after two seconds.
        bootstrap : str or Multipliers, optional
            The law of the multipliers, or its registered name, such as "mammen" or "webb". They
            take the place of the test's own, under any covariance and at any size of sample.

        Returns
        -------
        HansenResult
            The ``statistic`` and its ``pvalue``.

        Notes
        -----
        The statistic is the largest, over 50 evenly spread thresholds, of Moreira's conditional
        likelihood ratio:

        .. math:: LR(c) = s's - \lambda_{\min}([s, T(c)]' [s, T(c)]).

        Here :math:`s` holds the weighted moments of the linear model, continuously updated, and
        :math:`T(c)` is the Jacobian of the terms that the threshold adds, made uncorrelated with
        :math:`s` and scaled by its own noise. With strong instruments it is the usual sup-LM or
        sup-Wald. The bootstrap gives each entity's moments one random sign, and holds :math:`T`
        fixed, which keeps the size with many or weak instruments.
        """
        draws = BootstrapOptions.read("LM", reps, rng, bootstrap)
        with progress_bar(progress) as report:
            return sup_lr_test(self._record.search, draws, report)

    def test_overidentification(self) -> SeriesTest:
        """Test that the instruments are uncorrelated with the errors, by Hansen's J.

        Returns
        -------
        Series
            The ``statistic``, which is the GMM criterion, its chi-square ``pvalue`` and
            its ``df``: the instruments less the coefficients and an estimated threshold. Like
            every test, it has ``summary()`` and ``summary_frame()``.
        """
        return hansen_j(self._record.estimate)

    def test_serial_correlation(self, order: int = 2) -> SeriesTest:
        """Test the differenced errors for serial correlation, as Arellano and Bond do.

        Parameters
        ----------
        order : int, default 2
            The lag. Differencing itself brings a negative correlation of order 1. One of order 2
            means that the instruments are not valid.

        Returns
        -------
        Series
            The normal ``statistic`` and its ``pvalue``, with the threshold taken as known. They
            are NaN with fewer than ``order + 3`` periods.
        """
        return arellano_bond(self._record.estimate, integer("order", order, 1, MAX_ORDER))

    def _summary(self, alpha: float) -> Summary:
        return dynamic_summary(self._record, alpha)

    def _table_column(self) -> TableColumn:
        return dynamic_column(self._record)

    def _draw(self, alpha: float) -> "Figure":
        return plots.draw_all(self._record, alpha)

    def __repr__(self) -> str:
        found = f"thresholds {self.thresholds.tolist()}, {self.n_instruments} instruments"
        return f"<{type(self).__name__}: {found}>"
