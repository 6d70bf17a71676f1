"""Results of a threshold VAR: estimates, tests and reports."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from sdcp_sm.data.new_rows import match_columns
from sdcp_sm.data.options import RandomState, flag
from sdcp_sm.report.columns import TableColumn
from sdcp_sm.report.progress import progress_bar
from sdcp_sm.shared.multipliers import Multipliers
from sdcp_sm.threshold.inference.bootstrap import BootstrapOptions
from sdcp_sm.threshold.inference.persistence import warn_if_persistent
from sdcp_sm.threshold.inference.regime_test import HansenResult
from sdcp_sm.threshold.prediction.origin import History
from sdcp_sm.threshold.results.dynamics import LaggedResults
from sdcp_sm.threshold.var.equation import EquationResults
from sdcp_sm.threshold.var.plots import draw_system
from sdcp_sm.threshold.var.process import SystemProcess
from sdcp_sm.threshold.var.record import SystemRecord
from sdcp_sm.threshold.var.regime_test import test_system
from sdcp_sm.threshold.var.summary import system_column, system_summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ThresholdVARResults(LaggedResults):
    """The result of :meth:`ThresholdVAR.fit <sdcp_sm.ThresholdVAR.fit>`.

    Regimes count from 0, upwards in the state. As in statsmodels' VAR, tables of coefficients have
    a column for each equation. Inference on them takes the thresholds as known.

    Attributes
    ----------
    model : ThresholdVAR
        The model.
    thresholds : ndarray
        The sorted thresholds. A state equal to one, up to rounding error, is in the regime below.
    ssr : float
        The residual sum of squares, totalled over the equations.
    nobs : int
        The rows used.
    cov_type : str
        The kind of covariance behind `bse`.

    Examples
    --------
    >>> macro = sm.datasets.macrodata.load_pandas().data
    >>> fit = ThresholdVAR(macro[["unemp", "infl"]], order=2).fit()
    >>> fit.forecast(4, rng=0)["mean"].shape
    (4, 2)
    >>> fit.impulse_response(8, impulse="unemp", reps=400, rng=0).index.names
    FrozenList(['regime', 'series', 'step'])
    """

    _record: SystemRecord

    def _make_process(self) -> SystemProcess:
        return SystemProcess(self._record)

    def __repr__(self) -> str:
        record = self._record
        return (
            f"<ThresholdVARResults: {len(record.series)} series, {self.nobs} observations, "
            f"thresholds {[float(f'{c:.4g}') for c in self.thresholds]} in "
            f"{record.sample.state_name}>"
        )

    @property
    def sigma_u(self) -> pd.DataFrame:
        """The errors' covariance in each regime: ``sigma_u.loc[j]`` is ``E' E / (n - k)`` there."""
        labels = self._record.series
        parts = [pd.DataFrame(each, labels, labels) for each in self._record.covariances]
        return pd.concat(dict(enumerate(parts)), names=["regime", "series"])

    @property
    def equations(self) -> dict[Any, EquationResults]:
        """The estimates of each equation, by its series, as those of a single regression.

        Each is a column for maketables, stargazer or statsmodels' ``summary_col``, as in
        ``summary_col(list(fit.equations.values()))``. Its ``summary()`` has the ratios, p-values
        and intervals, and its ``t_test`` and ``wald_test`` take the terms' own names.
        """
        record = self._record
        return {name: EquationResults(record, i) for i, name in enumerate(record.series)}

    def predict(
        self,
        endog: Any = None,
        *,
        state: Any = None,
        exog: Any = None,
        common: Any = None,
        time: Any = None,
    ) -> pd.DataFrame:
        """Predict each row of the series one step ahead, with the coefficients fixed.

        Parameters
        ----------
        endog : array_like, optional
            Observed rows, such as data that were held out. The default is the sample.
        state, exog, common : array_like, optional
            The model's other variables on the same rows, if it was given their values. The model
            applies its own `delay` and `window`.
        time : array_like or label, optional
            The rows' dates or period numbers. A model that was given `time` needs them, unless
            they are the index or its column.

        Returns
        -------
        DataFrame
            The mean of each row given the rows before it. If the time of `endog` carries on
            from the model's data, they supply the first lags. A row that lacks a lag gets NaN.
        """
        if all(each is None for each in (endog, state, exog, common, time)):
            return self.fittedvalues
        process, old = self._process, History(self._process.variables, self._process.series)
        derived = state is None and process.feedback is not None
        given = {"exog": match_columns(exog, "exog", old.columns("exog")), "state": []}
        given["common"] = match_columns(common, "common", old.columns("common"))
        if not derived:
            given["state"] = match_columns(state, "state", old.columns("state"))
        new = old.other(endog, time, given)
        recent = [new.lagged("endog", lag) for lag in range(1, process.memory + 1)]
        if derived and process.feedback is not None:
            states = process.feedback.state(recent)
        else:
            lags = range(process.delay, process.state_memory + 1)
            states = np.mean([new.lagged("state", lag)[0] for lag in lags], axis=0)
        mean = process.mean(recent, [column.values for column in new.variables.exog], states)
        mean[:, np.isnan(states)] = np.nan
        frame = pd.DataFrame(mean.T, new.variables.index, self._record.series)
        back = new.variables.source_rows
        return frame if back is None else frame.iloc[np.argsort(back)]

    def test_regimes(
        self,
        reps: int = 2000,
        rng: RandomState = None,
        *,
        recursive: bool = True,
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
        recursive : bool, default True
            Correct the bootstrap for persistent series. Without that, one series has the p-value
            of :class:`ThresholdAR`.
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
        With :math:`m` series, let :math:`S_0` be the least :math:`\det(E' E)^{1/m}` with one regime
        fewer, and :math:`S_1` the least with a threshold added to that model's own.

        .. math:: F = n m (S_0 - S_1) / S_1

        The likelihood ratio is :math:`n m \log(1 + F / (n m))`, and has the same p-value. The
        bootstrap keeps the regressors and the smaller model's thresholds, and gives each row of
        that model's residuals one random sign. So it tests the coefficients alone, and allows the
        covariance to vary. Known thresholds are tested one by one where they stand, and the largest
        p-value is returned.

        With persistent series that bootstrap rejects too often. So up to 400 samples are generated
        from the smaller model, and the draws are multiplied by a Bartlett factor, if it is above
        one: the geometric mean of those samples' statistics over that of their own draws.

        References
        ----------
        Hansen, B. E. (1996). Inference when a nuisance parameter is not identified under the null
        hypothesis. *Econometrica* 64, 413-430.
        """
        draws = BootstrapOptions.read("F", reps, rng, bootstrap)
        record = self._record
        problem = record.problem if flag("recursive", recursive) else None
        with progress_bar(progress) as report:
            result = test_system(problem, record.estimate, draws, report)
        if not recursive:
            warn_if_persistent(record.rule.inputs, record.response_lags)
        return result

    def _summary(self, alpha: float) -> Summary:
        return system_summary(self._record, self._stability, alpha)

    def _table_column(self) -> TableColumn:
        return system_column(self._record, range(len(self._record.series)))

    def _draw(self, alpha: float) -> "Figure":
        return draw_system(self._record, alpha)
