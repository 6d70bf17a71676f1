"""The tables that the summaries of all threshold models share."""

from collections.abc import Sequence

import numpy as np

from sdcp_sm.report.columns import listed
from sdcp_sm.report.notation import Notation, figure
from sdcp_sm.report.regimes import regime_names, regime_title
from sdcp_sm.report.tables import Table, coefficients, tails
from sdcp_sm.threshold.base_record import LeastSquaresRecord, RegimeRecord
from sdcp_sm.threshold.design.transitions import COMMON
from sdcp_sm.threshold.inference.intervals import Interval


def likelihood_facts(record: LeastSquaresRecord) -> dict[str, str]:
    """Return the likelihood and the criteria, for a header."""
    fit = record.estimate
    return {
        "Log likelihood": f"{fit.llf:.2f}",
        "AIC": f"{fit.criteria['aic']:.2f}",
        "BIC": f"{fit.criteria['bic']:.2f}",
    }


def _date_bounds(record: RegimeRecord, lower: float, upper: float) -> list[str]:
    """Format the ends of an interval of dates. Periods and whole days are rounded outwards."""
    dates = record.sample.state_dates
    assert dates is not None
    upper = dates.to_numbers(record.as_states(np.array([upper]), "up"), "state")[0]
    return record.state_figures([lower, upper])


def threshold_tables(
    record: RegimeRecord,
    intervals: list[Interval],
    alpha: float,
    speeds: Sequence[Sequence[float]] = (),
) -> list[Table]:
    """Return the table of the estimated thresholds and speeds, if there are any.

    Each of the `speeds` is an estimate, its standard error and its two bounds.
    """
    names = [f"threshold {j + 1}" for j in range(len(intervals))]
    names += [f"speed {j + 1}" for j in range(len(speeds))]
    if not names:
        return []
    places = zip(record.reported_thresholds, record.threshold_bse, intervals, strict=False)
    numbers = np.array([*((at, error, it.lower, it.upper) for at, error, it in places), *speeds])
    scales = [record.state_scale] * len(intervals) + [speed[0] for speed in speeds]
    shown = Notation.of_intervals(numbers, scales)
    rows = [[name, *map(shown, row)] for name, row in zip(names, numbers, strict=True)]
    dates = record.sample.state_dates
    if dates is not None:
        for row, (at, error, *bounds) in zip(rows, numbers[: len(intervals)], strict=False):
            spread = "" if np.isnan(error) else f"{figure(error)} {dates.unit}"
            row[1:] = *record.state_figures([at]), spread, *_date_bounds(record, *bounds)
    rows.insert(0, ["", "estimate", "std err", *tails(alpha)])
    if np.isnan(numbers[:, 1]).all():
        rows = [row[:2] + row[3:] for row in rows]
    return [Table("Thresholds", rows[1:], "l" + "r" * (len(rows[0]) - 1), rows[0])]


def regime_titles(record: RegimeRecord, equation: str | None = None) -> dict[int, str]:
    """Return the title of each regime that has coefficients, and of the common ones."""
    cuts = record.state_figures(record.thresholds)
    names = regime_names(record.sample.state_name, cuts, closed_above=True)
    start = "Regime" if equation is None else f"Equation {equation}, regime"
    titles = {
        j: regime_title(f"{start} {j}: ", name, record.regime_sizes[j])
        for j, name in enumerate(names)
    }
    common = "Common" if equation is None else f"Equation {equation}, common"
    titles[COMMON] = f"{common} to all regimes"
    return {j: title for j, title in titles.items() if j in record.term_regimes}


def coefficient_tables(
    record: RegimeRecord, alpha: float, equation: str | None = None
) -> list[Table]:
    """Return a table for each regime of one equation."""
    frame = record.table(alpha).set_axis(record.term_names)
    return [
        coefficients(title, frame[record.term_regimes == j], alpha, record.ratio_name, frame)
        for j, title in regime_titles(record, equation).items()
    ]


def thresholds_cell(record: RegimeRecord) -> str:
    """Return the thresholds as one cell of a table of several fits."""
    cell = listed(record.state_figures(record.reported_thresholds))
    return cell if record.design.spec.thresholds is None else f"{cell} (given)"
