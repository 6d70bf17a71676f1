"""The base class of the threshold models' results."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary
from statsmodels.stats.contrast import ContrastResults

from sdcp_sm.data.options import RandomState, flag, number
from sdcp_sm.exceptions import DataWarning, warn
from sdcp_sm.numerics.arrays import Floats
from sdcp_sm.report.columns import TableColumn, Tabulated, estimates_frame
from sdcp_sm.report.notation import total
from sdcp_sm.report.progress import progress_bar
from sdcp_sm.shared.multipliers import Multipliers
from sdcp_sm.threshold import restrictions
from sdcp_sm.threshold.cautions import EXACT_FIT
from sdcp_sm.threshold.inference.bootstrap import BootstrapOptions
from sdcp_sm.threshold.inference.persistence import warn_if_persistent
from sdcp_sm.threshold.inference.regime_test import HansenResult, test_one_fewer_regime
from sdcp_sm.threshold.record import ThresholdRecord
from sdcp_sm.threshold.report import plots
from sdcp_sm.threshold.report.summary import (
    adjusted_rsquared,
    ratio_name,
    threshold_column,
    threshold_summary,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ThresholdResults(Tabulated):
    """The estimates, intervals, tests and figures that both threshold models share."""

    def __init__(self, model: Any, record: ThresholdRecord) -> None:
        self._record = record
        self.model = model
        self.thresholds = record.reported_thresholds
        self.ssr = record.estimate.ssr
        self.nobs = record.sample.nobs
        self.cov_type = record.cov_type

    def _column(self, name: str) -> pd.Series:
        if name != "bse" and self._record.estimate.exact:
            warn(EXACT_FIT, DataWarning)
        return self._record.table()[name].rename(None)

    @property
    def params(self) -> pd.Series:
        """The coefficients, named ``regressor[regime]``, then the common ones by their names."""
        return self._record.params

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance matrix of the coefficients."""
        record, labels = self._record, self._record.design.labels
        matrix, omitted = (
            record.joint_covariance[: len(labels), : len(labels)],
            record.undetermined | record.in_one_cluster,
        )
        return pd.DataFrame(np.where(omitted | omitted[:, None], np.nan, matrix), labels, labels)

    @property
    def bse(self) -> pd.Series:
        """The standard errors of the coefficients."""
        return self._column("bse")

    @property
    def tvalues(self) -> pd.Series:
        """The coefficients over their standard errors."""
        return self._column("tvalues")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values, from the normal law or Student's, as the model's ``fit`` explains."""
        return self._column("pvalues")

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return confidence intervals for the coefficients, by the same law as `pvalues`.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        DataFrame
            Lower bounds in column 0 and upper bounds in column 1.
        """
        table = self._record.table(number("alpha", alpha, 0, 1))
        return pd.DataFrame({0: table["lower"], 1: table["upper"]})

    @property
    def threshold_bse(self) -> Floats:
        """The standard error of each threshold of a kink or a logistic transition.

        It is NaN for a known threshold, and for a jump, whose estimate is not normal.
        """
        record = self._record
        errors = record.joint_bse[record.design.terms.size :][: self.thresholds.size]
        return errors if errors.size else np.full(self.thresholds.size, np.nan)

    @property
    def speeds(self) -> Floats:
        """The speed of each logistic transition, per unit of the state. Other shapes have none."""
        return self._record.reported_speeds

    def _level(self, alpha: float, robust: bool | None) -> tuple[float, bool]:
        robust = self._record.robust if robust is None else flag("robust", robust)
        return number("alpha", alpha, 0, 1), robust

    def threshold_conf_int(self, alpha: float = 0.05, *, robust: bool | None = None) -> Floats:
        r"""Return a likelihood-ratio interval for each estimated threshold.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.
        robust : bool, optional
            Allow for heteroskedasticity, and for the fit's clusters or serial correlation. The
            default is to do so unless `cov_type` is "nonrobust".

        Returns
        -------
        ndarray
            A row of (lower, upper) for each threshold.

        Notes
        -----
        With :math:`S(c)` the least sum of squares at threshold :math:`c`, over the coefficients
        and the other thresholds, the interval spans the values with

        .. math:: n \frac{S(c) - S(\hat c)}{S(\hat c)} \le \eta^2 q.

        For a jump :math:`q = -2 \log(1 - \sqrt{1 - \alpha})`, and the interval ends at the next
        observed state, since every threshold short of that gives the same fit. For the other
        shapes :math:`q` is a chi-square quantile, and the Wald interval is spanned too. The
        ratio of variances :math:`\eta^2` is 1 unless `robust`.

        References
        ----------
        Hansen, B. E. (2000). Sample splitting and threshold estimation. *Econometrica* 68,
        575-603.
        """
        record, level = self._record, self._level(alpha, robust)
        if record.design.spec.thresholds is not None:
            raise ValueError("The `thresholds` were given, not estimated, so have no interval.")
        found = (record.threshold_interval(j, *level) for j in range(self.thresholds.size))
        return np.reshape([(each.lower, each.upper) for each in found], (-1, 2))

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
        found = (record.speed_interval(j, *level) for j in range(self.thresholds.size))
        return np.reshape([(each.lower, each.upper) for each in found], (-1, 2))

    @property
    def regimes(self) -> pd.Series:
        """The regime of each row: the number of thresholds below its state."""
        sample = self._record.sample
        return sample.series(self._record.regimes(sample.state), "regime")

    @property
    def resid(self) -> pd.Series:
        """The residuals."""
        return self._record.sample.series(self._record.residuals.copy(), "resid")

    @property
    def fittedvalues(self) -> pd.Series:
        """The fit, with any fixed effects."""
        sample = self._record.sample
        return sample.series(sample.response - self._record.residuals, "fitted")

    @property
    def rsquared(self) -> float:
        """The share of the response's weighted variance that the fit and any effects explain."""
        return self._record.rsquared()

    @property
    def rsquared_adj(self) -> float:
        """``1 - (1 - rsquared) (nobs - 1) / df_resid``."""
        return adjusted_rsquared(self._record)

    @property
    def df_resid(self) -> int:
        """The rows less the coefficients, fixed effects, estimated thresholds and speeds."""
        return self._record.df_resid

    @property
    def llf(self) -> float:
        """The Gaussian log-likelihood, with one variance for all regimes."""
        return self._record.estimate.llf

    @property
    def aic(self) -> float:
        """Akaike's criterion. It counts every estimated parameter, and the variance."""
        return self._record.estimate.criteria["aic"]

    @property
    def bic(self) -> float:
        """Schwarz's criterion."""
        return self._record.estimate.criteria["bic"]

    @property
    def hqic(self) -> float:
        """Hannan and Quinn's criterion."""
        return self._record.estimate.criteria["hqic"]

    def t_test(self, r_matrix: Any) -> ContrastResults:
        """Test linear restrictions on the coefficients, one at a time.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            As in statsmodels: text such as ``"x[0] = x[1]"``, a matrix ``R`` for ``R b = 0``, or
            a tuple ``(R, q)``. In text a number is a number: put a coefficient that is named like
            one in backticks.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            The effects, their errors and their p-values.

        Notes
        -----
        The p-values hold if the thresholds are known, or if the regimes differ in some way.
        Whether they differ at all is a question for :meth:`test_regimes`.
        """
        return restrictions.t_test(self._record, r_matrix, self._record.untestable)

    def wald_test(self, r_matrix: Any) -> ContrastResults:
        r"""Test linear restrictions on the coefficients jointly.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            As in :meth:`t_test`, whose caution applies here too.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            The ``statistic`` and its ``pvalue``.

        Notes
        -----
        .. math:: W = (R b - q)' (R V R')^{-1} (R b - q)

        is chi-square with as many degrees of freedom :math:`m` as restrictions. With :math:`G`
        clusters the statistic is :math:`W (G - m) / (m (G - 1))`, and follows :math:`F(m, G - m)`.
        With the small-sample corrections of the default fit, :math:`G` is the effective number of
        clusters, or of weighted rows.
        """
        return restrictions.wald_test(self._record, r_matrix, self._record.untestable)

    def f_test(self, r_matrix: Any) -> ContrastResults:
        """Test linear restrictions on the coefficients jointly, by an F statistic.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            As in :meth:`t_test`, whose caution applies here too.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            The ``fvalue`` and its ``pvalue``.

        Notes
        -----
        As in statsmodels, it is the statistic :math:`W` of :meth:`wald_test` over the number of
        restrictions, on `df_resid` degrees of freedom or, with :math:`G` clusters, :math:`G - 1`.
        With the small-sample corrections of the default fit, it is :meth:`wald_test` itself.
        """
        return restrictions.f_test(self._record, r_matrix)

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
        warn_if_persistent(record.problem.variables, record.problem.order)
        return result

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
        return threshold_summary(self._record, number("alpha", alpha, 0, 1))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the table of coefficients as numbers.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the level of the confidence intervals.

        Returns
        -------
        DataFrame
            The summary's columns: ``coef``, ``std err``, ``z`` and ``P>|z|`` or ``t`` and
            ``P>|t|``, and the bounds, such as ``[0.025`` and ``0.975]``.
        """
        record, alpha = self._record, number("alpha", alpha, 0, 1)
        return estimates_frame(record.table(alpha), alpha, ratio_name(record))

    def _table_column(self) -> TableColumn:
        return threshold_column(self._record)

    def plot(self, alpha: float = 0.05) -> "Figure":
        """Draw the likelihood ratio of each estimated threshold, above the fit by regime.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the level of the thresholds' intervals, and of the fit's pointwise band.

        Returns
        -------
        Figure
            The fit holds the regressors other than the state at their means, and the points are
            that fit plus the residuals. Of a large sample 5,000 rows are drawn.
        """
        return plots.draw_all(self._record, number("alpha", alpha, 0, 1))

    def __repr__(self) -> str:
        abrupt = ", in effect a jump" * bool(self._record.estimate.abrupt.any())
        found = f"thresholds {self.thresholds.tolist()}{abrupt}, ssr {total(self.ssr)}"
        return f"<{type(self).__name__}: {found}>"

    def _repr_html_(self) -> str:
        return str(self.summary().as_html())
