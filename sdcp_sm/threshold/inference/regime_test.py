"""The sequential sup-F and sup-LM tests of the number of regimes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sdcp_sm.exceptions import DataWarning, warn
from sdcp_sm.numerics.arrays import Floats, Progress
from sdcp_sm.report.printed_test import PrintedTest
from sdcp_sm.threshold.design.design import Candidates
from sdcp_sm.threshold.design.projection import Projection
from sdcp_sm.threshold.estimation.least_squares import Estimate, estimate
from sdcp_sm.threshold.estimation.scan import ThresholdScan
from sdcp_sm.threshold.inference.bootstrap import BootstrapOptions, f_statistic, sup_test
from sdcp_sm.threshold.inference.error_model import ErrorCovariance


@dataclass(frozen=True, repr=False)
class HansenResult(PrintedTest):
    """The result of :func:`~sdcp_sm.hansen_test`, and of a threshold model's ``test_regimes``.

    Attributes
    ----------
    statistic : float
        The largest F, or LM, over the thresholds.
    pvalue : float
        Its bootstrap p-value under the model with one regime fewer.
    threshold : float or date
        The threshold that the alternative adds. The lower regime is ``state <= threshold``.
    nobs : int
        The rows after lagging.
    reps : int
        The bootstrap draws.
    bootstrap : str or None
        The name of the multipliers, if the call chose them.
    """

    statistic: float
    pvalue: float
    threshold: Any
    nobs: int
    reps: int
    bootstrap: str | None = None


def tangent(null: Estimate) -> Projection:
    """Return the projection on every direction in which the null model can move smoothly."""
    design = null.design
    gradient = design.gradient(null.transition, null.scaled_params)[null.smooth]
    return design.project(np.vstack([design.matrix(null.transition), gradient]))


def _scan(null: Estimate, values: Floats) -> ThresholdScan:
    """Return the scan that adds a threshold, at any of `values`, to the null model."""
    design, base = null.design, tangent(null)
    x, y = design.data.rows[design.switching], null.residuals
    if design.spec.shape == "logistic":
        powers = [x * design.standardise(design.data.state) ** power for power in (1, 2, 3)]
        return ThresholdScan.whole(base, y, np.vstack(powers))
    return ThresholdScan.of(design, base, x, design.at(values))


def further_candidates(null: Estimate) -> Candidates:
    """Return the candidates that leave every regime of the null model enough rows."""
    design = null.design
    cuts, bounds = design.candidates.cuts, np.array(null.regime_bounds)
    above = np.searchsorted(bounds, cuts)
    feasible = np.minimum(bounds[above] - cuts, cuts - bounds[above - 1]) >= design.min_regime_size
    if not feasible.any() and design.spec.shape != "logistic":
        raise ValueError(
            f"The best fit with {bounds.size - 1} regimes has none that can be cut into two of "
            f"{design.min_regime_size} rows, so there is no test. Lower `trim`."
        )
    return design.candidates[feasible]


def _no_test(null: Estimate, draws: BootstrapOptions) -> HansenResult:
    """Return the result where the null model leaves no residuals."""
    warn(
        "The model with one regime fewer fits exactly, so its residuals are rounding error. "
        "There is nothing to test, and the result is NaN.",
        DataWarning,
    )
    return HansenResult(np.nan, np.nan, np.nan, null.design.data.nobs, draws.reps, draws.name)


def _test_known_thresholds(
    fit: Estimate, errors: ErrorCovariance, draws: BootstrapOptions, report: Progress
) -> HansenResult:
    """Test each known threshold. All must matter, so the largest p-value is the test's."""
    design, known, results = fit.design, fit.transition.thresholds, []
    for j, threshold in enumerate(known):
        others = np.delete(known, j) if known.size > 1 else None
        null = estimate(design.changed(n_regimes=known.size, thresholds=others), report)
        if null.exact:
            return _no_test(null, draws)
        value, p, _ = sup_test(_scan(null, known[[j]]), errors, draws, None, report)
        results.append(
            HansenResult(value, p, float(threshold), design.data.nobs, draws.reps, draws.name)
        )
    return max(results, key=lambda result: (result.pvalue, -result.statistic))


def test_one_fewer_regime(
    fit: Estimate, errors: ErrorCovariance, draws: BootstrapOptions, report: Progress
) -> HansenResult:
    """Test the model with one regime fewer against `fit`."""
    design, spec = fit.design, fit.design.spec
    if spec.n_regimes == 1:
        raise ValueError("The model has one regime, so there is none to drop. Raise `n_regimes`.")
    if not spec.equal_orders:
        wide = estimate(design.changed(orders=(max(spec.orders),)), report)
        return test_one_fewer_regime(wide, errors, draws, report)
    if spec.flat:
        return test_one_fewer_regime(
            estimate(design.changed(flat=()), report), errors, draws, report
        )
    if spec.thresholds is not None:
        return _test_known_thresholds(fit, errors, draws, report)
    null, n = estimate(design.changed(n_regimes=spec.n_regimes - 1), report), design.data.nobs
    if null.exact:
        return _no_test(null, draws)
    values, logistic = further_candidates(null).values, spec.shape == "logistic"
    # With more regimes the fit also moves the null's thresholds, which the draws cannot do.
    own = spec.n_regimes == 2 and not logistic
    f = f_statistic(n, null.scaled_ssr, fit.scaled_ssr) if own else None
    value, p, best = sup_test(_scan(null, values), errors, draws, f, report)
    apart = np.abs(np.subtract.outer(fit.regime_bounds[1:-1], null.regime_bounds[1:-1])).min(
        axis=1, initial=n
    )
    threshold = (
        fit.transition.thresholds[apart.argmax()] if logistic or best is None else values[best]
    )
    return HansenResult(value, p, float(threshold), n, draws.reps, draws.name)
