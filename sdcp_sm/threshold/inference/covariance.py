r"""The sandwich covariance of the coefficients, and of a kink or a logistic transition.

With ``J`` the derivative of the mean in all its smooth parameters, and ``B`` as in
:mod:`~sdcp_sm.threshold.inference.error_model`,

.. math:: V = H^{-1} \, (B \, \mathrm{diag}(e) J)' (B \, \mathrm{diag}(e) J) \, H^{-1}.

``H`` is ``J' J``; for a kink it is the Hessian ``J' J - \sum_t e_t \nabla^2 m_t``, as in Hansen
(2017). The threshold of a jump converges faster than the coefficients, and is taken as known.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sdcp_sm.numerics.arrays import Bools, Floats, Ints
from sdcp_sm.shared.groups import GroupIndex
from sdcp_sm.shared.two_way import two_way_sum
from sdcp_sm.threshold.design.constants import COLLINEAR, EXACT_LEVERAGE, MIN_HESSIAN
from sdcp_sm.threshold.design.design import Design
from sdcp_sm.threshold.design.limits import require_size
from sdcp_sm.threshold.design.projection import Projection
from sdcp_sm.threshold.estimation.least_squares import Estimate, regressions
from sdcp_sm.threshold.inference.error_model import (
    Clustered,
    ErrorCovariance,
    Independent,
    OneWay,
    TwoWayClustered,
    clusterings,
    combined,
    components,
    jackknife_residuals,
    one_way_variances,
)

CRV3 = "cluster-crv3"
DRISCOLL_KRAAY = "driscoll-kraay"
COV_TYPES = ("HC1", "HC0", "HC2", "HC3", "HC", "nonrobust", "cluster", CRV3, "HAC", DRISCOLL_KRAAY)
#: HC3 for any model of the errors. It serves the intervals of a kink and of a logistic.
JACKKNIFE = "jackknife"


@dataclass(frozen=True)
class Covariance:
    """The covariance of the standardised coefficients, then of the transition's `parameters`.

    What is not `estimated` has zeros. `classical` is that for errors of one variance. `positive`
    differs from `matrix` only for two-way clusters, where it has no negative variance.
    """

    matrix: Floats
    positive: Floats
    classical: Floats
    estimated: Bools


def _curvature(fit: Estimate) -> Floats:
    """Return the sum of the residuals times the mean's second derivatives, for a kink."""
    terms, size = fit.design.terms, fit.design.terms.size + fit.transition.parameters.size
    out = np.zeros((size, size))
    for p, changes in enumerate(fit.transition.derivatives(fit.design.data.state), terms.size):
        for regime, change in changes.items():
            at = np.flatnonzero(terms.regimes == regime)
            out[p, at] = out[at, p] = change @ (fit.residuals * fit.design.data.root_weights)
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
        if effects and effects.iterative:
            raise ValueError(f'`absorb` has too many effects for "{cov_type}". Use "HC1".')
        return (1 - np.minimum(base.leverage, EXACT_LEVERAGE)) ** (-1 if cov_type == "HC2" else -2)
    if cov_type == "HC1":
        return n / (n - k - (effects.rank if effects else 0))
    return 1.0


def _factors(design: Design, cov_type: str, errors: ErrorCovariance, k: int) -> list[float]:
    """Return the finite-sample factor of each one-way variance, with `k` estimated parameters.

    It is ``G / (G - 1) (n - 1) / (n - k)`` for clusters, ``(G - 1) / G`` for `CRV3`, and
    ``n / (n - k)`` for Driscoll-Kraay errors, as in linearmodels. With `absorb` the effects are
    counted as in pyfixest, where two-way clusters also have the smaller ``G`` in every term.
    """
    n, effects, clusters = design.data.nobs, design.effects, clusterings(errors)
    if effects is not None:
        nominal = effects.nominal_rank(*clusters)
        counted = design.spec.absorb and k + nominal < n
        k += nominal if counted else effects.rank_beside(*clusters)
    if not clusters:
        return [n / (n - k) if cov_type == DRISCOLL_KRAAY else 1.0]
    parts = [each.clusters for each in components(errors) if isinstance(each, Clustered)]
    factors = [each.small_sample_factor for each in parts]
    if cov_type == CRV3:
        return [1 / factor for factor in factors]
    return [(max(factors) if design.spec.absorb else f) * (n - 1) / (n - k) for f in factors]


def _fitted_exactly(base: Projection, residuals: Floats) -> Bools:
    """Mark the rows of leverage one. With several sets of effects that is costly, and rare."""
    several = base.effects is not None and base.effects.several
    if several and np.abs(residuals).min() ** 2 > COLLINEAR * np.mean(residuals**2):
        return np.zeros(residuals.size, dtype=bool)
    return base.leverage > EXACT_LEVERAGE


