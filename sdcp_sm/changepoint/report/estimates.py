"""The jumps of a change-point fit as a table reports them, alone or beside other fits."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sdcp_sm.changepoint.record import ChangePointRecord
from sdcp_sm.changepoint.report.notes import state_figures
from sdcp_sm.report.columns import TableColumn, cluster_counts, listed, pvalue_cell
from sdcp_sm.report.tables import ratio

_MOST_NAMES = 3


def known_cutoff(record: ChangePointRecord) -> float | None:
    """Return the one state that was tested, if the user's grid has no other."""
    grid = record.settings.grid
    return float(grid[0]) if isinstance(grid, np.ndarray) and grid.size == 1 else None


def unrejected_cutoff(record: ChangePointRecord) -> bool:
    """Tell whether there is an estimate at a known cutoff, but no change point."""
    return known_cutoff(record) is not None and not record.change_points.size


def reported_jumps(record: ChangePointRecord, alpha: float = 0.05) -> pd.DataFrame:
    """Return the jump at each change point or, significant or not, at a known cutoff."""
    if not unrejected_cutoff(record):
        return record.jump_table(alpha)
    return record.strongest_candidate(alpha)[1].set_axis(pd.Index(["jump 1"], dtype=object))


def _clusters(record: ChangePointRecord) -> dict[str, int]:
    """Count the clusters that the fit used, which may be the tied states."""
    if record.errors.cov_type != "cluster":
        return {}
    if record.piecewise.choice.source != "ties":
        return cluster_counts(record.sample)
    return {record.sample.state_name: record.mean_fit.data.splits.size + 1}


def _named(controls: Sequence[str]) -> str:
    """Name a few controls, or count more than a cell can hold."""
    return ", ".join(controls) if len(controls) <= _MOST_NAMES else f"{len(controls)} regressors"


def change_point_column(record: ChangePointRecord) -> TableColumn:
    """Describe the fit for a table of several."""
    sample, target = record.sample, record.settings.target
    rows = {
        "Change points": listed(state_figures(record, record.change_points)),
        "Largest ratio": ratio(record.statistic),
        "P-value": pvalue_cell(record.pvalue),
        # Their coefficients are not in the table, where a blank would read as left out of the fit.
        "Controls": _named(sample.control_names),
        "Weights": record.weights_name,
    }
    if (cutoff := known_cutoff(record)) is not None:
        rows["Cutoff"] = state_figures(record, [cutoff])[0]
    if target != "mean":
        rows["Jump in"] = "log std. dev." if record.is_volatility else target
    return TableColumn(
        response=sample.response_name,
        nobs=sample.nobs,
        covariance=record.errors.cov_type,
        clusters=_clusters(record),
        effects=[labels.name for labels in sample.absorbed],
        rows=rows,
    )
