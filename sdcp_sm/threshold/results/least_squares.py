"""What every threshold model that is fitted by least squares has."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.stats.stattools import jarque_bera

from sdcp_sm.data.options import MAX_LAGS, integer
from sdcp_sm.exceptions import DataWarning, warn
from sdcp_sm.numerics.arrays import Floats
from sdcp_sm.report.escape import label
from sdcp_sm.threshold.base_record import LeastSquaresRecord
from sdcp_sm.threshold.design.system import position
from sdcp_sm.threshold.inference.residual_tests import TimedValues
from sdcp_sm.threshold.report.diagnostics import draw_diagnostics
from sdcp_sm.threshold.results.thresholds import ThresholdResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class LeastSquaresResults(ThresholdResults):
    """The measures of fit, and the diagnostics of the residuals."""

    _record: LeastSquaresRecord

    def __init__(self, model: Any, record: LeastSquaresRecord) -> None:
        super().__init__(model, record)
        self.ssr = record.estimate.ssr

    @property
    def rsquared(self) -> Any:
        """The share of the response's weighted variance that the fit and any effects explain.

        A system has a Series, by equation.
        """
        return self._record.rsquared()

    @property
    def rsquared_adj(self) -> Any:
        """``1 - (1 - rsquared) (nobs - 1) / df_resid``."""
        return self._record.adjusted_rsquared()

    @property
    def df_resid(self) -> int:
        """The rows less one equation's coefficients, effects, estimated thresholds and speeds."""
        return self._record.df_resid

    @property
    def llf(self) -> float:
        """The Gaussian log-likelihood, with one variance, or covariance matrix, for all regimes."""
        return self._record.estimate.llf

    @property
    def aic(self) -> float:
        """Akaike's criterion. It counts every estimated parameter, and the errors' covariance."""
        return self._record.estimate.criteria["aic"]

    @property
    def bic(self) -> float:
        """Schwarz's criterion."""
        return self._record.estimate.criteria["bic"]

    @property
    def hqic(self) -> float:
        """Hannan and Quinn's criterion."""
        return self._record.estimate.criteria["hqic"]

    def _tested_residuals(self) -> list[TimedValues]:
        """Return the residuals of each equation, unless they are rounding error."""
        if self._record.exact:
            raise ValueError("The model fits exactly, so its residuals are rounding error.")
        return self._record.timed_residuals

    def _read_lags(self, lags: int | None) -> int:
        """Check the lags of a test along time, and warn if the order of the rows is in doubt."""
        record = self._record
        if record.sample.time_doubt:
            warn(record.sample.time_doubt, DataWarning)
        if lags is None:
            return record.diagnostic_lags
        return integer("lags", lags, 1, min(record.sample.nobs - 1, MAX_LAGS))

    def _by_lag(self, statistics: list[Floats], df: Any, columns: list[str]) -> pd.DataFrame:
        """Tabulate each equation's chi-square statistics, lag by lag."""
        index = pd.RangeIndex(1, len(df) + 1, name="Lag")
        tables = []
        for values in statistics:
            pvalues = stats.chi2.sf(values, np.where(df > 0, df, np.nan))
            tables.append(
                pd.DataFrame(dict(zip(columns, (values, pvalues, df), strict=True)), index)
            )
        if self._record.residuals.ndim == 1:
            return tables[0]
        return pd.concat(tables, keys=self._record.series, names=["equation"])

    def test_serial_correlation(
        self, lags: int | None = None, model_df: int | None = None
    ) -> pd.DataFrame:
        r"""Test the residuals for serial correlation, by Ljung and Box's statistic.

        Parameters
        ----------
        lags : int, optional
            The longest lag. The default is 10, or a fifth of the rows.
        model_df : int, optional
            What to take from the degrees of freedom. With lags of the response, the default is the
            regressors of one regime, as in statsmodels' ``AutoReg``, less the lags of any other
            series and any `common` regressors. Without, it is 0.

        Returns
        -------
        DataFrame
            ``Ljung-Box``, ``LB P-value`` and ``DF``, by lag, and in a system by equation first.
            The p-value is NaN where no degree of freedom is left.

        Notes
        -----
        .. math:: Q = n (n + 2) \sum_{k=1}^{L} r_k^2 / n_k,

        where :math:`r_k` is the autocorrelation over the :math:`n_k` pairs of rows that lie
        :math:`k` periods apart in one entity. Rows without a time are taken as consecutive. Like
        all the diagnostics, it takes the residuals times the roots of any weights. The negative
        correlation that the largest set of fixed effects brings is removed, but with under eight
        rows a level the test still rejects up to twice as often as it should.
        """
        record = self._record
        residuals = self._tested_residuals()
        lags = self._read_lags(lags)
        if model_df is None:
            others = record.response_lags * (len(residuals) - 1) + record.design.spec.n_common
            model_df = record.design.data.width - others if record.response_lags else 0
        df = (np.arange(1, lags + 1) - integer("model_df", model_df, 0)).clip(min=0)
        statistics = [each.ljung_box(lags) for each in residuals]
        return self._by_lag(statistics, df, ["Ljung-Box", "LB P-value", "DF"])

    def test_heteroskedasticity(self, lags: int | None = None) -> pd.DataFrame:
        """Test the residuals for conditional heteroskedasticity, by Engle's ARCH LM statistic.

        Parameters
        ----------
        lags : int, optional
            The longest lag. The default is 10, or a fifth of the rows.

        Returns
        -------
        DataFrame
            ``ARCH-LM``, ``P-value`` and ``DF``, by lag, and in a system by equation first.

        Notes
        -----
        The statistic is :math:`n R^2`, from the squared residuals on their own lags. A variance
        that differs between persistent regimes makes it reject too.
        """
        residuals = self._tested_residuals()
        df = np.arange(1, self._read_lags(lags) + 1)
        statistics = [np.array([each.arch_lm(lag) for lag in df.tolist()]) for each in residuals]
        return self._by_lag(statistics, df, ["ARCH-LM", "P-value", "DF"])

    def test_normality(self) -> Any:
        """Test the residuals for normality, by Jarque and Bera's statistic.

        Returns
        -------
        Series or DataFrame
            ``Jarque-Bera``, ``P-value``, ``Skewness`` and ``Kurtosis``. A system has a column for
            each equation.
        """
        index = ["Jarque-Bera", "P-value", "Skewness", "Kurtosis"]
        values = np.transpose([jarque_bera(each.values) for each in self._tested_residuals()])
        if self._record.residuals.ndim == 1:
            return pd.Series(values[:, 0], index)
        return pd.DataFrame(values, index, self._record.series)

    def plot_diagnostics(
        self,
        lags: int = 10,
        fig: "Figure | None" = None,
        figsize: Any = None,
        *,
        variable: Any = None,
    ) -> "Figure":
        """Draw the standardised residuals, their density, a normal Q-Q plot and a correlogram.

        Parameters
        ----------
        lags : int, default 10
            The longest lag of the correlogram, whose band is that of white noise at 95 %.
        fig : Figure, optional
            Where to draw. The default is a new figure.
        figsize : tuple of float, optional
            The width and the height of a new figure.
        variable : label, optional
            The series of a system whose residuals are drawn. The default is the first.

        Returns
        -------
        Figure
            Four panels, as in statsmodels.
        """
        record = self._record
        which = 0 if variable is None else position(record.series, variable, "variable")
        residuals = self._tested_residuals()[which]
        figure = draw_diagnostics(record.sample, residuals, self._read_lags(lags), fig, figsize)
        if len(record.series) > 1:
            figure.suptitle(label(str(record.series[which])))
        return figure