def _on_rows(errors: OneWay, rows: slice) -> OneWay:
    """Return the clusters of one regime's rows."""
    if isinstance(errors, Clustered):
        return Clustered(GroupIndex.of(errors.clusters.codes[rows]))
    return errors


def _linearised(fit: Estimate) -> Iterator[tuple[slice, Ints, Projection]]:
    """Yield the rows of each regression, its parameters, and the projection on their ``J``."""
    design = fit.design
    gradient = design.gradient(fit.transition, fit.scaled_params)[fit.smooth]
    for rows, which, matrix in regressions(design, fit.transition):
        base = design.project(np.vstack([matrix, gradient[:, rows]]))
        yield rows, np.flatnonzero(np.append(which, fit.smooth))[base.kept], base


def loadings(fit: Estimate) -> Floats:
    """Return ``(J' J)^-1 J'``: how each standardised parameter depends on each row's error."""
    size, n = fit.design.terms.size + fit.smooth.size, fit.design.data.nobs
    require_size(n, size)
    out = np.zeros((size, n))
    for rows, at, base in _linearised(fit):
        out[at, rows] = _bread(base, None) @ base.basis
    return out


def sandwich_parts(
    fit: Estimate, cov_type: str, errors: ErrorCovariance
) -> tuple[Floats, list[Floats], Floats]:
    """Return what a robust `covariance` is made of, for a model that is one regression.

    That is the loadings ``H^-1 J'``, each component's residuals with all their finite-sample
    factors, and the variance that is given to each row that is fitted exactly.
    """
    ((_, at, base),), design, e = _linearised(fit), fit.design, fit.residuals
    curvature = _curvature(fit)[np.ix_(at, at)] if design.spec.shape == "kink" else None
    weights = np.zeros((design.terms.size + fit.smooth.size, e.size))
    weights[at] = _bread(base, curvature) @ base.basis
    exact, factors = _fitted_exactly(base, e), _factors(design, cov_type, errors, at.size)
    squares = np.where(exact, 0.0, _hc_factor(cov_type, base))
    scaled = [
        np.sqrt(factor * squares)
        * (jackknife_residuals(part, base, e, exact=True) if cov_type == CRV3 else e)
        for factor, part in zip(factors, components(errors), strict=True)
    ]
    return weights, scaled, exact * (e @ e) / (e.size - at.size - design.n_effects)


def covariance(fit: Estimate, cov_type: str, errors: ErrorCovariance) -> Covariance:
    """Estimate the covariance.

    Where each regime is a regression of its own, it has its own degrees of freedom in "HC1" and
    its own variance in "nonrobust". A row that is fitted exactly is given the mean variance.
    Fixed effects that are nested in the clusters cost no degrees of freedom.
    """
    design, n, parts = fit.design, fit.design.data.nobs, components(errors)
    size, kink = design.terms.size + fit.smooth.size, design.spec.shape == "kink"
    correlated = not isinstance(errors, Independent)
    require_size(n * correlated, size)
    influences, estimated = np.zeros((len(parts), size, n * correlated)), np.zeros(size, dtype=bool)
    direct, classical = np.zeros((2, size, size))
    for rows, at, base in _linearised(fit):
        residuals, plain, block = fit.residuals[rows], _bread(base, None), np.ix_(at, at)
        variance = residuals @ residuals / (residuals.size - at.size - design.n_effects)
        classical[block], estimated[at] = variance * plain @ plain.T, True
        if cov_type == "nonrobust":
            direct[block] = classical[block]
            continue
        weights = _bread(base, _curvature(fit)[block] if kink else None) @ base.basis
        exact = _fitted_exactly(base, residuals)
        direct[block] = variance * weights[:, exact] @ weights[:, exact].T
        weights *= np.where(exact, 0.0, np.sqrt(_hc_factor(cov_type, base)))
        for part, influence in zip(parts, influences, strict=True):
            e = residuals
            if cov_type in (JACKKNIFE, CRV3):
                e = jackknife_residuals(_on_rows(part, rows), base, e, exact=cov_type == CRV3)
            if cov_type == JACKKNIFE and base.effects is not None and not correlated:
                # This jackknife keeps the effects, which have shrunk the residuals.
                e = e / np.sqrt(base.effects.shrinkage())
            scores = weights * e
            if correlated:
                influence[at, rows] = scores
            else:
                direct[block] += scores @ scores.T
    factors = _factors(design, cov_type, errors, int(estimated.sum()))
    meats = [
        factor * one_way_variances(part, influence)[0]
        for factor, part, influence in zip(factors, parts, influences, strict=True)
    ]
    positive = combined(meats) + direct
    plain_sum = isinstance(errors, TwoWayClustered) and cov_type == "cluster"
    matrix = two_way_sum(*meats) + direct if plain_sum else positive
    return Covariance(matrix, positive, classical, estimated)
