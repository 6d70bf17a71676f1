"""One equation of a threshold VAR, as a column of a regression table."""

from types import SimpleNamespace

import pandas as pd

from sdcp_sm.data.options import number
from sdcp_sm.report.columns import TableColumn, Tabulated, estimates_frame
from sdcp_sm.threshold.var.record import SystemRecord
from sdcp_sm.threshold.var.summary import system_column


class EquationResults(Tabulated):
    """The estimates of one equation, for ``summary_col``, maketables and stargazer.

    It has ``params``, ``bse``, ``tvalues``, ``pvalues``, ``rsquared``, ``rsquared_adj``, ``nobs``
    and ``cov_type``, as the results of a single regression do.
    """

    def __init__(self, record: SystemRecord, position: int) -> None:
        self._record, self._position = record, position
        name, table = str(record.labels[position]), self._table(0.05)
        self.model = SimpleNamespace(endog_names=name, exog_names=record.design.labels)
        self.params, self.bse = table["params"].rename(None), table["bse"].rename(None)
        self.tvalues, self.pvalues = table["tvalues"].rename(None), table["pvalues"].rename(None)
        self.rsquared, self.rsquared_adj = record.rsquared[:, position].tolist()
        self.nobs, self.cov_type = record.sample.nobs, record.cov_type

    def __repr__(self) -> str:
        return f"<Equation {self.model.endog_names} of a threshold VAR>"

    def _table(self, alpha: float) -> pd.DataFrame:
        table, labels = self._record.table(number("alpha", alpha, 0, 1)), self._record.design.labels
        return table.iloc[self._position * len(labels) :][: len(labels)].set_axis(labels)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the coefficients' lower bounds in column 0, and their upper bounds in column 1."""
        return self._table(alpha)[["lower", "upper"]].set_axis([0, 1], axis=1)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the table of coefficients as numbers."""
        return estimates_frame(self._table(alpha), alpha)

    def _table_column(self) -> TableColumn:
        return system_column(self._record, [self._position])
