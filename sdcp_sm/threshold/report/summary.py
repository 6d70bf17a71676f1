"""The summary of a threshold fit, and its column in a table of several."""

import numpy as np

from sdcp_sm.report.columns import TableColumn, cluster_counts, listed
from sdcp_sm.report.escape import Inequality
from sdcp_sm.report.notation import Notation, total
from sdcp_sm.report.prose import names_in
from sdcp_sm.report.regimes import regime_names
from sdcp_sm.report.tables import Report, Table, coefficients, facts, figure, tails
from sdcp_sm.threshold.design.transitions import COMMON
from sdcp_sm.threshold.inference.error_model import NeweyWest, clusterings
from sdcp_sm.threshold.inference.intervals import Interval
from sdcp_sm.threshold.record import ThresholdRecord
from sdcp_sm.threshold.report.notes import notes


def state_figure(record: ThresholdRecord, value: float) -> str:
    """Format a state to the digits of the state's spread."""
    return figure(value, record.state_scale)


def threshold_figures(record: ThresholdRecord) -> list[str]:
    """Format the thresholds."""
    return [state_figure(record, value) for value in record.thresholds]


def ratio_name(record: ThresholdRecord) -> str:
    """Name a coefficient's ratio by its law."""
    return "z" if np.isinf(record.df_params).all() else "t"


def adjusted_rsquared(record: ThresholdRecord) -> float:
    """Return ``1 - (1 - R^2) (n - 1) / df_resid``."""
    return 1 - (1 - record.rsquared()) * (record.sample.nobs - 1) / (record.df_resid or np.nan)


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
        "Log likelihood": f"{fit.llf:.2f}",
        "AIC": f"{fit.criteria['aic']:.2f}",
        "BIC": f"{fit.criteria['bic']:.2f}",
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


def _thresholds(
    record: ThresholdRecord, intervals: list[Interval], speeds: list[Interval], alpha: float
) -> Table:
    errors = record.joint_bse[record.design.terms.size :]
    values, scales = {}, []
    for j, found in enumerate(intervals):
        error = errors[j] if errors.size else np.nan
        values[f"threshold {j + 1}"] = (
            record.reported_thresholds[j],
            error,
            found.lower,
            found.upper,
        )
        scales.append(record.state_scale)
    for j, (speed, found) in enumerate(zip(record.reported_speeds, speeds, strict=True)):
        values[f"speed {j + 1}"] = speed, speed * errors[len(speeds) + j], found.lower, found.upper
        scales.append(speed)
    numbers = np.array(list(values.values()))
    shown = Notation.of_intervals(numbers, scales)
    rows = [["", "estimate", "std err", *tails(alpha)]]
    rows += [[name, *map(shown, row)] for name, row in values.items()]
    if not record.estimate.smooth.any():
        rows = [row[:2] + row[3:] for row in rows]
    return Table("Thresholds", rows[1:], "l" + "r" * (len(rows[0]) - 1), rows[0])


def _title(regime: int, name: str, count: int) -> str:
    pieces = list(name.pieces) if isinstance(name, Inequality) else [name]
    pieces[0] = f"Regime {regime}: {pieces[0]}"
    pieces[-1] += f" ({count} observations)"
    return Inequality.of(*pieces)


def _coefficients(record: ThresholdRecord, alpha: float) -> list[Table]:
    design, counts = record.design, np.diff(record.estimate.regime_bounds)
    frame, ratio = record.table(alpha).set_axis(design.names), ratio_name(record)
    names = regime_names(record.sample.state_name, threshold_figures(record), closed_above=True)
    titles = {j: _title(j, name, counts[j]) for j, name in enumerate(names)}
    titles[COMMON] = "Common to all regimes"
    parts = ((title, frame[design.terms.regimes == j]) for j, title in titles.items())
    return [coefficients(title, part, alpha, ratio, frame) for title, part in parts if len(part)]


def threshold_summary(record: ThresholdRecord, alpha: float) -> Report:
    """Build the tables and notes."""
    places, count = range(record.design.spec.estimated), record.estimate.transition.speeds.size
    intervals = [record.threshold_interval(j, alpha, record.robust) for j in places]
    speeds = [record.speed_interval(j, alpha, record.robust) for j in range(count)]
    tables = [_header(record)]
    if intervals or speeds:
        tables.append(_thresholds(record, intervals, speeds, alpha))
    names = [*names_in(record.sample), *record.design.labels, *record.design.absorbed]
    return Report(tables + _coefficients(record, alpha), notes(record, intervals, speeds), names)


def threshold_column(record: ThresholdRecord) -> TableColumn:
    """Describe the fit for a table of several."""
    fit, sample, errors = record.estimate, record.sample, record.errors
    places = listed([state_figure(record, value) for value in record.reported_thresholds])
    rows = {"Thresholds": places + " (given)" * (record.design.spec.thresholds is not None)}
    rows["Weights"] = sample.weights_name or ""
    if (shape := record.design.spec.shape) != "jump":
        rows["Shape"] = shape
    if record.reported_speeds.size:
        rows["Speeds"] = listed([figure(speed) for speed in record.reported_speeds])
    statistics = {
        "r2": record.rsquared(),
        "adj_r2": adjusted_rsquared(record),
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
