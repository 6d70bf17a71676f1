"""A fit as one column of a regression table, for summary_col, maketables and stargazer."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import pandas as pd

from sdcp_sm.data.sample import Sample
from sdcp_sm.report import table_makers
from sdcp_sm.report.escape import one_line
from sdcp_sm.report.tables import probability, tails

#: The rows that may stand under the coefficients, in their order.
ROWS = (
    "Change points", "Cutoff", "Shape", "Thresholds", "Speeds", "Jump in", "Largest ratio",
    "Observations", "P-value", "Instruments", "Hansen J p-value", "AR(2) p-value", "Controls",
    "Weights", "Fixed effects", "Covariance", "Clusters",
)  # fmt: skip
#: maketables has its own names or places for these.
_NATIVE = ("Observations", "Fixed effects", "Covariance", "Clusters")


@dataclass(frozen=True, kw_only=True)
class TableColumn:
    """What a table says of a fit, beside its coefficients.

    `clusters` counts the clusters of each set, by its name. `rows` has text for some of `ROWS`, and
    `statistics` has numbers under maketables' keys, such as ``r2`` and ``df_resid``. `regimes` has
    the regime in each coefficient's label, or a negative number where it has none.
    """

    response: str
    nobs: int
    covariance: str
    clusters: Mapping[str, int] = field(default_factory=dict)
    effects: Sequence[str] = ()
    rows: Mapping[str, str] = field(default_factory=dict)
    statistics: Mapping[str, float] = field(default_factory=dict)
    regimes: Sequence[int] = ()

    @property
    def texts(self) -> dict[str, str]:
        """Every row that has something to say."""
        found = {
            "Observations": str(self.nobs),
            "Fixed effects": ", ".join(self.effects),
            "Covariance": self.covariance,
            "Clusters": ", ".join(f"{name} ({count})" for name, count in self.clusters.items()),
            **self.rows,
        }
        return {row: one_line(found[row]) for row in sorted(found, key=ROWS.index) if found[row]}


def cluster_counts(sample: Sample) -> dict[str, int]:
    """Count the clusters in each of a sample's sets of groups."""
    sets = (sample.groups_name, sample.groups), (sample.second_groups_name, sample.second_groups)
    return {str(name): len(pd.unique(codes)) for name, codes in sets if codes is not None}


def listed(figures: Sequence[str]) -> str:
    """Return the thresholds, or the change points, as one cell."""
    return ", ".join(figure or "not identified" for figure in figures) or "none"


def pvalue_cell(value: float) -> str:
    """Format a p-value, with an exponent if tiny, since not every table maker escapes a ``<``."""
    return f"{value:.1e}" if value < 1e-4 else probability(value)


def estimates_frame(table: pd.DataFrame, alpha: float, statistic: str = "z") -> pd.DataFrame:
    """Give a table of estimates, errors, ratios, p-values and bounds the summary's headers."""
    headers = ["coef", "std err", statistic, f"P>|{statistic}|", *tails(alpha)]
    return table.set_axis(headers, axis=1)


def _inert(text: str) -> str:
    """Disarm what summary_col would pass on as markup: it escapes no HTML, and not all of LaTeX."""
    return re.sub(r"<(?=\S)|&(?=#?\w+;)", r"\g<0> ", re.sub(r"[\\{}^~]", " ", text))


class Tabulated:
    """The base of the results that statsmodels' summary_col, maketables and stargazer can set.

    A subclass has ``summary_frame(alpha)``, whose first six columns are those of
    `estimates_frame`, and ``_table_column()``.
    """

    summary_frame: Any

    def _table_column(self) -> TableColumn:
        raise NotImplementedError

    @cached_property
    def _described(self) -> TableColumn:
        return self._table_column()

    def _coefficient_names(self) -> list[str]:
        labels = self.summary_frame().index
        return [", ".join(map(str, n)) if isinstance(n, tuple) else str(n) for n in labels]

    def _model_info(self: Any, row: str) -> str:
        """Return a cell for summary_col. As an `info_dict`, the rows meet statsmodels' fits too."""
        if isinstance(self, Tabulated):
            return _inert(self._described.texts.get(row, ""))
        if row == "Observations":
            return str(int(self.nobs))
        return str(self.cov_type) if row == "Covariance" else ""

    @property
    def default_model_infos(self) -> dict[str, Any]:
        """The rows that statsmodels' ``summary_col`` puts under the estimates."""
        return {row: partial(Tabulated._model_info, row=row) for row in self._described.texts}

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        names = [one_line(name) for name in self._coefficient_names()]
        # maketables reads x[0] as the level 0 of a category x.
        for j, regime in enumerate(self._described.regimes):
            before, suffix, after = names[j].rpartition(f"[{regime}]")
            names[j] = f"{before}{after} (regime {regime})" if suffix else names[j]
        table = self.summary_frame(0.05).iloc[:, :6]
        table = table.set_axis(["b", "se", "t", "p", "ci95l", "ci95u"], axis=1)
        table[["ci90l", "ci90u"]] = self.summary_frame(0.1).iloc[:, 4:6].to_numpy()
        table.index = pd.Index(names, dtype=object, name="Coefficient")
        # It adds text to each column, which pandas refuses for an empty one of floats.
        return table if names else table.astype(object)

    @property
    def __maketables_depvar__(self) -> str:
        return one_line(self._described.response)

    @property
    def __maketables_fixef_string__(self) -> str | None:
        names = (one_line(name).strip() for name in self._described.effects)
        return "+".join(re.sub(r"\s*\+\s*", " plus ", name) for name in names) or None

    @property
    def __maketables_vcov_info__(self) -> dict[str, Any]:
        column = self._described
        return {"vcov_type": column.covariance, "clustervar": "+".join(column.clusters) or None}

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        column = self._described
        rows = [row for row in column.texts if row not in _NATIVE]
        fit, clusters = ["r2"] * ("r2" in column.statistics), ["n_clusters"] * bool(column.clusters)
        return [*rows, "N", *fit, "se_type", *clusters]

    def __maketables_stat__(self, key: str) -> Any:
        column = self._described
        counts = list(column.clusters.values())
        by = one_line("+".join(column.clusters))
        native = {
            "N": column.nobs,
            "se_type": f"by: {by}" if by else column.covariance,
            "n_clusters": counts[0] if len(counts) == 1 else ", ".join(map(str, counts)) or None,
        }
        return {**column.texts, **column.statistics, **native}.get(key)


table_makers.register(
    Tabulated,
    [row for row in ROWS if row != "Observations"],
    Tabulated._coefficient_names,  # noqa: SLF001
)
