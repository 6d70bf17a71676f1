"""The coefficients of any threshold fit: their errors, tests and tables."""

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from sdcp_sm.data.options import number
from sdcp_sm.report.columns import Tabulated, estimates_frame
from sdcp_sm.report.printed_test import ContrastTest
from sdcp_sm.threshold import restrictions
from sdcp_sm.threshold.base_record import RegimeRecord
from sdcp_sm.threshold.cautions import EXACT_FIT, warn_of


class CoefficientResults(Tabulated):
    """From `params` to `wald_test`. A subclass has ``_summary`` and ``_table_column``."""

    def __init__(self, model: Any, record: RegimeRecord) -> None:
        self._record = record
        self.model = model
        self.nobs = record.sample.nobs
        self.cov_type = record.cov_type

    def _summary(self, alpha: float) -> Summary:
        raise NotImplementedError

    def _ratio_column(self, name: str) -> Any:
        if self._record.exact:
            warn_of([EXACT_FIT])
        return self._record.by_coefficient(self._record.table()[name])

    @property
    def params(self) -> Any:
        """The coefficients, named ``regressor[regime]``, then the common ones by their names.

        They are a Series or, for a system, a DataFrame with a column for each equation. So are
        `bse`, `tvalues` and `pvalues`.
        """
        return self._record.by_coefficient(self._record.params)

    @property
    def bse(self) -> Any:
        """The standard errors of the coefficients."""
        return self._record.by_coefficient(self._record.bse)

    @property
    def tvalues(self) -> Any:
        """The coefficients over their standard errors."""
        return self._ratio_column("tvalues")

    @property
    def pvalues(self) -> Any:
        """Two-sided p-values, from the normal or Student's distribution, as the summary says."""
        return self._ratio_column("pvalues")

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance matrix of the coefficients; in a system, by equation and term."""
        record = self._record
        unknown = record.without_variance
        matrix = np.where(unknown | unknown[:, None], np.nan, record.coefficient_covariance)
        return pd.DataFrame(matrix, record.index, record.index)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return confidence intervals for the coefficients, by the same law as `pvalues`.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        DataFrame
            Lower bounds in column 0 and upper bounds in column 1. A system's rows are by equation
            and term.
        """
        table = self._record.table(number("alpha", alpha, 0, 1))
        return pd.DataFrame({0: table["lower"], 1: table["upper"]})

    def t_test(self, r_matrix: Any) -> ContrastTest:
        """Test linear restrictions on the coefficients, one at a time.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            As in statsmodels: text such as ``"x[0] = x[1]"``, a matrix ``R`` for ``R b = 0``, or
            a tuple ``(R, q)``. In text a number is a number: put a coefficient that is named like
            one in backticks. In a system a coefficient is ``equation:term``, as in
            ``"y:x.L1[0]"``, and the columns of ``R`` run equation by equation.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            The effects, their errors and their p-values.

        Notes
        -----
        The p-values hold if the thresholds are known, or if the regimes differ in some way.
        Whether they differ at all is a question for :meth:`test_regimes`.
        """
        return restrictions.t_test(self._record, r_matrix)

    def wald_test(self, r_matrix: Any) -> ContrastTest:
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
        return restrictions.wald_test(self._record, r_matrix)

    def f_test(self, r_matrix: Any) -> ContrastTest:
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
        return self._summary(number("alpha", alpha, 0, 1))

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
        alpha = number("alpha", alpha, 0, 1)
        return estimates_frame(self._record.table(alpha), alpha, self._record.ratio_name)

    def _repr_html_(self) -> str:
        return str(self.summary().as_html())
