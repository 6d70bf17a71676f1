"""The notes under the summary of a threshold fit."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sdcp_sm.report.tables import probability
from sdcp_sm.threshold.cautions import EXACT_FIT, cautions
from sdcp_sm.threshold.design.constants import LEVEL_SHIFT_ALPHA
from sdcp_sm.threshold.inference.error_model import FEW_PERIODS, DriscollKraay, clusterings
from sdcp_sm.threshold.inference.intervals import Interval
from sdcp_sm.threshold.inference.misspecification import level_shift_pvalue
from sdcp_sm.threshold.record import ThresholdRecord


def _errors(record: ThresholdRecord) -> Iterator[str]:
    fit, errors = record.estimate, record.errors
    if fit.smooth.any():
        speeds, places = fit.transition.speeds.size, fit.design.spec.estimated
        what = " and ".join(["thresholds"] * bool(places) + ["speeds"] * bool(speeds))
        yield f"Standard errors allow for the estimation of the {what}."
    elif record.thresholds.size:
        yield "Standard errors take the thresholds as known."
    df = record.df_params[~record.undetermined]
    law = f"Student's t with {round(record.df_inference, 1):g} degrees of freedom"
    if record.small_sample and df.size:
        law = (
            f"Student's t with Satterthwaite's degrees of freedom, {df.min():.1f} to {df.max():.1f}"
        )
    if clusters := clusterings(errors):
        few = " So few clusters make errors and tests unreliable." * any(c.few for c in clusters)
        yield f"Errors are clustered by {record.sample.clustered_by}, and ratios follow {law}.{few}"
        return
    if isinstance(errors, DriscollKraay):
        periods = errors.by_period
        few = f" {FEW_PERIODS.format(periods.size)}" * periods.few
        yield f"Errors allow for shocks common to a period, and ratios follow {law}.{few}"
        return
    if record.small_sample:
        yield f"Ratios follow {law}."
    if record.sample.groups is not None:
        yield f"The errors are not clustered by {record.sample.clustered_by}."


def _rows(record: ThresholdRecord) -> Iterator[str]:
    sample = record.sample
    if record.uses_time:
        # The sample speaks of the rows' order only if it lags, and HAC errors use it too.
        yield str(replace(sample, lagged=True).time_note)
    if sample.weights is not None:
        yield "The SSR is weighted, with the weights scaled to a mean of one."
    after = "" if record.problem.delay is None else ", after lagging"
    alone = "entity" if not record.problem.spec.absorb else "fixed effect (singletons)"
    counts = {
        f"for missing values{after}": sample.dropped,
        "for a weight of zero": sample.weightless,
        f"as the only row of their {alone}": record.problem.n_singletons,
    }
    yield from (f"Rows dropped {why}: {count}." for why, count in counts.items() if count)


def _limits(record: ThresholdRecord, intervals: list[Interval]) -> Iterator[str]:
    spec, design = record.design.spec, record.design
    listed = isinstance(spec.grid, np.ndarray)
    limit, mend = ("`trim` or `grid`", "Widen the search") if listed else ("`trim`", "Lower `trim`")
    for j, found in enumerate(intervals):
        if record.unidentified.thresholds[j]:
            continue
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


def _levels(record: ThresholdRecord) -> Iterator[str]:
    spec = record.design.spec
    if spec.shape == "kink" and record.thresholds.size and not spec.fixed_effects:
        yield "The constant is the mean at the first kink, with the other regressors at zero."
    if spec.flat:
        regimes = f"regime{'s' * (len(spec.flat) > 1)} {', '.join(map(str, spec.flat))}"
        yield f"The slope of {record.sample.state_name} is held at zero in {regimes} (`flat`)."
    if 0 in spec.relative and record.thresholds.size:
        why = " It comes with the switching category, so that no level is special."
        yield f"Each const is a shift of level from regime 0.{why * (not spec.regime_intercept)}"
    pvalue = level_shift_pvalue(record.estimate, record.errors, record.df_inference)
    if pvalue < LEVEL_SHIFT_ALPHA:
        yield (
            f"Warning: the data call for a shift of level with the state (p-value "
            f"{probability(pvalue)}). This model has none, which can bend its slopes and move its "
            "threshold. Pass regime_intercept=True."
        )


def notes(record: ThresholdRecord, intervals: list[Interval], speeds: list[Interval]) -> list[str]:
    """Return the notes of a summary, given the intervals of the thresholds and of the speeds."""
    spec, out = record.design.spec, list(_errors(record))
    if spec.estimated:
        test = "test_regimes" if record.problem.delay is None else "hansen_test or test_regimes"
        out.append(
            "Threshold intervals invert Hansen's likelihood ratio"
            f"{', scaled for the covariance of the errors' * record.robust}. Least squares "
            f"finds a threshold in any series; {test} tells whether there is one."
        )
        out += _limits(record, intervals)
    elif record.thresholds.size:
        out.append("The thresholds were given, not estimated.")
    out += [*_levels(record), *_speeds(record, speeds), *_lagged_state(record), *cautions(record)]
    return [*out, *[EXACT_FIT] * record.estimate.exact, *_rows(record)]
