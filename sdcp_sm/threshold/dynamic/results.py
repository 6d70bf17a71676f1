"""The results of the dynamic panel threshold model."""

from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary
from statsmodels.stats.contrast import ContrastResults

from sdcp_sm.data.options import MAX_ORDER, RandomState, integer, number
from sdcp_sm.numerics.arrays import Floats
from sdcp_sm.report.columns import TableColumn, Tabulated, estimates_frame
from sdcp_sm.report.progress import progress_bar
from sdcp_sm.shared.multipliers import Multipliers
from sdcp_sm.threshold import restrictions
from sdcp_sm.threshold.dynamic import plots
from sdcp_sm.threshold.dynamic.inference.linearity import sup_lr_test
from sdcp_sm.threshold.dynamic.inference.specification_tests import arellano_bond, hansen_j
from sdcp_sm.threshold.dynamic.record import DynamicRecord
from sdcp_sm.threshold.dynamic.summary import dynamic_column, dynamic_summary
from sdcp_sm.threshold.inference.bootstrap import BootstrapOptions
from sdcp_sm.threshold.inference.regime_test import HansenResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class DynamicPanelThresholdResults(Tabulated):
    """The result of :meth:`DynamicPanelThreshold.fit <sdcp_sm.DynamicPanelThreshold.fit>`.

    Regime 0 is the lower one. The errors are robust to heteroskedasticity, have a small-sample
    correction, and allow for the estimation of the threshold.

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

    def __init__(self, model: Any, record: DynamicRecord) -> None:
        self._record = record
        self.model = model
        self.thresholds = np.array([record.threshold])
        self.nobs = record.design.differenced.nobs
        self.n_entities = record.design.entities.size
        self.n_instruments = len(record.design.instruments)
        self.method = record.estimate.method
        self.cov_type = "newey-windmeijer" if self.method == "cue" else "windmeijer"

    def _column(self, name: str) -> pd.Series:
        return self._record.table()[name].rename(None)

    @property
    def params(self) -> pd.Series:
        """The coefficients, as ``regressor[regime]``. ``const[1]`` is the upper regime's shift."""
        return self._column("params")

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance matrix of the coefficients."""
        labels = self._record.design.labels
        return pd.DataFrame(self._record.joint_covariance.copy(), labels, labels)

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
        """Two-sided p-values, by Student's law with the entities less one as degrees of freedom."""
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
        """The standard error of a kink's threshold. It is NaN for a jump, or a known threshold."""
        return np.array([self._record.threshold_bse])

    def threshold_conf_int(self, alpha: float = 0.05) -> Floats:
        r"""Return an interval for the threshold, by inverting a test with a grid bootstrap.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        ndarray
            One row of (lower, upper).

        Notes
        -----
        The interval spans the thresholds :math:`c` whose GMM distance :math:`J(c) - J(\hat c)` is
        at most the quantile of its draws from the fit at :math:`c`. The statistic and the grid are
        Gong and Seo's. The draws are not: they give each entity's moments a random sign, and
        raise their variance by Windmeijer's factor, in place of estimating the weight anew.

        References
        ----------
        Gong, W. and Seo, M. H. (2022). Bootstraps for dynamic panel threshold models.
        arXiv:2211.04027.
        """
        if not self._record.estimated:
            raise ValueError("The `thresholds` were given, not estimated, so have no interval.")
        found = self._record.threshold_interval(number("alpha", alpha, 0, 1))
        return np.array([[found.lower, found.upper]])

    @property
    def regimes(self) -> pd.Series:
        """The regime of the later row of each differenced equation."""
        design = self._record.design
        transition = design.levels.transition(np.array([self._record.threshold]))
        return design.differenced.series(transition.regimes(design.differenced.state), "regime")

    @property
    def resid(self) -> pd.Series:
        """The residuals of the differenced equations."""
        design = self._record.design
        residuals = design.levels.data.restore_residuals(self._record.estimate.residuals)
        return design.differenced.series(design.difference(residuals), "resid")

    @property
    def fittedvalues(self) -> pd.Series:
        """The response less `resid`: its last value plus the fitted change."""
        sample = self._record.design.differenced
        return sample.series(sample.response, "fitted") - self.resid.to_numpy()

    def t_test(self, r_matrix: Any) -> ContrastResults:
        """Test linear restrictions on the coefficients, one at a time.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            As in statsmodels: text such as ``"x[0] = x[1]"``, a matrix ``R`` for ``R b = 0``, or
            a tuple ``(R, q)``.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            The effects, their errors and their p-values.

        Notes
        -----
        The p-values hold if the threshold is known, or if the regimes differ in some way.
        Whether they differ at all is a question for :meth:`test_regimes`.
        """
        return restrictions.t_test(cast("Any", self._record), r_matrix)

    def wald_test(self, r_matrix: Any) -> ContrastResults:
        """Test linear restrictions on the coefficients jointly.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            As in :meth:`t_test`, whose caution applies here too.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            The F ``statistic`` and its ``pvalue``, as with errors clustered by entity.
        """
        return restrictions.wald_test(cast("Any", self._record), r_matrix)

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

    def test_overidentification(self) -> pd.Series:
        """Test that the instruments are uncorrelated with the errors, by Hansen's J.

        Returns
        -------
        Series
            The ``statistic``, which is the GMM criterion, its chi-square ``pvalue`` and
            its ``df``: the instruments less the coefficients and an estimated threshold.
        """
        return hansen_j(self._record.estimate)

    def test_serial_correlation(self, order: int = 2) -> pd.Series:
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
        return dynamic_summary(self._record, number("alpha", alpha, 0, 1))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the table of coefficients.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the level of the confidence intervals.

        Returns
        -------
        DataFrame
            A row for each coefficient, under the headers of the summary.
        """
        table = self._record.table(alpha := number("alpha", alpha, 0, 1))
        return estimates_frame(table, alpha, "t")

    def _table_column(self) -> TableColumn:
        return dynamic_column(self._record)

    def plot(self, alpha: float = 0.05) -> "Figure":
        """Draw the GMM distance of each threshold, above the slopes of the two regimes.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the level of the intervals.

        Returns
        -------
        Figure
            With a known threshold, it has the slopes alone.
        """
        return plots.draw_all(self._record, number("alpha", alpha, 0, 1))

    def __repr__(self) -> str:
        found = f"thresholds {self.thresholds.tolist()}, {self.n_instruments} instruments"
        return f"<{type(self).__name__}: {found}>"

    def _repr_html_(self) -> str:
        return str(self.summary().as_html())
