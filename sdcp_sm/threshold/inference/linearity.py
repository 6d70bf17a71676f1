"""A robust Lagrange multiplier test of linearity against a polynomial."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from sdcp_sm.data.sample import Sample
from sdcp_sm.threshold.design.constants import LINEARITY_DEGREE
from sdcp_sm.threshold.design.design import with_state
from sdcp_sm.threshold.design.projection import Projection
from sdcp_sm.threshold.design.sorted_regression import SortedRegression
from sdcp_sm.threshold.inference.error_model import (
    ErrorCovariance,
    Independent,
    NeweyWest,
    automatic_lags,
    clustered,
    clusterings,
    combined,
    one_way_variances,
)


@dataclass(frozen=True)
class Linearity:
    """An F statistic, its degrees of freedom and its p-value."""

    statistic: float
    df_num: int
    df_denom: int
    pvalue: float


def _independent_sums(errors: ErrorCovariance, nobs: int) -> int:
    """Return the number of independent sums on which the variance rests, or its equivalent."""
    if clusters := clusterings(errors):
        return min(each.size for each in clusters)
    return int(1.5 * nobs / (errors.lags + 1.5)) if isinstance(errors, NeweyWest) else nobs


def linearity_test(sample: Sample, hac: bool = False) -> Linearity:
    r"""Test that the mean is linear in the state, beside the controls.

    The alternative adds polynomials of degree 1 to 4 in the state's rank, which no outlier can
    dominate. With ``a`` those terms net of the linear model, ``e`` its residuals and ``V`` the
    variance of ``a' e``, estimated over the sample's groups or, with `hac`, over time,

    .. math:: LM = (a' e)' V^{-1} (a' e), \qquad F = \frac{G - q}{q} \frac{LM}{G - LM},

    for ``q`` terms and ``G`` rows or groups. With `hac` and ``L`` lags, ``G = 1.5 n / (L + 1.5)``,
    the equivalent degrees of freedom of Bartlett's kernel. Nothing is random.
    """
    data = SortedRegression.of(with_state(sample))
    n, (*basis, e) = data.nobs, data.orthonormal
    edges = np.r_[0, data.splits, n]
    ranks = np.repeat((edges[1:] + edges[:-1]) / n - 1, np.diff(edges))
    polynomials = np.polynomial.legendre.legvander(ranks, LINEARITY_DEGREE).T[1:]
    both = Projection.of(np.vstack([basis, polynomials * data.root_weights]))
    scores = both.basis[data.width :] * e
    if not (q := len(scores)):
        raise ValueError("The state has too few distinct values for a test of linearity.")
    errors: ErrorCovariance = Independent(n)
    if hac:
        errors = NeweyWest.of(sample, data.order, automatic_lags(sample, data.order, scores))
    elif sample.groups is not None:
        errors = clustered(sample, data.order, quiet=True)
    variance = combined(one_way_variances(errors, scores))
    u, units = scores.sum(axis=1), _independent_sums(errors, n)
    if units <= q + 1:
        raise ValueError("The sample has too few independent groups for a test of linearity.")
    lm = float(u @ np.linalg.pinv(variance, 1e-12, hermitian=True) @ u)
    statistic = (units - q) / q * lm / max(units - lm, 1e-12)
    pvalue = max(float(stats.f.sf(statistic, q, units - q)), float(np.finfo(float).tiny))
    return Linearity(statistic, q, units - q, pvalue)
