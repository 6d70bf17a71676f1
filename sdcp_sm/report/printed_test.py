"""How the result of a hypothesis test prints, and goes into a table."""

from dataclasses import asdict
from typing import Any, ClassVar

import pandas as pd
from statsmodels.iolib.summary import Summary
from statsmodels.stats.contrast import ContrastResults

from sdcp_sm.report.notation import probability, ratio
from sdcp_sm.report.notes import Note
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
        return str(value).removesuffix(" 00:00:00")
    return f"{value:.7g}" if abs(value) < 1e5 else f"{value:.13g}"


class PrintedTest:
    """What every test returns: a ``statistic`` and its ``pvalue``, which print as a table.

    A subclass is a dataclass with ``repr=False``, or else overrides `_figures`.
    """

    _title: str = "Bootstrap Test for a Threshold"
    _null: str = "The null hypothesis is the model with one regime fewer."

    def _figures(self: Any) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if value is not None}

    def _label(self) -> str:
        name = type(self).__name__
        return name.removesuffix("Result") if name.endswith("Result") else self._title

    def summary_frame(self) -> pd.DataFrame:
        """Return the test as a table.

        Returns
        -------
        DataFrame
            One row, with a column for each attribute, so that several tests can be concatenated.
        """
        return pd.DataFrame([self._figures()], [self._label()])

    def summary(self) -> Summary:
        """Summarise the test.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            A table that prints as text, HTML, LaTeX and CSV.
        """
        cells = {_HEADERS.get(name, name): _cell(name, v) for name, v in self._figures().items()}
        table = Table(self._title, [list(cells.values())], "r" * len(cells), list(cells))
        return Report([table], [Note(self._null)])

    def __repr__(self) -> str:
        values = self._figures()
        shown = {name: _cell(name, value) for name, value in values.items()}
        shown["pvalue"] = f"{values['pvalue']:.4g}"
        return f"{type(self).__name__}({', '.join(f'{k}={v}' for k, v in shown.items())})"

    def __str__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return str(self.summary().as_html())


class ContrastTest(ContrastResults, PrintedTest):  # type: ignore[misc]
    """A test of restrictions. It is statsmodels' ``ContrastResults``, and prints as that does."""

    _title = "Test of Linear Restrictions"
    _null = "The null hypothesis is that all the restrictions hold."

    def _figures(self) -> dict[str, Any]:
        values = {"statistic": float(self.statistic), "pvalue": float(self.pvalue)}
        if self.distribution == "chi2":
            return values | {"df": self.df_denom}
        return values | {"df_num": self.df_num, "df_denom": self.df_denom}

    def summary_frame(self, xname: Any = None, alpha: float = 0.05) -> pd.DataFrame:
        """Return a row for each restriction of a t test, or one row for a joint test."""
        if self.effect is None:
            return PrintedTest.summary_frame(self)
        return ContrastResults.summary_frame(self, xname, alpha)

    def _repr_html_(self) -> str:
        table = PrintedTest.summary(self) if self.effect is None else self.summary()
        return str(table.as_html())


class SeriesTest(pd.Series, PrintedTest):  # type: ignore[misc]
    """A test that is also a Series of its numbers. What is computed from it is a plain Series."""

    _metadata: ClassVar[list[str]] = ["_name", "_title", "_null"]

    @classmethod
    def of(cls, title: str, null: str, **values: float) -> "SeriesTest":
        """Name a test, its null hypothesis and its numbers."""
        test = cls(values)
        test._title = title
        test._null = null
        return test

    def _figures(self) -> dict[str, Any]:
        return dict(self.to_dict())
