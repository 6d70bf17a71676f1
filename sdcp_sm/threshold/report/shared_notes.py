"""The notes that the summaries of several threshold models share."""

from collections.abc import Iterator

import numpy as np

from sdcp_sm.report.notes import Note
from sdcp_sm.threshold.base_record import LeastSquaresRecord
from sdcp_sm.threshold.checks import clear_autocorrelation, serial_errors
from sdcp_sm.threshold.design.state_filter import filter_text
from sdcp_sm.threshold.inference.error_model import Independent
from sdcp_sm.threshold.inference.intervals import Interval


def search_limits(record: LeastSquaresRecord, intervals: list[Interval]) -> Iterator[Note]:
    """Say where the search stopped short of what the data may prefer."""
    design = record.design
    grid = design.spec.grid
    least = design.min_regime_size
    limit = f"the least size of a regime, {least} rows"
    advice = "Lower `trim`."
    if isinstance(grid, np.ndarray):
        limit = "the limit that the trimming or the grid sets"
        advice = "Widen the search, by `trim` or `grid`."
    elif least > np.ceil(design.spec.trim * design.data.nobs):
        advice = "Its coefficients need so many, which is more than `trim` asks."
    for j, found in enumerate(intervals):
        if np.isnan(record.reported_thresholds[j]):
            continue
        if record.profiles[j].at_boundary:
            yield Note(
                f"Threshold {j + 1} is at {limit}, so the best fit may lie beyond it, and its "
                "interval is cut short.",
                advice,
            )
        elif found.truncated:
            fact = f"The interval of threshold {j + 1} ends at {limit}, and may reach further."
            yield Note(fact, advice)
    if intervals and isinstance(grid, np.ndarray):
        cuts = design.at(grid).cuts
        count = int((np.minimum(cuts, design.data.nobs - cuts) < least).sum())
        if count:
            yield Note(
                f"{count} of the {cuts.size} values of the grid leave a regime under {least} rows, "
                "and were not tried.",
                "A lower `trim` admits more of `grid`.",
            )


def residual_notes(record: LeastSquaresRecord) -> Iterator[Note]:
    """Say if the residuals are clearly autocorrelated, unless a caution has said so."""
    if any(serial_errors(record)):
        return
    # Fixed effects tie the lags to one another, so that only one can be tested cleanly.
    lags = record.diagnostic_lags if record.design.effects is None else 1
    found = clear_autocorrelation(record, lags) or clear_autocorrelation(record, 1)
    if found is None:
        return
    advice = "See test_serial_correlation()."
    if record.response_lags:
        yield Note(f"{found[1]}, so the lags leave some dynamics out.", f"Add lags. {advice}")
    elif isinstance(record.errors, Independent):
        fact = f"{found[1]}, which the standard errors do not allow for."
        yield Note(fact, f'If the rows are a series, pass cov_type="HAC". {advice}')
    else:
        yield Note(f"{found[1]}.", advice)


def search_notes(record: LeastSquaresRecord) -> Iterator[Note]:
    """Say how the thresholds were found, and what that does not show."""
    if record.design.spec.estimated:
        scaled = ", scaled for the covariance of the errors" if record.robust else ""
        yield Note(
            f"Threshold intervals invert Hansen's likelihood ratio{scaled}.",
            "Least squares finds a threshold in any data; test_regimes tells whether there is one.",
        )
    elif record.thresholds.size:
        yield Note("The thresholds were given, not estimated.")


def state_notes(record: LeastSquaresRecord) -> Iterator[Note]:
    """Say what the state of a lagged model is, and whether a shock moves it."""
    rule = record.rule
    inputs = rule.inputs
    if not (record.is_autoregression and record.thresholds.size):
        return
    if rule.window > 1:
        yield Note(f"The state is the mean of {rule.window} values of {inputs.source_name}.")
    if inputs.variables.state is None or not record.sample.lagged:
        return
    if inputs.filter is None or rule.feedback is None:
        fact = (
            "The state is taken to be outside the system, so no shock moves it. In impulse "
            "responses it follows its observed path, and a forecast needs its future values."
        )
    else:
        formula = filter_text(*inputs.filter, [column.name for column in inputs.series])
        fact = (
            f"The state's variable equals {formula}, so forecasts and impulse responses compute "
            "it from the simulated series."
        )
    yield Note(fact, "Passing `state=` sets another path.")
