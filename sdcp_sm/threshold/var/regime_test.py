r"""The sup-Wilks test of the number of regimes in a system, by the wild bootstrap.

With ``E`` the residuals of the smaller model, and ``U = A' E`` and ``M`` as in
:mod:`~sdcp_sm.threshold.estimation.scan`,

.. math::

    \Lambda(c) = \frac{\det(E' E - U' M^- U)}{\det(E' E)}, \qquad F(c) = n m (\Lambda^{-1/m} - 1).

``F`` is the sup-F statistic of one equation, and rises with the likelihood ratio ``-n log Lambda``.
"""

import numpy as np

from sdcp_sm.numerics.arrays import Bools, Floats, Progress
from sdcp_sm.numerics.batched_linalg import cholesky, diagonals, forward
from sdcp_sm.numerics.sorting import spaced
from sdcp_sm.shared.null_distribution import Simulated, pvalue
from sdcp_sm.threshold.design.constants import MOMENT_ENTRIES
from sdcp_sm.threshold.design.design import Candidates
from sdcp_sm.threshold.design.sorted_regression import generalised_ssr
from sdcp_sm.threshold.estimation.least_squares import Estimate, estimate, estimate_at
from sdcp_sm.threshold.estimation.scan import ThresholdScan
from sdcp_sm.threshold.inference.bootstrap import BootstrapOptions
from sdcp_sm.threshold.inference.error_model import Independent, jackknife_residuals
from sdcp_sm.threshold.inference.regime_test import HansenResult


def _statistics(scan: ThresholdScan, factor: tuple[Floats, Bools], residuals: Floats) -> Floats:
    """Return ``F`` by draw and candidate, for residuals by draw, equation and row."""
    count, m, n = residuals.shape
    # Whitened, the residuals have E' E = I.
    roots = np.linalg.cholesky(residuals @ residuals.swapaxes(1, 2))
    white = np.linalg.inv(roots) @ residuals
    z = forward(factor[0], scan.scores(white.reshape(-1, n))) * factor[1][:, None]
    z = z.reshape(len(z), count, m, -1)
    left = np.eye(m)[..., None] - np.einsum("kbic,kbjc->ijbc", z, z).reshape(m, m, -1)
    lower, sound = cholesky(left)
    ratios = np.maximum(generalised_ssr(diagonals(lower) * sound), np.finfo(float).eps)
    return n * m * (1 / ratios.reshape(count, -1) - 1)


def _sup_test(
    null: Estimate, where: Candidates, draws: BootstrapOptions, report: Progress
) -> HansenResult:
    """Test `null` against a further threshold at any of `where`."""
    design, (m, n) = null.design, null.residuals.shape
    base, errors = design.project(design.matrix(null.transition)), Independent(n)
    where = where[spaced(where.size, max(20, MOMENT_ENTRIES // design.data.width**2))]
    scan = ThresholdScan(base, null.residuals[0], design.data.regressors, where.cuts)
    factor, tops = scan.all_moments().factor, []
    observed = _statistics(scan, factor, null.residuals[None])[0]
    e = jackknife_residuals(errors, base, null.residuals)
    for size in draws.batches(m * scan.x.size, report):
        drawn = base.residuals(errors.multipliers(draws.rng, size)[:, None] * e)
        tops.append(_statistics(scan, factor, drawn).max(axis=1))
    # A draw that repeats the sample must count, whatever rounding makes of it.
    law, best = Simulated(np.sort(np.concatenate(tops)) * (1 + 1e-10)), observed.argmax()
    value = float(observed[best])
    return HansenResult(value, pvalue(law, value), float(where.values[best]), n, draws.reps)


def _further_candidates(null: Estimate) -> Candidates:
    """Return the candidates that leave every regime of the null model enough rows."""
    design, bounds = null.design, np.array(null.regime_bounds)
    cuts = design.candidates.cuts
    above = np.searchsorted(bounds, cuts)
    feasible = np.minimum(bounds[above] - cuts, cuts - bounds[above - 1]) >= design.min_regime_size
    if not feasible.any():
        raise ValueError(
            f"The best fit with {bounds.size - 1} regimes has none that can be cut into two of "
            f"{design.min_regime_size} rows, so there is no test. Lower `trim`."
        )
    return design.candidates[feasible]


def test_system(fit: Estimate, draws: BootstrapOptions, report: Progress) -> HansenResult:
    """Test the system with one regime fewer against `fit`."""
    design, known = fit.design, fit.design.spec.thresholds
    if design.spec.n_regimes == 1:
        raise ValueError("The model has one regime, so there is none to drop. Raise `n_regimes`.")
    fewer = design.changed(n_regimes=design.spec.n_regimes - 1, thresholds=None)
    if known is None:
        null = estimate(fewer, report)
        return _sup_test(null, _further_candidates(null), draws, report)
    # All the known thresholds must matter, so the largest p-value is the test's.
    results = [
        _sup_test(estimate_at(fewer, np.delete(known, j)), design.at(known[[j]]), draws, report)
        for j in range(known.size)
    ]
    return max(results, key=lambda result: (result.pvalue, -result.statistic))
