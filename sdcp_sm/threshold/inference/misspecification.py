"""Two faults of a fixed-effects specification: an omitted shift of level, and a lagged response."""

import numpy as np
from scipy import stats

from sdcp_sm.numerics.arrays import Floats, Ints
from sdcp_sm.numerics.sorting import spaced
from sdcp_sm.threshold.design.constants import COLLINEAR, LAG_SHARE, LEVEL_SHIFT_CANDIDATES
from sdcp_sm.threshold.design.problem import ThresholdProblem
from sdcp_sm.threshold.estimation.least_squares import Estimate
from sdcp_sm.threshold.inference.error_model import (
    ErrorCovariance,
    clusterings,
    combined,
    one_way_variances,
)
from sdcp_sm.threshold.inference.regime_test import tangent

# A lag shows on any few thousand rows, and nobody takes only a distant one.
_EXAMINED_ROWS, _EXAMINED_LAGS, _MIN_PAIRS = 3000, (1, 2, 3, 4), 10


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
    """Return a variable that is a lag of the response within a set of effects, and its rows each.

    The values tell, so that a lag is found whatever its name. The time is the sample's, or else the
    order of the rows or of another set's levels.
    """
    sample, sets = problem.sample, problem.effect_labels
    names = [*sample.control_names, sample.state_name]
    for labels in sets:
        count = len(labels.levels)
        rows = np.flatnonzero(labels.codes <= count * _EXAMINED_ROWS // sample.nobs)
        variables = np.vstack([sample.controls[rows].T, sample.state[rows]])
        times = [other.codes[rows] for other in sets if other is not labels]
        times.append(np.arange(rows.size) if sample.period is None else sample.period[rows])
        for time in times:
            order = np.lexsort((time, labels.codes[rows]))
            places = labels.codes[rows][order], time[order], sample.response[rows][order]
            if (found := _lag_among(variables[:, order], *places)) is not None:
                return names[found], sample.nobs / count
    return None


def _lag_among(variables: Floats, codes: Ints, time: Ints, response: Floats) -> int | None:
    """Return the first of some variables, on rows sorted by group and time, that is a lag."""
    tolerance, within = 1e-6 * np.abs(response).mean(), codes[1:] == codes[:-1]
    step = np.median(np.diff(time)[within])
    for lag in _EXAMINED_LAGS:
        pairs = (codes[lag:] == codes[:-lag]) & (time[lag:] - time[:-lag] <= lag * step)
        pairs &= np.abs(response[lag:] - response[:-lag]) > tolerance
        if pairs.sum() >= _MIN_PAIRS:
            equal = np.abs(variables[:, lag:] - response[:-lag])[:, pairs] <= tolerance
            if (shares := equal.mean(axis=1)).max() >= LAG_SHARE:
                return int(shares.argmax())
    return None
