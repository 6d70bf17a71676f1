"""The summary of a system."""

from collections.abc import Iterator, Sequence

import numpy as np

from sdcp_sm.report.columns import TableColumn
from sdcp_sm.report.notation import Notation, total
from sdcp_sm.report.notes import Note, dropped_rows, time_notes
from sdcp_sm.report.tables import Report, Table, facts
from sdcp_sm.threshold.inference.intervals import Interval
from sdcp_sm.threshold.prediction.stability import Stability
from sdcp_sm.threshold.report.shared_notes import (
    residual_notes,
    search_limits,
    search_notes,
    state_notes,
)
from sdcp_sm.threshold.report.tables import (
    coefficient_tables,
    likelihood_facts,
    regime_titles,
    threshold_tables,
    thresholds_cell,
)
from sdcp_sm.threshold.var.record import SystemRecord, cautions


def _header(record: SystemRecord) -> Table:
    fit, problem, sample = record.estimate, record.problem, record.sample
    left = {"Equations": str(problem.n_series), "State": sample.state_name}
    left |= {"Order": str(problem.order), "Regimes": str(problem.spec.n_regimes)}
    left["Covariance"] = record.cov_type
    if sample.time_name is not None:
        left["Time"] = sample.time_name
    pooled = record.residuals @ record.residuals.T / sample.nobs
    right = {
        "Observations": str(sample.nobs),
        "SSR": total(fit.ssr),
        "Log determinant": f"{np.linalg.slogdet(pooled)[1]:.4f}",
        **likelihood_facts(record),
    }
    return facts("Threshold Vector Autoregression", left, right)


def _equation_cells(record: SystemRecord, i: int) -> list[str]:
    """Return each coefficient of equation `i`, with its standard error in brackets."""
    params = record.params.reshape(record.coefficients.shape)[i]
    bse = record.bse.reshape(record.coefficients.shape)[i]
    # Three digits of each coefficient, and two of its error.
    shown = Notation.of(params, 10 * np.fmax(np.abs(params), bse), 10 * bse)
    return [
        "" if np.isnan(value) else f"{shown(value)} ({shown(error)})"
        for value, error in zip(params, bse, strict=True)
    ]


def _side_by_side(record: SystemRecord) -> Iterator[Table]:
    """Yield a table for each regime, with a column for each equation."""
    columns = [_equation_cells(record, i) for i in range(len(record.series))]
    rows = list(zip(record.term_names, *columns, strict=True))
    headers = ["coef (std err)", *map(str, record.series)]
    for j, title in regime_titles(record).items():
        own = [rows[p] for p in np.flatnonzero(record.term_regimes == j)]
        yield Table(title, own, "l" + "r" * len(columns), headers)


def _errors(record: SystemRecord) -> Table:
    """Return the standard deviations and the correlations of the errors, regime by regime."""
    names = [str(name) for name in record.series]
    sds = np.sqrt(np.einsum("jii->ji", record.covariances))
    shown = Notation.of(sds.ravel())
    rows = []
    for j, sd in enumerate(sds):
        with np.errstate(all="ignore"):
            correlations = record.covariances[j] / sd / sd[:, None]
        for i, name in enumerate(names):
            cells = [f"{r:z.3f}" if np.isfinite(r) else "" for r in correlations[i]]
            rows.append([str(j), name, shown(sd[i]), *cells])
    title = "Errors: standard deviations and correlations"
    return Table(title, rows, "llr" + "r" * len(names), ["regime", "", "std dev", *names])


def _notes(record: SystemRecord, stability: Stability, intervals: list[Interval]) -> Iterator[Note]:
    """Yield the notes. What may change a conclusion comes first."""
    yield from cautions(record)
    instability = list(stability.cautions())
    yield from instability
    yield from residual_notes(record)
    yield from search_limits(record, intervals)
    yield from search_notes(record)
    if intervals:
        yield Note(
            "The thresholds minimise the log determinant of the residual covariance, and standard "
            "errors take them as known."
        )
    if len(record.series) > 1:
        yield Note("", "equations[name].summary() has an equation's p-values and intervals.")
    yield from state_notes(record)
    if not instability:
        yield Note(f"The largest root of each regime, in modulus: {stability.listed_roots}.")
    yield from time_notes(record.sample)
    yield from dropped_rows({"for missing values, after lagging": record.sample.dropped})


def system_summary(record: SystemRecord, stability: Stability, alpha: float) -> Report:
    """Build the tables and notes."""
    intervals = record.threshold_intervals(alpha)
    tables = [_header(record), *threshold_tables(record, intervals, alpha)]
    if len(record.series) == 1:
        tables += coefficient_tables(record, alpha, str(record.series[0]))
    else:
        tables += _side_by_side(record)
    return Report([*tables, _errors(record)], _notes(record, stability, intervals))


def system_column(record: SystemRecord, equations: Sequence[int]) -> TableColumn:
    """Describe some of the equations for a table of several fits."""
    fit = record.estimate
    statistics = {"df_resid": record.df_resid, "ll": fit.llf, **fit.criteria}
    if len(equations) == 1:
        statistics["r2"] = record.rsquared().iloc[equations[0]]
        statistics["adj_r2"] = record.adjusted_rsquared().iloc[equations[0]]
    return TableColumn(
        response=", ".join(str(record.series[i]) for i in equations),
        nobs=record.sample.nobs,
        covariance=record.cov_type,
        rows={"Thresholds": thresholds_cell(record)},
        statistics=statistics,
        regimes=record.term_regimes.tolist() * len(equations),
    )
