"""The summary of a threshold VAR."""

from collections.abc import Iterator, Sequence

import numpy as np

from sdcp_sm.report.columns import TableColumn, listed
from sdcp_sm.report.escape import Inequality
from sdcp_sm.report.notation import Notation, figure, total
from sdcp_sm.report.prose import names_in
from sdcp_sm.report.regimes import regime_names
from sdcp_sm.report.tables import Report, Table, coefficients, facts, tails
from sdcp_sm.threshold.inference.intervals import Interval
from sdcp_sm.threshold.var.feedback import filter_text
from sdcp_sm.threshold.var.process import SystemProcess
from sdcp_sm.threshold.var.record import SystemRecord, cautions


def threshold_figures(record: SystemRecord) -> list[str]:
    """Format the thresholds, to the digits of the state's spread."""
    return [figure(value, record.state_scale) for value in record.thresholds]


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
        "Log likelihood": f"{fit.llf:.2f}",
        "AIC": f"{fit.criteria['aic']:.2f}",
        "BIC": f"{fit.criteria['bic']:.2f}",
    }
    return facts("Threshold Vector Autoregression", left, right)


def _thresholds(record: SystemRecord, intervals: list[Interval], alpha: float) -> Table:
    numbers = np.column_stack([record.thresholds, [(it.lower, it.upper) for it in intervals]])
    shown = Notation.of_intervals(numbers, [record.state_scale] * len(numbers))
    rows = [[f"threshold {j + 1}", *map(shown, row)] for j, row in enumerate(numbers)]
    return Table("Thresholds", rows, "lrrr", ["", "estimate", *tails(alpha)])


def _title(before: str, name: str, after: str) -> str:
    pieces = list(name.pieces) if isinstance(name, Inequality) else [name]
    pieces[0] = before + pieces[0]
    pieces[-1] += after
    return Inequality.of(*pieces)


def _regime(record: SystemRecord, j: int, name: str, alpha: float) -> Iterator[Table]:
    """Yield a regime's equations, then the standard deviations and correlations of its errors."""
    design, table, names = record.design, record.table(alpha), list(map(str, record.labels))
    count = np.diff(record.estimate.regime_bounds)[j]
    for i, series in enumerate(names):
        own = table.iloc[i * design.terms.size :][: design.terms.size].set_axis(design.names)
        title = _title(f"Equation {series}, regime {j}: ", name, f" ({count} observations)")
        yield coefficients(title, own[design.terms.regimes == j], alpha, among=own)
    sd = np.sqrt(np.diag(record.covariances[j]))
    shown = Notation.of(sd)
    with np.errstate(all="ignore"):
        correlations = record.covariances[j] / sd / sd[:, None]
    cells = [
        [series, shown(sd[i]), *(f"{r:z.3f}" if np.isfinite(r) else "" for r in correlations[i])]
        for i, series in enumerate(names)
    ]
    title = f"Errors in regime {j}: standard deviations and correlations"
    yield Table(title, cells, "lr" + "r" * len(names), ["", "std dev", *names])


def _state(record: SystemRecord) -> Iterator[str]:
    problem, inputs = record.problem, record.problem.inputs
    if problem.window > 1:
        yield f"The state is the mean of {problem.window} values of {inputs.source_name}."
    if inputs.variables.state is None:
        return
    if inputs.filter is None:
        yield (
            "The state is taken to be outside the system, so no shock moves it. In impulse "
            "responses it follows its observed path, and a forecast needs its future values; "
            "`state=` sets another path."
        )
    else:
        formula = filter_text(*inputs.filter, [column.name for column in inputs.series])
        yield (
            f"The variable passed as `state` equals {formula}, so forecasts and impulse responses "
            "compute it from the simulated series; `state=` sets another path."
        )


def _notes(process: SystemProcess, intervals: list[Interval]) -> Iterator[str]:
    record, design = process.record, process.record.design
    if intervals:
        yield (
            "The thresholds minimise the log determinant of the residual covariance, and standard "
            "errors take them as known. Their intervals invert Hansen's likelihood ratio"
            f"{', scaled for heteroskedasticity' * record.robust}. A search finds a threshold in "
            "any system; test_regimes tells whether there is one."
        )
        if design.min_regime_size > np.ceil(design.spec.trim * design.data.nobs):
            yield (
                f"A regime needs {design.min_regime_size} rows for its coefficients and its "
                "covariance, which is more than `trim` asks."
            )
    elif record.thresholds.size:
        yield "The thresholds were given, not estimated."
    for j, found in enumerate(intervals):
        if found.truncated or record.profiles[j].at_boundary:
            which = "Threshold" if record.profiles[j].at_boundary else "The interval of threshold"
            yield (
                f"{which} {j + 1} reaches the least size of a regime, {design.min_regime_size} "
                "rows, and may lie beyond it. Lower `trim` or `order`."
            )
    if record.thresholds.size:
        yield from _state(record)
    roots = ", ".join(f"{root:.3f}" for root in record.roots)
    yield process.instability() or f"The largest root of each regime, in modulus: {roots}."
    yield from cautions(record)
    yield str(record.sample.time_note)
    if record.sample.dropped:
        yield f"Rows dropped for missing values, after lagging: {record.sample.dropped}."


def system_summary(process: SystemProcess, alpha: float) -> Report:
    """Build the tables and notes."""
    record = process.record
    places = range(record.design.spec.estimated)
    intervals = [record.threshold_interval(j, alpha, record.robust) for j in places]
    tables = [_header(record), *([_thresholds(record, intervals, alpha)] if intervals else [])]
    names = regime_names(record.sample.state_name, threshold_figures(record), closed_above=True)
    for j, name in enumerate(names):
        tables += _regime(record, j, name, alpha)
    own = [*names_in(record.sample), *record.design.labels, *map(str, record.labels)]
    return Report(tables, list(_notes(process, intervals)), [*own, process.source.name])


def system_column(record: SystemRecord, equations: Sequence[int]) -> TableColumn:
    """Describe some of the equations for a table of several fits."""
    fit, given = record.estimate, record.design.spec.thresholds is not None
    statistics = {"df_resid": record.df_resid, "ll": fit.llf, **fit.criteria}
    if len(equations) == 1:
        statistics |= dict(zip(("r2", "adj_r2"), record.rsquared[:, equations[0]], strict=True))
    return TableColumn(
        response=", ".join(str(record.labels[i]) for i in equations),
        nobs=record.sample.nobs,
        covariance=record.cov_type,
        rows={"Thresholds": listed(threshold_figures(record)) + " (given)" * given},
        statistics=statistics,
        regimes=record.design.terms.regimes.tolist() * len(equations),
    )
