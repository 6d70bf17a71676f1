"""The summary of a threshold fit, and its column in a table of several."""

import numpy as np

from sdcp_sm.report.columns import TableColumn, cluster_counts, listed
from sdcp_sm.report.notation import total
from sdcp_sm.report.tables import Report, Table, facts, figure
from sdcp_sm.threshold.inference.error_model import NeweyWest, clusterings
from sdcp_sm.threshold.inference.intervals import Interval
from sdcp_sm.threshold.record import ThresholdRecord
from sdcp_sm.threshold.report.notes import notes
from sdcp_sm.threshold.report.tables import (
    coefficient_tables,
    likelihood_facts,
    threshold_tables,
    thresholds_cell,
)


def _header(record: ThresholdRecord) -> Table:
    fit, spec, errors = record.estimate, record.problem.spec, record.errors
    autoregression = record.problem.delay is not None
    left = {"Response": record.sample.response_name, "State": record.sample.state_name}
    if autoregression:
        left["Order"] = ", ".join(map(str, spec.orders))
    left |= {"Regimes": str(spec.n_regimes), "Covariance": record.cov_type}
    if spec.shape != "jump" or not autoregression:
        left["Shape"] = spec.shape
    right = {
        "Observations": str(record.sample.nobs),
        "SSR": total(fit.ssr),
        **likelihood_facts(record),
    }
    for labels in record.problem.effect_labels:
        kind = "Entity effects" if labels.argument == "entity" else f"Effects of {labels.name}"
        left[kind] = str(len(labels.levels))
    if record.sample.weights is not None:
        left["Weights"] = str(record.sample.weights_name)
    if record.sample.time_name is not None and record.uses_time:
        left["Time"] = record.sample.time_name
    if clusterings(errors):
        codes = record.sample.groups, record.sample.second_groups
        right["Clusters"] = " and ".join(str(each.max() + 1) for each in codes if each is not None)
    elif isinstance(errors, NeweyWest):
        right["HAC lags"] = str(errors.lags)
    right["R-squared"] = f"{record.rsquared():.4f}"
    if spec.fixed_effects:
        right["Within R-squared"] = f"{record.rsquared(within=True):.4f}"
    return facts(f"Threshold {'Autoregression' if autoregression else 'Regression'}", left, right)


def _speed_rows(record: ThresholdRecord, speeds: list[Interval]) -> list[list[float]]:
    """Return each speed with its standard error, from that of its log, and its bounds."""
    errors = record.joint_bse[record.design.terms.size + len(speeds) :]
    rows = zip(record.reported_speeds, errors, speeds, strict=False)
    return [[speed, speed * error, found.lower, found.upper] for speed, error, found in rows]


def threshold_summary(record: ThresholdRecord, alpha: float) -> Report:
    """Build the tables and notes."""
    intervals = record.threshold_intervals(alpha)
    count = record.transition.speeds.size
    speeds = [record.speed_interval(j, alpha, record.robust) for j in range(count)]
    tables = [
        _header(record),
        *threshold_tables(record, intervals, alpha, _speed_rows(record, speeds)),
        *coefficient_tables(record, alpha),
    ]
    return Report(tables, notes(record, intervals, speeds))


def threshold_column(record: ThresholdRecord) -> TableColumn:
    """Describe the fit for a table of several."""
    fit, sample, errors = record.estimate, record.sample, record.errors
    rows = {"Thresholds": thresholds_cell(record)}
    rows["Weights"] = sample.weights_name or ""
    if (shape := record.design.spec.shape) != "jump":
        rows["Shape"] = shape
    if record.reported_speeds.size:
        rows["Speeds"] = listed([figure(speed) for speed in record.reported_speeds])
    statistics = {
        "r2": record.rsquared(),
        "adj_r2": record.adjusted_rsquared(),
        "rmse": (fit.ssr / (record.df_resid or np.nan)) ** 0.5,
        "df_resid": record.df_resid,
        "ll": fit.llf,
        **fit.criteria,
    }
    if record.problem.spec.fixed_effects:
        statistics["r2_within"] = record.rsquared(within=True)
    lags = (
        f" ({errors.lags} lag{'s' * (errors.lags != 1)})" if isinstance(errors, NeweyWest) else ""
    )
    return TableColumn(
        response=sample.response_name,
        nobs=sample.nobs,
        covariance=record.cov_type + lags,
        clusters=cluster_counts(sample) if clusterings(errors) else {},
        effects=[labels.name for labels in record.problem.effect_labels],
        rows=rows,
        statistics=statistics,
        regimes=record.design.terms.regimes.tolist(),
    )
