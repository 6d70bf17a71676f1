"""Checks of what every least-squares model assumes.

The state must be settled before the errors of the row that it sorts. Otherwise rows are sorted by
their own shocks, and a linear model appears to have regimes.
"""

from collections.abc import Iterator

import numpy as np
from scipy import stats

from sdcp_sm.report.notation import probability
from sdcp_sm.report.notes import Note
from sdcp_sm.threshold.base_record import LeastSquaresRecord
from sdcp_sm.threshold.design.constants import (
    COLLINEAR,
    ENDOGENEITY_LEVEL,
    MIN_ROWS_PER_COEFFICIENT,
    PERSISTENT_STATE,
    SERIAL_CORRELATION,
    SERIAL_LEVEL,
)
from sdcp_sm.threshold.design.state_rule import StateRule
from sdcp_sm.threshold.inference.error_model import (
    Independent,
    combined,
    one_way_variances,
    state_is_time,
)
from sdcp_sm.threshold.inference.residual_tests import TimedValues

_HARM = (
    "Rows are then sorted by their own shocks: even a linear model shows regimes, a test of them "
    "rejects, and the responses are biased."
)


def looks_ahead(rule: StateRule, has_delay: bool = True) -> Iterator[Note]:
    """Say so if the state holds current or later values of the series."""
    least = rule.inputs.least_delay
    if rule.delay < least:
        mend = f"Use a `delay` of at least {least}" if has_delay else f"Lag it by {least} or more"
        yield Note(
            "The state is close to a linear function of the series' current or later values, as "
            f"a centred average is. {_HARM}",
            f"{mend}, or use a trailing average.",
        )


def _correlation_pvalue(record: LeastSquaresRecord) -> float:
    """Return the p-value of a robust score test of the state's innovation, in every equation."""
    design = record.design
    data = design.data
    before = record.rule.inputs.variables.shifted(record.rule.column, 1)
    before = design.standardise(before[design.sample.time][data.order])
    now = design.standardise(data.state)
    past = np.where(np.isnan(before), now, before) * data.root_weights
    base = design.project(np.vstack([design.matrix(record.transition), past]))
    innovation = base.residuals(now * data.root_weights)
    if innovation @ innovation <= COLLINEAR * data.nobs:
        return 1.0
    scores = innovation * base.residuals(np.atleast_2d(record.estimate.residuals))
    total = scores.sum(axis=1)
    variance = combined(one_way_variances(record.errors, scores))
    return float(stats.chi2.sf(total @ np.linalg.pinv(variance) @ total, len(total)))


def endogenous_state(record: LeastSquaresRecord) -> Iterator[Note]:
    """Say why the state is not predetermined, if the data show that.

    The state of a kink, or of a regression without lags, is there to explain the response of its
    own period. It is suspect only if it holds later values.
    """
    rule = record.rule
    if not record.thresholds.size or record.exact or record.sample.state_dates is not None:
        return
    dynamic = record.is_autoregression or record.response_lags > 0
    if not dynamic or record.design.spec.shape == "kink":
        if rule.inputs.least_delay > 1 or (dynamic and rule.simultaneous):
            yield from looks_ahead(rule, record.is_autoregression)
        return
    if rule.delay < rule.inputs.least_delay:
        yield from looks_ahead(rule, record.is_autoregression)
    elif not rule.delay and record.response_lags and record.sample.entity is None:
        pvalue = _correlation_pvalue(record)
        if pvalue < ENDOGENEITY_LEVEL:
            mend = "Use a `delay` of at least 1" if record.is_autoregression else "Lag the state"
            yield Note(
                "With delay 0, the state is correlated with the same period's residuals (p = "
                f"{pvalue:.1g}), so shocks to the series may move it. {_HARM}",
                f"{mend}; or, if no shock can move the state, pass it in `exog` too.",
            )


def thin_regimes(record: LeastSquaresRecord) -> Iterator[Note]:
    """Name the regimes that have too few rows for their coefficients."""
    for j, count in enumerate(record.regime_sizes):
        size = record.design.terms.of(j).size
        if count < MIN_ROWS_PER_COEFFICIENT * size:
            yield Note(
                f"Regime {j} has {count} rows for {size} coefficients in each equation, too many "
                "to estimate well: the fit follows the noise, and intervals are too short.",
                "Use fewer lags, series or regressors, or raise `trim`.",
            )


def _sorted_by_response(record: LeastSquaresRecord) -> bool:
    """Tell whether undated rows are in order of the response, at least within tied states."""
    sample = record.sample
    if sample.dated or sample.lagged:
        return False
    rises = np.diff(np.atleast_2d(sample.response.T)[0])
    tied = np.diff(sample.state) == 0
    if state_is_time(sample):
        rises = rises[tied]
    return bool(rises.size and ((rises >= 0).all() or (rises <= 0).all()))


def clear_autocorrelation(record: LeastSquaresRecord, lags: int) -> tuple[float, str] | None:
    """Return the residuals' largest autocorrelation and its description, if it is beyond doubt."""
    if record.exact or _sorted_by_response(record):
        return None
    tests = [each.robust_portmanteau(lags) for each in record.timed_residuals]
    worst = int(np.argmin([test[0] for test in tests]))
    pvalue, lag, correlation = tests[worst]
    pvalue *= len(tests)
    if pvalue >= SERIAL_LEVEL or abs(correlation) < SERIAL_CORRELATION:
        return None
    whose = f" of {record.rule.inputs.series[worst].name}" if len(tests) > 1 else ""
    evidence = f"{correlation:.2f} at lag {lag}, p-value {probability(pvalue)}"
    return correlation, f"The residuals{whose} are autocorrelated ({evidence})"


def serial_errors(record: LeastSquaresRecord) -> Iterator[Note]:
    """Say so if a persistent state meets serial errors that the covariance ignores."""
    if not (isinstance(record.errors, Independent) and record.thresholds.size):
        return
    state = TimedValues(record.sample.state, record.sample.clock)
    if state.robust_portmanteau(1)[2] < PERSISTENT_STATE:
        return
    found = clear_autocorrelation(record, 1)
    if found is not None and found[0] > 0:
        yield Note(
            f"{found[1]}, and the state is persistent. Runs of like errors then pass for regimes: "
            "a test of them rejects too often, and the intervals are too short.",
            'Add lags of the response or, in a model of one equation, pass cov_type="HAC".',
        )


def model_checks(record: LeastSquaresRecord) -> Iterator[Note]:
    """Run every check."""
    yield from endogenous_state(record)
    yield from serial_errors(record)
    yield from thin_regimes(record)
