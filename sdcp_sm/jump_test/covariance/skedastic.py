"""The skedastic function of the weights: how far they are the precisions of the errors."""

import numpy as np

from sdcp_sm.jump_test.sample import SortedSample
from sdcp_sm.numerics.arrays import Floats, Ints

_POWERS, _MOST_ROWS = np.linspace(0, 1, 5), 20_000


def working_variances(data: SortedSample) -> Floats | None:
    """Return ``weights**-gamma``, with mean one; None without weights.

    ``gamma``, from 0 to 1, maximises the normal likelihood of the second differences of the
    response. Only the pilot and the short windows rest on it; the test's errors are robust.
    """
    if (weights := data.weights) is None:
        return None
    response = data.response
    starts = np.arange(0, response.size - 2, response.size // _MOST_ROWS + 1)
    rows, contrast = starts[:, None] + np.arange(3), np.array([1.0, -2.0, 1.0])
    squares = (response[rows] @ contrast) ** 2
    expected = weights[rows] ** -_POWERS[:, None, None] @ contrast**2
    ratios = squares / expected
    # A jump or an outlier must not decide.
    ratios = np.minimum(ratios, np.quantile(ratios, 0.99, axis=1, keepdims=True))
    deviance = np.log(expected).mean(axis=1) + np.log(ratios.mean(axis=1) + 1e-300)
    variances = weights ** -_POWERS[deviance.argmin()]
    return np.asarray(variances / variances.mean())


def precision_ratios(data: SortedSample, groups: Ints | None) -> Floats | None:
    """Return the precision of each row's cluster over its weight; None without weights.

    With weights ``w`` and working variances ``v``, it is the weighted mean of ``w v`` in the sample
    over that in the cluster. So it is 1 if the weights are precisions, or are all equal.
    """
    if (variances := working_variances(data)) is None:
        return None
    products = data.weighted(variances)
    overall = np.average(products, weights=data.weights)
    if groups is not None:
        sums = np.bincount(groups, data.weighted(products))
        products = (sums / np.bincount(groups, data.weights))[groups]
    return np.asarray(overall / products)


def group_means(data: SortedSample, labels: Ints) -> tuple[Floats, Floats, Floats]:
    """Return each group's total weight, its weighted mean response, and that mean's variance.

    The variance is for uncorrelated errors with the working variances: one over the count, without
    weights.
    """
    totals = np.bincount(labels, data.weights) * 1.0
    means = np.bincount(labels, data.weighted(data.response)) / totals
    if (variances := working_variances(data)) is None:
        return totals, means, 1 / totals
    return totals, means, np.bincount(labels, data.weighted(data.weighted(variances))) / totals**2
