r"""Satterthwaite's degrees of freedom for a robust variance, and Hotelling's for several.

A robust variance is a sum over clusters, or over rows. With :math:`P_g` the share of cluster
:math:`g` in the variance of :math:`m` estimates under a working model, so that the shares add up to
the identity, the sum varies as much as a Wishart matrix on

.. math:: \eta = m (m + 1) \Big/ \sum_g \big( \mathrm{tr}(P_g^2) + \mathrm{tr}(P_g)^2 \big)

degrees of freedom. That is the number of clusters if they are alike, and less if a few dominate.
"""

import numpy as np

from sdcp_sm.numerics.arrays import Floats
from sdcp_sm.numerics.sorting import spaced
from sdcp_sm.shared.groups import GroupIndex
from sdcp_sm.threshold.design.constants import POINTWISE_DF_WORK
from sdcp_sm.threshold.estimation.least_squares import Estimate


def working_sd(fit: Estimate) -> Floats:
    """Return the weighted errors' standard deviation in the working model, up to a factor.

    It is ``sqrt(w) ** p``: ``p`` is 0 where the weights are precisions, and 1 where they say
    nothing of the variance. It is estimated by regressing ``log |e|`` on ``log sqrt(w)``.
    """
    roots, sizes = fit.design.data.root_weights, np.abs(fit.residuals)
    x = np.log(roots) - np.log(roots).mean()
    y = np.log(sizes + 1e-3 * np.median(sizes) + 1e-300)
    return roots ** np.clip(x @ (y - y.mean()) / (x @ x + 1e-300), 0, 1)


def effective_df(loadings: Floats, clusterings: list[GroupIndex]) -> float:
    """Return ``eta - 1``, given each estimate's loadings on uncorrelated errors of variance one.

    The noise of two clusterings adds up, and so do their ``1 / eta``.
    """
    whitened, m, noise = np.linalg.qr(loadings.T)[0].T, len(loadings), 0.0
    squares = (whitened**2).sum(axis=0)
    for clusters in clusterings:
        noise += sum(float((clusters.sums(whitened * row) ** 2).sum()) for row in whitened)
        noise += float((clusters.sums(squares) ** 2).sum())
    if not clusterings:
        noise = 2 * float(squares @ squares)
    return max(m * (m + 1) / noise - 1, 1.0)


def pointwise_df(combinations: Floats, loadings: Floats, clusterings: list[GroupIndex]) -> Floats:
    """Return `effective_df` for each column's combination of the estimates, by itself.

    Where that is too much work, all get the median over a selection of the columns.
    """
    count, n = combinations.shape[1], loadings.shape[1]
    chosen, noise = spaced(count, max(20, int(POINTWISE_DF_WORK / n))), []
    for batch in np.array_split(chosen, 1 + chosen.size * n // 1_000_000):
        squares = (combinations[:, batch].T @ loadings) ** 2 + 1e-300
        squares /= squares.sum(axis=1, keepdims=True)
        shares = [each.sums(squares) for each in clusterings] or [squares]
        noise.append(np.sum([(each**2).sum(axis=1) for each in shares], axis=0))
    df = np.maximum(1 / np.concatenate(noise) - 1, 1.0)
    return df if chosen.size == count else np.full(count, np.median(df))
