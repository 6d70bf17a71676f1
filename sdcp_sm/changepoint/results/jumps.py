"""The estimated jumps, under statsmodels' names."""

import numpy as np
import pandas as pd

from sdcp_sm.changepoint.record import ChangePointRecord
from sdcp_sm.changepoint.report.estimates import (
    change_point_column,
    reported_jumps,
    unrejected_cutoff,
)
from sdcp_sm.data.options import number
from sdcp_sm.report.columns import TableColumn, Tabulated, estimates_frame


class JumpInference(Tabulated):
    """The estimates and their errors of :class:`~sdcp_sm.ChangePointResults`."""

    _record: ChangePointRecord

    def _column(self, name: str) -> pd.Series:
        return reported_jumps(self._record)[name].rename(None)

    @property
    def params(self) -> pd.Series:
        """The jump at each change point, right minus left; for the volatility, the log ratio.

        A test at a known cutoff, ``grid=[c]``, has its one jump whether or not it is significant.
        """
        return self._column("params")

    @property
    def bse(self) -> pd.Series:
        """The standard errors of the jumps."""
        return self._column("bse")

    @property
    def tvalues(self) -> pd.Series:
        """The jumps over their standard errors."""
        # summary_col cannot format a table without rows unless one of its columns holds objects.
        ratios = self._column("tvalues")
        return ratios if ratios.size else ratios.astype(np.dtype(object))

    @property
    def pvalues(self) -> pd.Series:
        """Each jump's p-value against the largest ratio that a search of the interval gives."""
        return self._column("pvalues")

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return confidence intervals for the jumps, allowing for the search.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        DataFrame
            Lower bounds in column 0 and upper bounds in column 1. A weak jump's interval is
            longer towards zero, and holds zero exactly when its p-value is above `alpha`.
        """
        table = reported_jumps(self._record, number("alpha", alpha, 0, 1))
        return table[["lower", "upper"]].set_axis([0, 1], axis=1)

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance matrix of the jumps, given their places.

        Returns
        -------
        DataFrame
            ``bse**2`` on the diagonal. Jumps are correlated where their windows share rows,
            clusters or controls.
        """
        record, bse = self._record, self.bse
        correlation = 1.0 if unrejected_cutoff(record) else record.found.correlation
        return pd.DataFrame(correlation * np.outer(bse, bse), bse.index, bse.index)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the table of jumps as numbers.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the level of the confidence intervals.

        Returns
        -------
        DataFrame
            A row for each of `params`: ``coef``, ``std err``, ``z``, ``P>|z|`` and the bounds, such
            as ``[0.025`` and ``0.975]``. A search that found no jump has no rows.

        Examples
        --------
        >>> x, e = np.random.default_rng(0).standard_normal((2, 800))
        >>> res = ChangePointModel(x + e, state=x).fit(grid=[0], rng=0)
        >>> res.change_points.size, res.summary_frame().shape
        (0, (1, 6))
        """
        alpha = number("alpha", alpha, 0, 1)
        return estimates_frame(reported_jumps(self._record, alpha), alpha)

    def _table_column(self) -> TableColumn:
        return change_point_column(self._record)
