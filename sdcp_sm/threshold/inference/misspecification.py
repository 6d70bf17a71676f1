"""Two faults of a fixed-effects specification: an omitted shift of level, and a lagged response."""

import numpy as np
from scipy import stats

from sdcp_sm.numerics.sorting import spaced
from sdcp_sm.shared.lagged_response import lag_within_effects
from sdcp_sm.threshold.design.constants import COLLINEAR, LEVEL_SHIFT_CANDIDATES
from sdcp_sm.threshold.design.problem import ThresholdProblem
from sdcp_sm.threshold.estimation.least_squares import Estimate
from sdcp_sm.threshold.inference.error_model import (
    ErrorCovariance,
    clusterings,
    combined,
    one_way_variances,
)
from sdcp_sm.threshold.inference.regime_test import tangent


def level_shift_pvalue(fit: Estimate, errors: ErrorCovariance, df: float) -> float:
    """Test for a shift of level, in a model whose fixed effects leave it none; or return NaN.

    A step is added at each threshold in turn and, if they were estimated, at a few candidates.
    Each has a robust t ratio. Bonferroni's rule gives half of the level to each of the two kinds.
    """
    design, spec, data = fit.design, fit.design.spec, fit.design.data
    lacking = spec.fixed_effects and spec.shape != "kink" and 0 not in spec.relative
    if not lacking or spec.n_regimes == 1 or fit.exact:
        return np.nan
    kinds, base = [np.cumsum(fit.transition.weights(data.state)[:-1], axis=0)], tangent(fit)
    if spec.estimated:
        cuts = design.candidates.cuts[spaced(design.candidates.size, LEVEL_SHIFT_CANDIDATES)]
        kinds.append(1.0 * (np.arange(data.nobs) < cuts[:, None]))
    least = 1.0
    for steps in kinds:
        added = base.residuals(steps * data.root_weights)
        added = added[(added**2).sum(axis=1) > COLLINEAR * data.nobs]
        for a in added:
            u = a @ fit.residuals
            scores = a * (fit.residuals - a * u / (a @ a))
            variance = combined(one_way_variances(errors, scores[None])).item()
            variance = max(variance, float(scores @ scores), 1e-300)
            if design.effects is not None:
                variance /= 1 - design.effects.rank_beside(*clusterings(errors)) / data.nobs
            tail = stats.t.sf(abs(u) / np.sqrt(variance), min(df, data.nobs))
            least = min(least, 2 * tail * len(added) * len(kinds))
    return float(least)


def lagged_response(problem: ThresholdProblem) -> tuple[str, float] | None:
    """Name a lag of the response within a set of effects, and return the set's rows a level."""
    sample, sets = problem.sample, [labels.codes for labels in problem.effect_labels]
    variables = [*sample.controls.T, sample.state]
    found = lag_within_effects(variables, sample.response, sets, sample.period)
    return found and ([*sample.control_names, sample.state_name][found[0]], found[1])
