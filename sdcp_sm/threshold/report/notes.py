"""The notes under the summary of a threshold fit."""

from collections.abc import Iterator

import numpy as np

from sdcp_sm.threshold.inference.error_model import Clustered
from sdcp_sm.threshold.inference.intervals import Interval
from sdcp_sm.threshold.record import ThresholdRecord, omission


def _errors(record: ThresholdRecord) -> Iterator[str]:
    fit, errors = record.estimate, record.errors
    if fit.smooth.any():
        speeds, places = fit.transition.speeds.size, fit.design.spec.estimated
        what = " and ".join(["thresholds"] * bool(places) + ["speeds"] * bool(speeds))
        yield f"Standard errors allow for the estimation of the {what}."
    elif record.thresholds.size:
        yield "Standard errors take the thresholds as known."
    if isinstance(errors, Clustered):
        few = " So few clusters make errors and tests unreliable."
        few *= errors.clusters.few
        yield (
            f"Errors are clustered by {record.sample.groups_name}, and ratios follow Student's t "
            f"with {record.df_inference:.0f} degrees of freedom.{few}"
        )
    elif record.sample.groups is not None:
        yield f"The errors are not clustered by {record.sample.groups_name}."


def _limits(record: ThresholdRecord, intervals: list[Interval]) -> Iterator[str]:
    spec, design = record.design.spec, record.design
    listed = isinstance(spec.grid, np.ndarray)
    limit, mend = ("`trim` or `grid`", "Widen the search") if listed else ("`trim`", "Lower `trim`")
    for j, found in enumerate(intervals):
        if record.profiles[j].at_boundary:
            yield (
                f"Threshold {j + 1} is at the limit that {limit} sets, so the best fit may lie "
                f"beyond it, and its interval is cut short. {mend}."
            )
        elif found.truncated:
            yield (
                f"The interval of threshold {j + 1} ends at the limit that {limit} sets, and may "
                f"reach further. {mend}."
            )
    if isinstance(spec.grid, np.ndarray):
        cuts = design.at(spec.grid).cuts
        if count := int((np.minimum(cuts, design.data.nobs - cuts) < design.min_regime_size).sum()):
            yield (
                f"{count} of the {cuts.size} values of `grid` leave a regime under "
                f"{design.min_regime_size} rows, and were not tried (`trim`)."
            )


def _speeds(record: ThresholdRecord, speeds: list[Interval]) -> Iterator[str]:
    fit = record.estimate
    for j, found in enumerate(speeds):
        if fit.abrupt[j]:
            yield (
                f"Transition {j + 1} is in effect a jump: its weight is between 0.1 and 0.9 at "
                f"{fit.rows_in_transition[j]} of the rows. Its speed is not identified, and "
                'standard errors take it as known. Prefer shape="jump".'
            )
        elif found.upper == np.inf:
            yield f"Speed {j + 1} has no upper bound: the data do not rule out an abrupt switch."
        if found.lower == 0:
            yield (
                f"Speed {j + 1} has no lower bound: the data do not rule out coefficients that "
                "drift evenly with the state, and the regimes' own are then poorly determined."
            )


def _lagged_state(record: ThresholdRecord) -> Iterator[str]:
    problem = record.problem
    if problem.delay and problem.variables.state is not None:
        rows = f"{problem.delay} row{'s' * (problem.delay > 1)}"
        yield (
            f"The state is lagged: each row's regime is set by {problem.variables.state.name} "
            f"{rows} earlier. For the same row's value, as in a cross-section, pass delay=0."
        )


def notes(record: ThresholdRecord, intervals: list[Interval], speeds: list[Interval]) -> list[str]:
    """Return the notes of a summary, given the intervals of the thresholds and of the speeds."""
    spec, out = record.design.spec, list(_errors(record))
    if spec.estimated:
        test = "test_regimes" if record.problem.delay is None else "hansen_test or test_regimes"
        out.append(
            "Threshold intervals invert Hansen's likelihood ratio"
            f"{', scaled for the errors as `cov_type` has them' * record.robust}. Least squares "
            f"finds a threshold in any series; {test} tells whether there is one."
        )
        out += _limits(record, intervals)
    elif record.thresholds.size:
        out.append("The thresholds were given, not estimated.")
    if spec.shape == "kink" and record.thresholds.size and not spec.entity_effects:
        out.append("The constant is the mean at the first kink, with the other regressors at zero.")
    out += [
        *_speeds(record, speeds),
        *_lagged_state(record),
        *filter(None, [omission(record.estimate)]),
    ]
    if dropped := record.sample.dropped:
        after = "" if record.problem.delay is None else ", after lagging"
        out.append(f"Rows dropped for missing values{after}: {dropped}.")
    return out
