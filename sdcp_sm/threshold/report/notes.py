"""The notes under the summary of one equation. What may change a conclusion comes first."""

from collections.abc import Iterator

import numpy as np

from sdcp_sm.report.notes import Note, dropped_rows, time_notes
from sdcp_sm.report.tables import probability
from sdcp_sm.threshold.cautions import EXACT_FIT, cautions
from sdcp_sm.threshold.design.constants import LEVEL_SHIFT_ALPHA
from sdcp_sm.threshold.inference.error_model import (
    FEW_PERIODS,
    AlongTime,
    DriscollKraay,
    clusterings,
    state_is_time,
)
from sdcp_sm.threshold.inference.intervals import Interval
from sdcp_sm.threshold.inference.misspecification import level_shift_pvalue
from sdcp_sm.threshold.prediction.process import SeriesProcess
from sdcp_sm.threshold.prediction.stability import Stability
from sdcp_sm.threshold.record import ThresholdRecord
from sdcp_sm.threshold.report.shared_notes import (
    residual_notes,
    search_limits,
    search_notes,
    state_notes,
)


def _doubts(record: ThresholdRecord) -> Iterator[Note]:
    """Say what makes the estimates or their errors unreliable, short of a warning."""
    errors = record.errors
    if record.exact:
        yield EXACT_FIT
    if record.is_autoregression:
        yield from Stability(SeriesProcess(record)).cautions()
    pvalue = level_shift_pvalue(record.estimate, errors, record.df_inference)
    if pvalue < LEVEL_SHIFT_ALPHA:
        yield Note(
            f"Warning: the data call for a shift of level with the state (p-value "
            f"{probability(pvalue)}). This model has none, which can bend its slopes and move its "
            "threshold.",
            "Pass regime_intercept=True.",
        )
    if any(each.few for each in clusterings(errors)):
        yield Note("So few clusters make errors and tests unreliable.")
    if isinstance(errors, DriscollKraay) and errors.by_period.few:
        yield Note(FEW_PERIODS.format(errors.by_period.size))


def _speeds(record: ThresholdRecord, speeds: list[Interval]) -> Iterator[Note]:
    fit = record.estimate
    for j, found in enumerate(speeds):
        if fit.abrupt[j]:
            yield Note(
                f"Transition {j + 1} is in effect a jump: its weight is between 0.1 and 0.9 at "
                f"{fit.rows_in_transition[j]} of the rows. Its speed is not identified, and "
                "standard errors take it as known.",
                'Prefer shape="jump".',
            )
        elif found.upper == np.inf:
            yield Note(
                f"Speed {j + 1} has no upper bound: the data do not rule out an abrupt switch."
            )
        if found.lower == 0:
            yield Note(
                f"Speed {j + 1} has no lower bound: the data do not rule out coefficients that "
                "drift evenly with the state, and the regimes' own are then poorly determined."
            )


def _errors(record: ThresholdRecord) -> Iterator[Note]:
    fit = record.estimate
    if fit.smooth.any():
        estimated = {"thresholds": fit.design.spec.estimated, "speeds": fit.transition.speeds.size}
        what = " and ".join(name for name, count in estimated.items() if count)
        yield Note(f"Standard errors allow for the estimation of the {what}.")
    elif fit.design.spec.estimated:
        yield Note("Standard errors take the thresholds as known.")
    df = record.df_params[~record.undetermined]
    law = f"Student's t with {round(record.df_inference, 1):g} degrees of freedom"
    if record.small_sample and df.size:
        law = (
            f"Student's t with Satterthwaite's degrees of freedom, {df.min():.1f} to {df.max():.1f}"
        )
    if clusterings(record.errors):
        yield Note(
            f"Errors are clustered by {record.sample.clustered_by}, and ratios follow {law}."
        )
        return
    if isinstance(record.errors, DriscollKraay):
        yield Note(f"Errors allow for shocks common to a period, and ratios follow {law}.")
        return
    if isinstance(record.errors, AlongTime):
        yield Note(
            "Errors allow for serial correlation: by Newey and West's kernel for the coefficients, "
            "and by an autoregression for the thresholds."
        )
    if record.small_sample:
        yield Note(f"Ratios follow {law}.")
    if record.sample.groups is not None:
        yield Note(f"The errors are not clustered by {record.sample.clustered_by}.")


def _levels(record: ThresholdRecord) -> Iterator[Note]:
    spec = record.design.spec
    if spec.shape == "kink" and record.thresholds.size and not spec.fixed_effects:
        yield Note("The constant is the mean at the first kink, with the other regressors at zero.")
    if spec.flat:
        word = "regimes" if len(spec.flat) > 1 else "regime"
        regimes = ", ".join(map(str, spec.flat))
        yield Note(f"The slope of {record.sample.state_name} is held at zero in {word} {regimes}.")
    if 0 in spec.relative and record.thresholds.size:
        fact = "Each const is a shift of level from regime 0."
        if not spec.regime_intercept:
            fact += " It comes with the switching category, so that no level is special."
        yield Note(fact)


def _dates(record: ThresholdRecord) -> Iterator[Note]:
    sample = record.sample
    if sample.state_dates is None:
        return
    shape = record.design.spec.shape
    if record.thresholds.size and shape != "logistic":
        yield Note(
            "A threshold is the last date of its regime.",
            "That is as in strucchange; ChangePointModel gives the first date of the next.",
        )
    if shape != "jump":
        what = "slopes of the state" if shape == "kink" else "speeds"
        yield Note(f"The {what} are per {sample.state_dates.unit.removesuffix('s')}.")
    if sample.entity is not None and not isinstance(record.errors, DriscollKraay):
        yield Note(
            "The errors do not allow for shocks common to a date, which can pass for a break.",
            'cov_type="driscoll-kraay" does.',
        )


def _lagged_state(record: ThresholdRecord) -> Iterator[Note]:
    problem = record.problem
    if problem.delay and problem.variables.state is not None:
        rows = "1 row" if problem.delay == 1 else f"{problem.delay} rows"
        yield Note(
            f"The state is lagged: each row's regime is set by {problem.variables.state.name} "
            f"{rows} earlier.",
            "For the same row's value, as in a cross-section, pass delay=0.",
        )


def _rows(record: ThresholdRecord) -> Iterator[Note]:
    sample = record.sample
    dates_are_time = sample.state_dates is not None and (state_is_time(sample) or not sample.dated)
    if record.uses_time and not dates_are_time:
        yield from time_notes(sample)
    if sample.weights is not None:
        yield Note("The SSR is weighted, with the weights scaled to a mean of one.")
    after = "" if record.problem.delay is None else ", after lagging"
    alone = "entity" if not record.problem.spec.absorb else "fixed effect (singletons)"
    counts = {
        f"for missing values{after}": sample.dropped,
        "for a weight of zero": sample.weightless,
        f"as the only row of their {alone}": record.problem.n_singletons,
    }
    yield from dropped_rows(counts)


def notes(record: ThresholdRecord, intervals: list[Interval], speeds: list[Interval]) -> list[Note]:
    """Return the notes of a summary, given the intervals of the thresholds and of the speeds."""
    return [
        *cautions(record),
        *_doubts(record),
        *residual_notes(record),
        *search_limits(record, intervals),
        *_speeds(record, speeds),
        *_dates(record),
        *search_notes(record),
        *_errors(record),
        *_levels(record),
        *_lagged_state(record),
        *state_notes(record),
        *_rows(record),
    ]
