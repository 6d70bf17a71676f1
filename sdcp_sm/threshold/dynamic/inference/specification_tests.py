"""Hansen's J test of the instruments, and Arellano and Bond's test of serial correlation."""

import numpy as np
from scipy import stats

from sdcp_sm.report.printed_test import SeriesTest
from sdcp_sm.shared.groups import GroupIndex
from sdcp_sm.threshold.dynamic.gmm import GMMEstimate


def hansen_j(fit: GMMEstimate) -> SeriesTest:
    """Return the criterion, its p-value and its degrees of freedom."""
    search = fit.search
    df = len(search.root) - fit.scaled_params.size - (search.equations.candidates.size > 1)
    statistic = fit.criterion if df > 0 else np.nan
    return SeriesTest.of(
        "Hansen's J Test",
        "The null hypothesis is that the instruments are uncorrelated with the errors.",
        statistic=statistic,
        pvalue=stats.chi2.sf(statistic, df),
        df=df,
    )


def arellano_bond(fit: GMMEstimate, order: int) -> SeriesTest:
    r"""Return the z ratio of :math:`\sum \Delta e_t \Delta e_{t - m}`, and its p-value.

    Each entity's sum is taken net of its influence on the coefficients, which gives Arellano and
    Bond's three terms of the variance. Both are NaN if under two entities have such a pair.
    """
    equations, sample = fit.search.equations, fit.search.equations.sample
    clock, residuals = equations.differenced.clock, equations.difference(fit.residuals)
    entity = equations.entities.codes[np.argsort(equations.levels.data.order)][sample.follows]
    earlier = np.searchsorted(clock, clock - order)
    paired = (clock[earlier] == clock - order) & (entity[earlier] == entity)
    ratio = np.nan
    if np.unique(entity[paired]).size > 1:
        lagged = residuals[earlier] * paired
        sums = GroupIndex(entity).sums(residuals * lagged)
        net = sums - (equations.difference(fit.search.regressors) @ lagged) @ fit.influence
        ratio = sums.sum() / np.sqrt(net @ net)
    return SeriesTest.of(
        "Arellano and Bond's Test",
        f"The null hypothesis is that the differenced errors are uncorrelated at lag {order}.",
        statistic=ratio,
        pvalue=2 * stats.norm.sf(abs(ratio)),
    )
