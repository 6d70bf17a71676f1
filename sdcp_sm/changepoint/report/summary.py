"""The summary of a change-point fit."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from sdcp_sm.changepoint import comparison
from sdcp_sm.changepoint.record import ChangePointRecord
from sdcp_sm.changepoint.report import notes
from sdcp_sm.changepoint.report.estimates import known_cutoff
from sdcp_sm.changepoint.report.notes import state_figures
from sdcp_sm.changepoint.settings import METHODS
from sdcp_sm.numerics.arrays import Bools, Floats
from sdcp_sm.report.notation import Notation
from sdcp_sm.report.notes import Note
from sdcp_sm.report.regimes import regime_names
from sdcp_sm.report.tables import (
    Report,
    Table,
    coefficients,
    facts,
    figure,
    probability,
    ratio,
    tails,
)
from sdcp_sm.shared.units import weighted_median


def _header(record: ChangePointRecord) -> Table:
    settings, scan, sample = record.settings, record.scan, record.sample
    draws = f", {settings.reps} draws" if record.decision.null.simulated else ""
    left = {
        "Response": sample.response_name,
        "State": sample.state_name,
        "Method": settings.method,
        "Kernel": settings.kernel.name,
        "Variance": settings.variance.name,
        "Null law": settings.bootstrap.name + draws,
        **record.errors.header,
    }
    chosen = f" ({settings.selector})" if settings.selector else ""
    unit = f" {sample.state_dates.unit}" if sample.state_dates else ""
    right = {
        "Observations": str(sample.nobs),
        "Largest |z|": ratio(record.statistic),
        f"Critical value ({100 * settings.alpha:g}%)": ratio(record.critical_value),
        "P-value": probability(record.pvalue),
        "Change points": str(record.change_points.size),
        "Grid points tested": f"{scan.testable.sum()} of {scan.grid.size}",
        "Bandwidth": figure(record.bandwidth) + unit + chosen,
        "Interval": "[{}, {}]".format(*state_figures(record, record.interval)),
    }
    if sample.entity_labels is not None:
        left["Entities"] = str(len(sample.entity_labels))
    if record.weights is not None:
        left["Weights"] = record.weights_name
    if sample.absorbed:
        left["Absorbed"] = ", ".join(f"{s.name} ({len(s.levels)})" for s in sample.absorbed)
    if terms := record.mean_fit.season.terms:
        left["Season"] = ", ".join(term.name for term in terms)
    if scale := notes.state_scale(record):
        right["State's scale"] = scale
    if record.variance_bandwidth:
        right["Variance bandwidth"] = figure(record.variance_bandwidth) + unit
    if settings.curvature is not None:
        left["Curvature"] = f"at most {settings.curvature:g}"
        largest = record.breakdown_curvature
        right["Largest curvature"] = "none" if largest is None else figure(largest)
    if known_cutoff(record) is not None:
        right["Cutoff"] = state_figures(record, record.scan.grid)[0]
        del right["Interval"]
    target = f": {settings.target.capitalize()}" * (settings.target != "mean")
    return facts(f"State-Domain Change Point Test{target}", left, right)


def _jumps(record: ChangePointRecord, title: str, frame: pd.DataFrame, alpha: float) -> Table:
    """Return a table of jumps or, for the volatility, of ratios of standard deviations."""
    if not record.is_volatility:
        return coefficients(f"{title}, Right Minus Left", frame, alpha)
    headers = ["", "sd ratio", "log ratio", "std err", "z", "P>|z|", *tails(alpha)]
    sizes = np.exp(frame[["params", "lower", "upper"]].to_numpy().clip(max=700))
    size, z = Notation.of(sizes, sizes[:, 0]), Notation.of_ratios(frame["tvalues"])
    log = Notation.of(frame["params"], 1.0, 10 * frame["bse"])
    rows = [
        [name, size(sd), log(coef), log(bse), z(t), probability(p), size(lower), size(upper)]
        for (name, coef, bse, t, p, *_), (sd, lower, upper) in zip(
            frame.itertuples(), sizes, strict=True
        )
    ]
    return Table(
        f"{title}, as the Ratio of Standard Deviations, Right over Left", rows, "lrrrrrrr", headers
    )


def _distances(record: ChangePointRecord, values: Floats) -> list[str]:
    """Format a column of distances along the state, with their unit if it holds dates."""
    dates = record.sample.state_dates
    shown = Notation.of(values, None if dates else 2 * record.state_scale, 10 * values)
    return [shown(value) + (f" {dates.unit}" if dates else "") for value in values]


def _places(record: ChangePointRecord, alpha: float) -> list[list[str]]:
    """Format each change point with its bounds."""
    places = np.column_stack([record.change_points, record.change_point_conf_int(alpha)])
    if record.sample.state_dates is not None:
        return [state_figures(record, row) for row in places]
    shown = Notation.of_intervals(places, 2 * record.state_scale)
    return [list(map(shown, row)) for row in places]


def _change_points(record: ChangePointRecord, alpha: float) -> list[Table]:
    if not record.change_points.size:
        state, frame = record.strongest_candidate(alpha)
        at = [f"at {state_figures(record, [state])[0]}"]
        title = "Strongest Candidate" if known_cutoff(record) is None else "Jump at the Cutoff"
        return [_jumps(record, title, frame.set_axis(at), alpha)]
    found, places = record.found, _places(record, alpha)
    widths = _distances(record, record.widths(alpha))
    windows = _distances(record, np.where(found.length, np.nan, np.diff(found.window)[:, 0] / 2))
    rows = [
        [
            f"change point {j + 1}",
            *places[j],
            widths[j],
            f"{length} states" if length else windows[j],
        ]
        for j, length in enumerate(found.length)
    ]
    headers = ["", record.sample.state_name, *tails(alpha), "max width", "window"]
    return [
        Table("Change Points", rows, "lrrrrr", headers),
        _jumps(record, "Jumps", record.jump_table(alpha), alpha),
    ]


def _moments(record: ChangePointRecord, inside: Bools) -> tuple[float, float]:
    """Return the centre of a regime's responses and the spread of its residuals, as targeted."""
    sample, residuals = record.sample, record.mean_fit.residuals[inside]
    if not inside.any():
        return np.nan, np.nan
    response = sample.response[inside]
    weights = np.ones(response.size) if sample.weights is None else sample.weights[inside]
    if record.settings.target == "median":
        return weighted_median(response, weights), weighted_median(np.abs(residuals), weights)
    shares = weights / weights.sum()
    return response @ shares, (residuals**2 @ shares) ** 0.5


