r"""The sandwich covariance of the coefficients, and of a kink or a logistic transition.

With ``J`` the derivative of the mean in all its smooth parameters, and ``B`` as in
:mod:`~sdcp_sm.threshold.inference.error_model`,

.. math:: V = H^{-1} \, (B \, \mathrm{diag}(e) J)' (B \, \mathrm{diag}(e) J) \, H^{-1}.

``H`` is ``J' J``; for a kink it is the Hessian ``J' J - \sum_t e_t \nabla^2 m_t``, as in Hansen
(2017). The threshold of a jump converges faster than the coefficients, and is taken as known.
"""

from dataclasses import dataclass

import numpy as np

from sdcp_sm.numerics.arrays import Bools, Floats
from sdcp_sm.shared.groups import GroupIndex
from sdcp_sm.threshold.design.constants import EXACT_LEVERAGE, MIN_HESSIAN
from sdcp_sm.threshold.design.limits import require_size
from sdcp_sm.threshold.design.projection import Projection
from sdcp_sm.threshold.estimation.least_squares import Estimate, regressions
from sdcp_sm.threshold.inference.error_model import (
    Clustered,
    ErrorCovariance,
    Independent,
    jackknife_residuals,
)

CRV3 = "cluster-crv3"
COV_TYPES = ("HC1", "HC0", "HC2", "HC3", "HC", "nonrobust", "cluster", CRV3, "HAC")
#: HC3 for any model of the errors. It serves the intervals of a kink and of a logistic.
JACKKNIFE = "jackknife"


@dataclass(frozen=True)
class Covariance:
    """The covariance of the standardised coefficients, then of the transition's `parameters`.

    What is not `estimated` has zeros. `classical` is the diagonal for errors of one variance.
    """

    matrix: Floats
    classical: Floats
    estimated: Bools


def _curvature(fit: Estimate) -> Floats:
    """Return the sum of the residuals times the mean's second derivatives, for a kink."""
    terms, size = fit.design.terms, fit.design.terms.size + fit.transition.parameters.size
    out = np.zeros((size, size))
    for p, changes in enumerate(fit.transition.derivatives(fit.design.data.state), terms.size):
        for regime, change in changes.items():
            out[p, regime] = out[regime, p] = change @ (
                fit.residuals * fit.design.data.root_weights
            )
    return out


def _bread(base: Projection, curvature: Floats | None) -> Floats:
    """Return ``H^-1 R'``, which turns scores on the orthonormal basis into parameters."""
    inverse = np.linalg.inv(base.r)
    if curvature is None:
        return inverse
    hessian = np.eye(len(inverse)) - inverse.T @ curvature @ inverse
    return (
        inverse @ np.linalg.inv(hessian)
        if np.linalg.eigvalsh(hessian)[0] > MIN_HESSIAN
        else inverse
    )


def _hc_factor(cov_type: str, base: Projection) -> Floats | float:
    """Return the finite-sample factor of each squared residual, as statsmodels has it."""
    (k, n), effects = base.basis.shape, base.effects
    if cov_type in ("HC2", "HC3"):
        return (1 - np.minimum(base.leverage, EXACT_LEVERAGE)) ** (-1 if cov_type == "HC2" else -2)
    if cov_type == "HC1":
        return n / (n - k - (effects.rank if effects else 0))
    return 1.0


def _cluster_factor(fit: Estimate, cov_type: str, errors: ErrorCovariance, count: int) -> float:
    """Return ``G / (G - 1) (n - 1) / (n - k)`` for clusters, or ``(G - 1) / G`` for `CRV3`.

    Entity effects that are nested in the clusters do not count in ``k``.
    """
    if not isinstance(errors, Clustered):
        return 1.0
    n, effects, clusters = fit.design.data.nobs, fit.design.effects, errors.clusters
    if cov_type == CRV3:
        return (clusters.size - 1) / clusters.size
    if effects is not None:
        count += effects.rank_beside(clusters)
    return clusters.small_sample_factor * (n - 1) / (n - count)


def _on_rows(errors: ErrorCovariance, rows: slice) -> ErrorCovariance:
    """Return the clusters of one regime's rows."""
    return (
        Clustered(GroupIndex.of(errors.clusters.codes[rows]))
        if isinstance(errors, Clustered)
        else errors
    )


def covariance(fit: Estimate, cov_type: str, errors: ErrorCovariance) -> Covariance:
    """Estimate the covariance.

    Where each regime is a regression of its own, it has its own degrees of freedom in "HC1" and
    its own variance in "nonrobust". A row that is fitted exactly is given the mean variance.
    """
    design, n = fit.design, fit.design.data.nobs
    gradient = design.gradient(fit.transition, fit.scaled_params)[fit.smooth]
    size, kink = design.terms.size + fit.smooth.size, design.spec.shape == "kink"
    correlated = not isinstance(errors, Independent)
    require_size(n * correlated, size)
    influence, direct = np.zeros((size, n * correlated)), np.zeros((size, size))
    classical, estimated = np.zeros(size), np.zeros(size, dtype=bool)
    for rows, which, matrix in regressions(design, fit.transition):
        base = design.project(np.vstack([matrix, gradient[:, rows]]))
        at = np.flatnonzero(np.append(which, fit.smooth))[base.kept]
        e, plain, block = fit.residuals[rows], _bread(base, None), np.ix_(at, at)
        variance = e @ e / (e.size - at.size - design.n_effects)
        classical[at], estimated[at] = variance * (plain**2).sum(axis=1), True
        if cov_type == "nonrobust":
            direct[block] = variance * plain @ plain.T
            continue
        weights = _bread(base, _curvature(fit)[block] if kink else None) @ base.basis
        exact = base.leverage > EXACT_LEVERAGE
        direct[block] = variance * weights[:, exact] @ weights[:, exact].T
        if cov_type in (JACKKNIFE, CRV3):
            e = jackknife_residuals(_on_rows(errors, rows), base, e, exact=cov_type == CRV3)
        weights *= np.where(exact, 0.0, e * np.sqrt(_hc_factor(cov_type, base)))
        if correlated:
            influence[at, rows] = weights
        else:
            direct[block] += weights @ weights.T
    totals = errors.score_sums(influence)
    factor = _cluster_factor(fit, cov_type, errors, estimated.sum())
    return Covariance(factor * (totals @ totals.T) + direct, classical, estimated)
