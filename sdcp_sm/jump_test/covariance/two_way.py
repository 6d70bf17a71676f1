"""The two-way cluster-robust covariance of Cameron, Gelbach and Miller (2011)."""

import numpy as np

from sdcp_sm.jump_test.covariance.clustered import ClusteredErrors
from sdcp_sm.jump_test.covariance.correlation_tests import default_weights
from sdcp_sm.jump_test.covariance.scores import Scores
from sdcp_sm.jump_test.estimator.weights import JumpWeights
from sdcp_sm.jump_test.sample import SortedSample
from sdcp_sm.numerics.arrays import Floats, Ints
from sdcp_sm.shared.groups import GroupIndex
from sdcp_sm.shared.two_way import positive_two_way_sum, two_way_sum


def _typical_variance(data: SortedSample, groups: Ints, residuals: Floats) -> float:
    """Return the one-way variances of the jumps at five quantiles, added up."""
    total, scores = 0.0, data.weighted(residuals)
    for at in data.state[np.linspace(0, data.state.size - 1, 7).astype(int)[1:-1]]:
        rows = slice(*data.rows_within(at - 1, at + 1))
        sums = np.bincount(groups[rows], default_weights(data.state[rows] - at) * scores[rows])
        total += float(sums @ sums)
    return total


class TwoWayErrors(ClusteredErrors):
    """Errors clustered in two ways, with the variance ``V_1 + V_2 - V_12``.

    No jump's variance falls below either one-way variance. The residuals, the pilot and the
    bootstrap's signs follow the clustering that matters more to the jumps, and the draws are
    scaled to the two-way variance.
    """

    def __init__(self, data: SortedSample, clusterings: list[Ints], preliminary: Floats) -> None:
        first, second = sorted(
            clusterings, key=lambda groups: -_typical_variance(data, groups, preliminary)
        )
        super().__init__(data, first, preliminary)
        self.second = ClusteredErrors(data, second, preliminary)
        cells = self.index.intersection(GroupIndex(self.second.groups))
        self._cells = ClusteredErrors(data, cells.codes, preliminary)
        self.model_dof = min(self.model_dof, self.second.model_dof)
        #: The numbers of clusters, in the order in which the clusterings were given.
        self.counts = [self.count, self.second.count][:: 1 if first is clusterings[0] else -1]

    def scores(self, weights: JumpWeights, residuals: Floats) -> Scores:
        """Return the first clustering's scores, scaled to the two-way variance."""
        own = super().scores(weights, residuals)
        second, cells = (e.scores(weights, residuals).variance for e in (self.second, self._cells))
        both = two_way_sum(own.variance, second, cells)
        return own.with_variance(np.maximum.reduce([both, own.variance, second]))

    def covariance(self, loadings: Floats, residuals: Floats) -> Floats:
        """Estimate the covariance of ``loadings @ errors``."""
        others = (errors.covariance(loadings, residuals) for errors in (self.second, self._cells))
        return positive_two_way_sum(super().covariance(loadings, residuals), *others)

    def dof(self, rows: slice, loadings: Floats) -> float:
        """Return the lesser of the two clusterings' degrees of freedom."""
        return min(super().dof(rows, loadings), self.second.dof(rows, loadings))
