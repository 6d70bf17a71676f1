"""The results of a threshold model of one equation."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from statsmodels.iolib.summary import Summary

from sdcp_sm.data.options import RandomState
from sdcp_sm.numerics.arrays import Floats
from sdcp_sm.report.columns import TableColumn
from sdcp_sm.report.notation import total
from sdcp_sm.report.progress import progress_bar
from sdcp_sm.shared.multipliers import Multipliers
from sdcp_sm.threshold.inference.bootstrap import BootstrapOptions
from sdcp_sm.threshold.inference.persistence import warn_if_persistent
from sdcp_sm.threshold.inference.regime_test import HansenResult, test_one_fewer_regime
from sdcp_sm.threshold.record import ThresholdRecord
from sdcp_sm.threshold.report import plots
from sdcp_sm.threshold.report.summary import threshold_column, threshold_summary
from sdcp_sm.threshold.results.least_squares import LeastSquaresResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class SingleEquationResults(LeastSquaresResults):
    """What a regression and an autoregression add: smooth transitions, and their test."""

    _record: ThresholdRecord

    @property
    def speeds(self) -> Floats:
        """The speed of each logistic transition, per unit of the state. Other shapes have none."""
        return self._record.reported_speeds

    def speed_conf_int(self, alpha: float = 0.05, *, robust: bool | None = None) -> Floats:
        """Return a likelihood-ratio interval for the speed of each logistic transition.

        Parameters
        ----------
        alpha, robust : optional
            As in :meth:`threshold_conf_int`.

        Returns
        -------
        ndarray
            A row of (lower, upper) for each speed. The upper end is infinite where the data do
            not rule out a jump.
        """
        record, level = self._record, self._level(alpha, robust)
        if record.design.spec.shape != "logistic":
            raise ValueError('Only a fit with `shape` "logistic" has speeds.')
        found = (record.speed_interval(j, *level) for j in range(record.thresholds.size))
        return np.reshape([(each.lower, each.upper) for each in found], (-1, 2))

    def test_regimes(
        self,
        reps: int = 2000,
        rng: RandomState = None,
        *,
        statistic: str = "F",
        progress: bool | None = None,
        bootstrap: str | Multipliers | None = None,
    ) -> HansenResult:
        r"""Test the model with one regime fewer against this one.

        Parameters
        ----------
        reps : int, default 2000
            Bootstrap draws, at most a million.
        rng : int or Generator, optional
            The source of randomness.
        statistic : {"F", "LM"}
            The sup-F, or the robust sup-LM of :func:`~sdcp_sm.hansen_test`, which keeps its power
            under strong heteroskedasticity.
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
        Let :math:`S_0` be the least sum of squares with one regime fewer, and :math:`S_1` the least
        with a threshold added to that model's own. With two regimes :math:`S_1` is `ssr`.

        .. math:: F = n (S_0 - S_1) / S_1

        The bootstrap keeps the regressors and the smaller model's thresholds, and gives that
        model's residuals random signs: one for each row, one for each cluster, or moving averages
        of signs, as `cov_type` has it. It always allows for heteroskedasticity. Under 30 clusters
        get Webb's six-point weights. If the smaller model fits exactly, the result is NaN.

        Where the state is the time of one series, and "HAC" chooses its own lags, the signs go on
        the innovations of an autoregression that is fitted to the larger model's residuals.

        For a logistic transition the alternative is its expansion, the switching regressors times
        the first three powers of the state. Regimes of different orders are tested at the highest
        order, and a kink with its `flat` slopes set free, so that a straight line is a null. Known
        thresholds are tested one by one where they stand, and the largest p-value is returned; it
        is too small if they were in fact chosen from these data.

        References
        ----------
        Hansen, B. E. (1996). Inference when a nuisance parameter is not identified under the null
        hypothesis. *Econometrica* 64, 413-430.

        Luukkonen, R., Saikkonen, P. and Teräsvirta, T. (1988). Testing linearity against smooth
        transition autoregressive models. *Biometrika* 75, 491-499.
        """
        draws = BootstrapOptions.read(statistic, reps, rng, bootstrap)
        record = self._record
        with progress_bar(progress) as report:
            result = test_one_fewer_regime(record.estimate, record.errors, draws, report)
        warn_if_persistent(record.rule.inputs, record.response_lags)
        if record.sample.state_dates is not None:
            return replace(result, threshold=record.as_states(np.array([result.threshold]))[0])
        return result

    def _summary(self, alpha: float) -> Summary:
        return threshold_summary(self._record, alpha)

    def _table_column(self) -> TableColumn:
        return threshold_column(self._record)

    def _draw(self, alpha: float) -> "Figure":
        return plots.draw_all(self._record, alpha)

    def __repr__(self) -> str:
        record = self._record
        found = f"thresholds {self.thresholds.tolist()}"
        if record.sample.state_dates is not None:
            found = f"thresholds [{', '.join(record.state_figures(record.reported_thresholds))}]"
        if self._record.estimate.abrupt.any():
            found += ", in effect a jump"
        return f"<{type(self).__name__}: {found}, ssr {total(self.ssr)}>"