def _regimes(record: ChangePointRecord) -> Table:
    sample, fit, rows, moments = record.sample, record.mean_fit, [], []
    names = regime_names(sample.state_name, state_figures(record, record.change_points))
    for j, name in enumerate(names):
        inside = fit.regimes == j
        moments.append(_moments(record, inside))
        rows.append([str(j), name, str(inside.sum()), f"{inside.mean():.1%}"])
    shown = Notation.of(moments, 2 * record.response_scale, [sd for _, sd in moments])
    rows = [[*row, *map(shown, pair)] for row, pair in zip(rows, moments, strict=True)]
    centre, spread = ("median", "MAD") if record.settings.target == "median" else ("mean", "sd")
    headers = ["", "", "nobs", "share", f"{centre} response", f"residual {spread}"]
    return Table("Regimes", rows, "llrrrr", headers)


def _controls(record: ChangePointRecord, alpha: float) -> list[Table]:
    frame, statistic = record.control_table(alpha), "z" if record.errors.cov_type == "HC" else "t"
    return [coefficients("Linear Controls", frame, alpha, statistic)] if len(frame) else []


def _tsay_doubt(record: ChangePointRecord) -> str:
    """Say which of its assumptions Tsay's test does not meet in this sample."""
    if record.errors.cov_type != "HC":
        kind = "clustered" if record.errors.cov_type == "cluster" else "serially correlated"
        return f"it takes the errors as independent, and they are {kind}"
    return "" if record.sample.weights is None else "it takes the weights as exact precisions"


def _beside_linearity(record: ChangePointRecord) -> tuple[Table, list[Note]]:
    """Return the tests of continuity and linearity, and what they say together.

    The reading rests on the robust test, since Tsay's F takes a changing variance for nonlinearity.
    Tsay's is of the mean, so the median has the robust test alone, on its pseudo-observations.
    """
    ours = [METHODS[record.settings.method].title, "continuity", f"|z| = {ratio(record.statistic)}"]
    rows, sentences = [[*ours, probability(record.pvalue)]], []
    tests: dict[str, Callable[[], Any]] = {
        "Tsay": lambda: comparison.tsay(record, None),
        "Robust F": lambda: comparison.linearity(
            record.with_clusters(), record.errors.cov_type == "HAC"
        ),
    }
    if record.settings.target != "mean":
        del tests["Tsay"]
    for name, run in tests.items():
        try:
            test = run()
        except ValueError as error:
            subject = "Tsay's test" if name == "Tsay" else "The robust test of linearity"
            sentences.append(Note(f"{subject} cannot be run.", str(error)))
            continue
        statistic = f"F({test.df_num}, {test.df_denom:.0f}) = {ratio(test.statistic)}"
        rows.append([name, "linearity", statistic, probability(test.pvalue)])
        if name == "Tsay" and (doubt := _tsay_doubt(record)):
            rows[-1][0] = "Tsay (unreliable)"
            fact = f"Tsay's p-value cannot be trusted here: {doubt}. Read the robust F."
            sentences.append(Note(fact))
        if name != "Tsay":
            nonlinear = bool(test.pvalue <= record.settings.alpha)
            sentences.append(notes.PAIR[nonlinear, record.change_points.size > 0])
    headers = ["test", "null", "statistic", "p-value"]
    return Table("Jump or Nonlinearity", rows, "llrr", headers), sentences


def change_point_summary(record: ChangePointRecord, alpha: float) -> Report:
    """Build the tables and notes."""
    tables = [_header(record), *_change_points(record, alpha), _regimes(record)]
    tables += _controls(record, alpha)
    text = [notes.finding(record), *notes.cautions(record)]
    # The tests of linearity would not allow for the estimation of fixed effects.
    if not (record.is_volatility or record.sample.absorbed):
        pair, sentences = _beside_linearity(record)
        tables.append(pair)
        text += sentences
    return Report(tables, [*text, *notes.descriptions(record)])
