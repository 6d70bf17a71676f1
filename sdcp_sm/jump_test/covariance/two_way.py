"""The two-way cluster-robust covariance of Cameron, Gelbach and Miller (2011)."""

import numpy as np

from sdcp_sm.jump_test.covariance.clustered import ClusteredErrors
from sdcp_sm.jump_test.covariance.correlation_tests import default_weights
from sdcp_sm.jump_test.covariance.scores import Scores
from sdcp_sm.jump_test.estimator.weights import JumpWeights
from sdcp_sm.jump_test.minimums import NOISE_FLOOR
from sdcp_sm.jump_test.sample import SortedSample
from sdcp_sm.numerics.arrays import Floats, Ints
from sdcp_sm.numerics.sorting import spaced
from sdcp_sm.shared.groups import GroupIndex
from sdcp_sm.shared.two_way import positive_two_way_sum, two_way_sum

# Bounds on the work of the studentising factor. Clusters beyond them are dealt into pools.
_DRAWS = 500
_MOST_POINTS = 128
_MOST_SECOND_CLUSTERS = 128
_MOST_CELLS = 4096


def _typical_variance(data: SortedSample, groups: Ints, residuals: Floats) -> float:
    """Return the one-way variances of the jumps at five quantiles, added up."""
    total, scores = 0.0, data.weighted(residuals)
    for at in data.state[np.linspace(0, data.state.size - 1, 7).astype(int)[1:-1]]:
        rows = slice(*data.rows_within(at - 1, at + 1))
        sums = np.bincount(groups[rows], default_weights(data.state[rows] - at) * scores[rows])
        total += float(sums @ sums)
    return total


def _lower_bound(variance: float, groups: Ints) -> float:
    """Return a typical variance less two standard errors, as a sum of three independent ones."""
    return float(variance * np.exp(-2 * np.sqrt(2 / (3 * np.unique(groups).size))))


def _floored(first: Floats, second: Floats, cells: Floats) -> Floats:
    """Return ``V_1 + V_2 - V_12``, and at least each one-way variance."""
    return np.maximum(two_way_sum(first, second, cells), np.maximum(first, second))


class TwoWayErrors(ClusteredErrors):
    """Errors clustered in two ways, with the variance ``V_1 + V_2 - V_12``.

    No jump's variance falls below either one-way variance. The residuals, the pilot and the
    bootstrap's signs follow the first clustering: the one that more surely matters to the jumps.
    """

    def __init__(self, data: SortedSample, clusterings: list[Ints], preliminary: Floats) -> None:
        typical = [_typical_variance(data, groups, preliminary) for groups in clusterings]
        bounds = list(map(_lower_bound, typical, clusterings))
        first = int(bounds[1] > bounds[0])
        super().__init__(data, clusterings[first], preliminary)
        self.second = ClusteredErrors(data, clusterings[1 - first], preliminary)
        self.second_groups = self.second.groups
        cells = self.index.intersection(GroupIndex(self.second.groups))
        self._cells = ClusteredErrors(data, cells.codes, preliminary)
        # Satterthwaite's rule, for the share of the variance that each clustering adds.
        within_cells = _typical_variance(data, cells.codes, preliminary)
        added = np.maximum(np.array([typical[first], typical[1 - first]]) - within_cells, 0.0)
        shares = added / (within_cells + added.sum() or 1.0)
        inverse_dof = float(np.sum(shares**2 / [self.model_dof, self.second.model_dof]))
        self.model_dof = 1 / inverse_dof if inverse_dof else np.inf
        #: The numbers of clusters, in the order in which the clusterings were given.
        self.counts = [self.count, self.second.count][:: 1 - 2 * first]

    def scores(self, weights: JumpWeights, residuals: Floats) -> Scores:
        """Return the first clustering's scores, scaled to the two-way variance."""
        own = super().scores(weights, residuals)
        second = self.second.scores(weights, residuals).variance
        cells = self._cells.scores(weights, residuals).variance
        return own.with_variance(_floored(own.variance, second, cells))

    def studentising_factor(self, weights: JumpWeights, residuals: Floats) -> float:
        """Return what computing the two-way variance anew in each draw does to the largest ratio.

        Signs on the first clustering leave ``V_1`` and ``V_12`` as they are. But ``V_2`` grows with
        the jump itself, and the floor keeps its upward noise (MacKinnon, Nielsen and Webb, 2021).
        The factor compares the means of the largest tenth of the draws, with and without that.
        """
        seconds = min(self.second.count, _MOST_SECOND_CLUSTERS)
        firsts = min(self.count, _MOST_CELLS // seconds)
        labels = self.groups % firsts * seconds + self.second.groups % seconds
        scores = weights.cluster_sums(residuals, labels, firsts * seconds)
        scores = scores[spaced(len(scores), _MOST_POINTS)]
        scores = np.pad(scores, [(0, 0), (0, firsts * seconds - scores.shape[1])])
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (_DRAWS, firsts))
        largest = np.zeros((2, _DRAWS))
        for cells in scores.reshape(-1, firsts, seconds):
            first = np.sum(cells.sum(axis=1) ** 2)
            if first > NOISE_FLOOR**2:
                drawn = signs @ cells
                two_way = _floored(first, np.sum(drawn**2, axis=1), np.asarray(np.sum(cells**2)))
                variances = np.array([np.full(_DRAWS, first), two_way])
                largest = np.maximum(largest, np.abs(drawn.sum(axis=1)) / np.sqrt(variances))
        fixed, renewed = np.sort(largest)[:, -_DRAWS // 10 :].mean(axis=1)
        return float(renewed / fixed) if fixed else 1.0

    def covariance(self, loadings: Floats, residuals: Floats) -> Floats:
        """Estimate the covariance of ``loadings @ errors``."""
        others = (errors.covariance(loadings, residuals) for errors in (self.second, self._cells))
        return positive_two_way_sum(super().covariance(loadings, residuals), *others)

    def dof(self, rows: slice, loadings: Floats) -> float:
        """Return the lesser of the two clusterings' degrees of freedom."""
        return min(super().dof(rows, loadings), self.second.dof(rows, loadings))
