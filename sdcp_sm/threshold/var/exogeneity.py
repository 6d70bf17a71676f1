"""Checks that a state of given values is settled before the errors of the row that it sorts.

Otherwise rows are sorted by their own shocks, and a linear system appears to have regimes.
"""

import numpy as np
from scipy import stats

from sdcp_sm.threshold.design.constants import COLLINEAR, ENDOGENEITY_LEVEL
from sdcp_sm.threshold.estimation.least_squares import Estimate
from sdcp_sm.threshold.var.problem import SystemProblem

_HARM = (
    "Rows are then sorted by their own shocks: even a linear system shows regimes, test_regimes "
    "rejects, and the responses are biased."
)


def _correlation_pvalue(problem: SystemProblem, fit: Estimate) -> float:
    """Return the p-value of a robust score test of the state's innovation, in every equation."""
    design, data = fit.design, fit.design.data
    before = problem.inputs.variables.shifted(problem.state, problem.delay + 1)
    before = before[design.sample.time][data.order]
    now, before = design.standardise(np.array([data.state, before]))
    past = np.where(np.isnan(before), now, before)
    base = design.project(np.vstack([design.matrix(fit.transition), past]))
    innovation = base.residuals(now)
    if innovation @ innovation <= COLLINEAR * data.nobs:
        return 1.0
    scores = innovation * base.residuals(fit.residuals)
    total = scores.sum(axis=1)
    return float(stats.chi2.sf(total @ np.linalg.pinv(scores @ scores.T) @ total, len(total)))


def endogenous_state(problem: SystemProblem, fit: Estimate) -> str | None:
    """Say why the state is not predetermined, if the data show that."""
    if not fit.transition.thresholds.size:
        return None
    if problem.delay < (least := problem.inputs.least_delay):
        return (
            f"The state is close to a linear function of the series' current or later values, as "
            f"a centred average is. {_HARM} Use a `delay` of at least {least}, or a trailing "
            "average."
        )
    if not problem.delay and (p := _correlation_pvalue(problem, fit)) < ENDOGENEITY_LEVEL:
        return (
            f"With delay 0, the state is correlated with the same period's residuals (p = "
            f"{p:.1g}), so shocks to the series may move it. {_HARM} Use a `delay` of at least 1; "
            "or, if no shock can move the state, pass it in `exog` too."
        )
    return None
