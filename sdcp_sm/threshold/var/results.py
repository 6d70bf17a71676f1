"""Results of a threshold VAR: estimates, tests and reports."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from sdcp_sm.data.options import RandomState, flag, number
from sdcp_sm.numerics.arrays import Floats
from sdcp_sm.report.columns import TableColumn, Tabulated, estimates_frame
from sdcp_sm.report.progress import progress_bar
from sdcp_sm.shared.multipliers import Multipliers
from sdcp_sm.threshold.inference.bootstrap import BootstrapOptions
from sdcp_sm.threshold.inference.regime_test import HansenResult
from sdcp_sm.threshold.var.dynamics import SystemDynamics
from sdcp_sm.threshold.var.equation import EquationResults
from sdcp_sm.threshold.var.plots import draw_system
from sdcp_sm.threshold.var.record import SystemRecord
from sdcp_sm.threshold.var.regime_test import test_system
from sdcp_sm.threshold.var.summary import system_column, system_summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ThresholdVARResults(SystemDynamics, Tabulated):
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

    def __init__(self, model: Any, record: SystemRecord) -> None:
        super().__init__(record)
        self.model = model
        self.thresholds = record.thresholds.copy()
        self.ssr = record.estimate.ssr
        self.nobs = record.sample.nobs
        self.cov_type = record.cov_type

    def __repr__(self) -> str:
        record = self._record
        return (
            f"<ThresholdVARResults: {len(record.labels)} series, {self.nobs} observations, "
            f"thresholds {[float(f'{c:.4g}') for c in self.thresholds]} in "
            f"{record.sample.state_name}>"
        )

    def _repr_html_(self) -> str:
        return str(self.summary().as_html())

    def _by_equation(self, values: Any) -> pd.DataFrame:
        record = self._record
        rows = np.array(values).reshape(record.params.shape).T
        return pd.DataFrame(rows, record.design.labels, record.labels)

    @property
    def params(self) -> pd.DataFrame:
        """The coefficients, named ``regressor[regime]``, with a column for each equation."""
        return self._by_equation(self._record.params)

    @property
    def bse(self) -> pd.DataFrame:
        """The standard errors of the coefficients."""
        return self._by_equation(self._record.bse)

    @property
    def tvalues(self) -> pd.DataFrame:
        """The coefficients over their standard errors."""
        return self._by_equation(self._record.table()["tvalues"])

    @property
    def pvalues(self) -> pd.DataFrame:
        """Two-sided p-values, from the normal law."""
        return self._by_equation(self._record.table()["pvalues"])

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance matrix of all the coefficients, by equation and term."""
        record = self._record
        index, omitted = record.table().index, np.isnan(record.params).ravel()
        matrix = np.where(omitted | omitted[:, None], np.nan, record.joint_covariance())
        return pd.DataFrame(matrix, index, index)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return confidence intervals for the coefficients.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        DataFrame
            By equation and term, lower bounds in column 0 and upper bounds in column 1.
        """
        table = self._record.table(number("alpha", alpha, 0, 1))
        return table[["lower", "upper"]].set_axis([0, 1], axis=1)

    @property
    def sigma_u(self) -> pd.DataFrame:
        """The errors' covariance in each regime: ``sigma_u.loc[j]`` is ``E' E / (n - k)`` there."""
        labels = self._record.labels
        parts = [pd.DataFrame(each, labels, labels) for each in self._record.covariances]
        return pd.concat(dict(enumerate(parts)), names=["regime", "series"])

    def threshold_conf_int(self, alpha: float = 0.05, *, robust: bool | None = None) -> Floats:
        r"""Return a likelihood-ratio interval for each estimated threshold.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.
        robust : bool, optional
            Allow for errors whose covariance varies, as between the regimes. The default is to do
            so unless `cov_type` is "nonrobust".

        Returns
        -------
        ndarray
            A row of (lower, upper) for each threshold.

        Notes
        -----
        With :math:`m` series and :math:`S(c) = \det(E' E)^{1/m}` at its least over the coefficients
        and any other threshold, the interval spans the values with

        .. math:: n m \frac{S(c) - S(\hat c)}{S(\hat c)} \le -2 \eta^2 \log(1 - \sqrt{1 - \alpha}),

        and ends at the next observed state. The ratio of variances :math:`\eta^2` is 1 unless
        `robust`; then it is the larger of those on the threshold's two sides, from jackknife
        residuals. One series has the interval of :class:`ThresholdAR`.

        References
        ----------
        Hansen, B. E. (2000). Sample splitting and threshold estimation. *Econometrica* 68,
        575-603.
        """
        record, alpha = self._record, number("alpha", alpha, 0, 1)
        robust = record.robust if robust is None else flag("robust", robust)
        if record.design.spec.thresholds is not None:
            raise ValueError("The `thresholds` were given, not estimated, so have no interval.")
        found = (record.threshold_interval(j, alpha, robust) for j in range(self.thresholds.size))
        return np.reshape([(each.lower, each.upper) for each in found], (-1, 2))

    @property
    def regimes(self) -> pd.Series:
        """The regime of each row: the number of thresholds below its state."""
        sample = self._record.sample
        return sample.series(self._record.estimate.transition.regimes(sample.state), "regime")

    @property
    def resid(self) -> pd.DataFrame:
        """The residuals."""
        return self._record.frame(self._record.residuals)

    @property
    def rsquared(self) -> pd.Series:
        """The share of each series' variance that its equation explains."""
        return pd.Series(self._record.rsquared[0], self._record.labels, copy=True)

    @property
    def equations(self) -> dict[Any, EquationResults]:
        """The estimates of each equation, by its series, as those of a single regression.

        Each is a column for maketables, stargazer or statsmodels' ``summary_col``, as in
        ``summary_col(list(fit.equations.values()))``.
        """
        record = self._record
        return {name: EquationResults(record, i) for i, name in enumerate(record.labels)}

    @property
    def df_resid(self) -> int:
        """The rows less the coefficients of one equation, and the estimated thresholds."""
        return self._record.df_resid

    @property
    def llf(self) -> float:
        """The Gaussian log-likelihood, with one covariance for all regimes."""
        return self._record.estimate.llf

    @property
    def aic(self) -> float:
        """Akaike's criterion, ``-2 llf + 2 k``. It counts that covariance too."""
        return self._record.estimate.criteria["aic"]

    @property
    def bic(self) -> float:
        """Schwarz's criterion."""
        return self._record.estimate.criteria["bic"]

    @property
    def hqic(self) -> float:
        """Hannan and Quinn's criterion."""
        return self._record.estimate.criteria["hqic"]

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
        problem = self._record.problem if flag("recursive", recursive) else None
        with progress_bar(progress) as report:
            return test_system(problem, self._record.estimate, draws, report)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Summarise the fit.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the level of the confidence intervals.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Tables that print as text, HTML, LaTeX and CSV.
        """
        return system_summary(self._process, number("alpha", alpha, 0, 1))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the table of coefficients as numbers, by equation and term.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the level of the confidence intervals.

        Returns
        -------
        DataFrame
            The summary's columns: ``coef``, ``std err``, ``z``, ``P>|z|``, and the bounds, such as
            ``[0.025`` and ``0.975]``.
        """
        alpha = number("alpha", alpha, 0, 1)
        return estimates_frame(self._record.table(alpha), alpha)

    def _table_column(self) -> TableColumn:
        return system_column(self._record, range(len(self._record.labels)))

    def plot(self, alpha: float = 0.05) -> "Figure":
        """Draw each estimated threshold's likelihood ratio, above the state and the series.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the level of the thresholds' intervals.

        Returns
        -------
        Figure
            The state and the series run over time, with each row marked by its regime.
        """
        return draw_system(self._record, number("alpha", alpha, 0, 1))
