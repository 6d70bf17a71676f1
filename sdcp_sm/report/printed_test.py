"""How the result of a hypothesis test prints, and goes into a table."""

from dataclasses import asdict
from typing import Any, ClassVar

import pandas as pd
from statsmodels.iolib.summary import Summary

from sdcp_sm.report.notation import probability, ratio
from sdcp_sm.report.tables import Report, Table

_HEADERS = {
    "pvalue": "p-value",
    "df_num": "df num",
    "df_denom": "df denom",
    "nobs": "observations",
    "reps": "draws",
    "bootstrap": "multipliers",
}


def _cell(name: str, value: Any) -> str:
    if name in ("statistic", "pvalue"):
        return (ratio if name == "statistic" else probability)(value) or "nan"
    if not isinstance(value, float):
        return str(value)
    return f"{value:.7g}" if abs(value) < 1e5 else f"{value:.13g}"


class PrintedTest:
    """The base of a dataclass with ``repr=False`` that holds a ``statistic`` and its ``pvalue``."""

    _title: ClassVar[str] = "Bootstrap Test for a Threshold"
    _null: ClassVar[str] = "The null hypothesis is the model with one regime fewer."

    def _values(self: Any) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if value is not None}

    def summary_frame(self) -> pd.DataFrame:
        """Return the test as a table.

        Returns
        -------
        DataFrame
            One row, with a column for each attribute, so that several tests can be concatenated.
        """
        return pd.DataFrame([self._values()], [type(self).__name__.removesuffix("Result")])

    def summary(self) -> Summary:
        """Summarise the test.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            A table that prints as text, HTML, LaTeX and CSV.
        """
        cells = {_HEADERS.get(name, name): _cell(name, v) for name, v in self._values().items()}
        table = Table(self._title, [list(cells.values())], "r" * len(cells), list(cells))
        return Report([table], [self._null])

    def __repr__(self) -> str:
        values = self._values()
        shown = {name: _cell(name, value) for name, value in values.items()}
        shown["pvalue"] = f"{values['pvalue']:.4g}"
        return f"{type(self).__name__}({', '.join(f'{k}={v}' for k, v in shown.items())})"

    def __str__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return str(self.summary().as_html())
