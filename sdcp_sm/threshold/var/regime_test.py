"""The test of the number of regimes in a system, by the wild bootstrap of the largest F."""

import numpy as np

from sdcp_sm.numerics.arrays import Floats, Progress
from sdcp_sm.numerics.sorting import spaced
from sdcp_sm.shared.null_distribution import Simulated, pvalue
from sdcp_sm.threshold.design.constants import MOMENT_ENTRIES
from sdcp_sm.threshold.design.design import Candidates
from sdcp_sm.threshold.design.limits import require_draws
from sdcp_sm.threshold.estimation.least_squares import Estimate, estimate, estimate_at
from sdcp_sm.threshold.estimation.scan import ThresholdScan
from sdcp_sm.threshold.estimation.wilks import f_statistics, whitened
from sdcp_sm.threshold.inference.bootstrap import BootstrapOptions
from sdcp_sm.threshold.inference.error_model import Independent, jackknife_residuals
from sdcp_sm.threshold.inference.regime_test import HansenResult, further_candidates
from sdcp_sm.threshold.var.bartlett import bartlett_factor
from sdcp_sm.threshold.var.problem import SystemProblem


def _sup_test(
    problem: SystemProblem | None,
    null: Estimate,
    where: Candidates,
    draws: BootstrapOptions,
    report: Progress,
) -> HansenResult:
    """Test `null` against a further threshold at any of `where`.

    Given the `problem`, the draws are corrected for the dynamics of the series.
    """
    design, (m, n) = null.design, null.residuals.shape
    base, errors = design.project(design.matrix(null.transition)), Independent(n)
    where = where[spaced(where.size, max(20, MOMENT_ENTRIES // design.data.width**2))]
    scan = ThresholdScan(base, null.residuals[0], design.data.rows[design.switching], where.cuts)
    require_draws(draws.reps, m * scan.x.size)
    factor, tops = scan.all_moments().factor, []

    def statistics(residuals: Floats) -> Floats:
        return f_statistics(factor, scan.scores(whitened(residuals).reshape(-1, n)), m, n)

    observed, e = statistics(null.residuals)[0], jackknife_residuals(errors, base, null.residuals)
    for size in draws.batches(m * scan.x.size, report):
        drawn = base.residuals(draws.for_rows(size, n)[:, None] * e)
        tops.append(statistics(drawn).max(axis=1))
    # A draw that repeats the sample must count, whatever rounding makes of it.
    scale = 1 + 1e-10
    if problem is not None:
        scale *= bartlett_factor(problem, null, where, draws, report)
    law, best = Simulated(np.sort(np.concatenate(tops)) * scale), observed.argmax()
    value = float(observed[best])
    return HansenResult(
        value, pvalue(law, value), float(where.values[best]), n, draws.reps, draws.name
    )


def test_system(
    problem: SystemProblem | None, fit: Estimate, draws: BootstrapOptions, report: Progress
) -> HansenResult:
    """Test the system with one regime fewer against `fit`."""
    design, known = fit.design, fit.design.spec.thresholds
    if design.spec.n_regimes == 1:
        raise ValueError("The model has one regime, so there is none to drop. Raise `n_regimes`.")
    fewer = design.changed(n_regimes=design.spec.n_regimes - 1, thresholds=None)
    if known is None:
        null = estimate(fewer, report)
        return _sup_test(problem, null, further_candidates(null), draws, report)
    # All the known thresholds must matter, so the largest p-value is the test's.
    results = [
        _sup_test(
            problem, estimate_at(fewer, np.delete(known, j)), design.at(known[[j]]), draws, report
        )
        for j in range(known.size)
    ]
    return max(results, key=lambda result: (result.pvalue, -result.statistic))
