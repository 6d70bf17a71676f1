"""The cluster-robust covariance, with jackknife residuals that leave each cluster out."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sdcp_sm.jump_test.covariance.error_model import Correlation, ErrorModel, Points
from sdcp_sm.jump_test.covariance.scores import DenseScores, RowScores, Scores
from sdcp_sm.jump_test.covariance.skedastic import group_means, working_variances
from sdcp_sm.jump_test.estimator.weights import JumpWeights
from sdcp_sm.jump_test.minimums import MIN_SIDE
from sdcp_sm.jump_test.sample import SortedSample
from sdcp_sm.numerics.arrays import Floats, Ints
from sdcp_sm.numerics.binned_smoothing import LONG, binned_fit
from sdcp_sm.numerics.cluster_products import ClusterProducts
from sdcp_sm.numerics.cluster_windows import within_cluster_sums
from sdcp_sm.numerics.smoothing import loo_residuals, tied_loo_residuals
from sdcp_sm.numerics.sorting import stable_order
from sdcp_sm.shared.groups import GroupIndex, first_appearance

# Clusters are dealt into this many pools where a score for each would cost too much. A union of
# clusters is a cluster, so that adds only noise: sqrt(2 / pools) of the variance, if they are
# alike.
_POOLS = 2048
# Taking a cluster's sums from a window's would leave no digits beside a value larger than this.
_LARGEST = 1e8


def intraclass_correlation(residuals: Floats, groups: Ints) -> float:
    """Return ``sum_g sum_(i != j) r_i r_j / (m_g - 1)`` over ``sum r_i**2``, within [0, 1].

    Both sums run over the clusters of ``m_g > 1`` rows.
    """
    sizes = np.bincount(groups)
    sums, squares = (np.bincount(groups, v) for v in (residuals, residuals**2))
    shared = sizes > 1
    products = (sums**2 - squares) @ (shared / np.maximum(sizes - 1, 1))
    return float(np.clip(products / (squares @ shared or 1.0), 0.0, 1.0))


@dataclass(frozen=True)
class Exchangeable(Correlation):
    """``R[k, l] = shared[k] shared[l]`` for two points of one cluster: a random effect."""

    groups: Ints
    shared: Floats

    def diagonal(self, rows: slice, offset: int) -> Floats:
        """Return ``R[k, k + offset]`` for the points in `rows`."""
        groups, shared = self.groups[rows], self.shared[rows]
        return np.asarray(
            (groups[offset:] == groups[:-offset]) * shared[offset:] * shared[:-offset]
        )

    def covariance(self, first: int, loadings: Floats, sizes: Ints) -> Floats:
        """Return ``A R A'``, the covariance of some weighted sums of neighbouring points."""
        rows, ends = slice(first, first + loadings.size), np.append(0, np.cumsum(sizes))
        effects = loadings * self.shared[rows]
        squares = (np.add.reduceat(each * each, ends[:-1]) for each in (loadings, effects))
        own = np.diag(np.subtract(*squares))
        groups, count = self.groups[rows], int(self.groups[rows].max()) + 1
        if sizes.size == 1 or count * sizes.size <= 1 << 16:
            cells = np.repeat(np.arange(sizes.size) * count, sizes)
            cells += groups
            sums = np.bincount(cells, effects, sizes.size * count).reshape(-1, count)
            return np.asarray(sums @ sums.T + own)
        return self._products.products(effects, first + ends) + own

    @cached_property
    def _products(self) -> ClusterProducts:
        return ClusterProducts(self.groups)


class ClusteredErrors(ErrorModel):
    """Clustered errors, with ``S_g(x) = sum_(i in g) w_i(x) r_i``.

    The residuals leave the whole cluster out. The pilot takes the errors within a cluster as
    equally correlated, at the value that the `preliminary` residuals show. No variance falls below
    that of the model `floor`.
    """

    cov_type = "cluster"
    groups: Ints

    def __init__(
        self, data: SortedSample, groups: Ints, preliminary: Floats, floor: ErrorModel | None = None
    ) -> None:
        super().__init__(data)
        # Numbered along the state, the clusters do not depend on their labels.
        self.groups, self.first_rows = first_appearance(groups)
        self.index, self.count = GroupIndex(self.groups), self.first_rows.size
        self.intraclass = intraclass_correlation(preliminary, self.groups)
        if self.index.few:
            # So few signs do not give a law with tails.
            self.model_dof = max(self.count - 1, 1)
        #: Whether each cluster has a single state.
        self.tied = data.splits.size < self.count and bool(
            (data.state == data.state[self.first_rows][self.groups]).all()
        )
        # With few states in a window, clustering by them understates the error (Kolesar and Rothe).
        self.floor = floor or (ErrorModel(data) if self.tied else None)
        self.second_groups = None if floor is None else floor.groups

    def simpler(self) -> tuple[ErrorModel, str]:
        """Return the model without its last clustering."""
        if self.second_groups is None:
            return ErrorModel(self.data), "clusters"
        one_way = ClusteredErrors(self.data, self.groups, np.zeros(self.groups.size))
        return one_way, "second clustering"

    @cached_property
    def _point_of_row(self) -> tuple[Ints, Ints] | None:
        """Each row's point, and each point's first row; None if each row is a point."""
        if self.tied:
            return self.groups, self.first_rows
        if not (rows := self.data.tied_rows).size:
            return None
        labels, starts = first_appearance(self.data.ties * self.count + self.groups[rows])
        if starts.size == rows.size:
            return None
        first = np.arange(self.groups.size)
        first[rows] = rows[starts][labels]
        is_first = first == np.arange(first.size)
        return (np.cumsum(is_first) - 1)[first], np.flatnonzero(is_first)

    @cached_property
    def points(self) -> Points:
        """The means of the rows that share a state and a cluster."""
        data, rho = self.data, self.intraclass
        if (merged := self._point_of_row) is None:
            state, groups, sizes, response = data.state, self.groups, data.weights, data.response
            own = working_variances(data)
        else:
            state, groups = data.state[merged[1]], self.groups[merged[1]]
            sizes, response, own = group_means(data, merged[0])
        variances = None if own is None else rho + (1 - rho) * own
        shared = np.full(state.size, rho**0.5) if variances is None else np.sqrt(rho / variances)
        points = Points(
            state=state,
            response=response,
            weights=None if data.weights is None else sizes,
            breaks=data.breaks,
            variances=variances,
            correlation=None if self.tied else Exchangeable(groups, shared),
            side=self._side(groups),
        )
        return points.sharing_splits(data) if merged is None else points

    def at_points(self, values: Floats) -> Floats:
        """Average the rows' values as `points` averages the response."""
        if (merged := self._point_of_row) is None:
            return values
        return group_means(replace(self.data, response=values), merged[0])[1]

    def _side(self, groups: Ints) -> int:
        """Return how many neighbouring points usually hold enough clusters for a one-sided fit."""
        wanted = max(2, self.count // 5) if self.index.few else MIN_SIDE
        side = wanted if self.tied else MIN_SIDE
        while not self.tied and 6 * side < groups.size:
            starts = np.linspace(0, groups.size - side, 15).astype(int)
            if np.median([np.unique(groups[at : at + side]).size for at in starts]) > 0.7 * wanted:
                break
            side = side * 5 // 4
        return side

    def residuals_of(self, response: Floats, bandwidth: float, breaks: Floats) -> Floats:
        """Return the studentised residuals of fits that leave each row's cluster out."""
        x, y, weights = self.data.state, response.clip(-_LARGEST, _LARGEST), self.data.weights

        def exact(rows: Ints | slice) -> Floats:
            groups = self.groups[rows]
            given, ratios = self._weights_of(rows)
            if self.tied:
                present = np.bincount(groups) > 0
                states = x[self.first_rows[: present.size][present]]
                clusters = (np.cumsum(present) - 1)[groups]
                return tied_loo_residuals(
                    states, y[rows], clusters, bandwidth, breaks, given, precision_ratios=ratios
                )
            labels = groups * (breaks.size + 1) + np.searchsorted(breaks, x[rows], "right")
            own = within_cluster_sums(
                x[rows] / bandwidth, y[rows], labels, stable_order(groups), given
            )
            return loo_residuals(
                x[rows], y[rows], bandwidth, breaks, own, weights=given, precision_ratios=ratios
            )

        few_means = self.tied and self.count <= LONG
        ratios = self._precision_ratios
        fit = None if few_means else binned_fit(x, y, bandwidth, breaks, weights, ratios)
        if fit is None:
            residuals = exact(slice(None))
        elif self.tied:
            residuals = fit.leaving_ties_out(self.groups, self.first_rows, exact)
        else:
            masses = self.index.counts if weights is None else np.bincount(self.groups, weights)
            residuals = fit.leaving_clusters_out(self.groups, masses * 1.0, exact)
        residuals += np.subtract(response, y, out=y)
        return residuals

    def scores(self, weights: JumpWeights, residuals: Floats) -> Scores:
        """Return ``S_g(x) = sum_(i in g) w_i(x) r_i``."""
        scores: Scores
        if self.count <= _POOLS or (not self.tied and weights.affordable(self.count)):
            sums = weights.cluster_sums(residuals, self.groups, self.count)
            scores = DenseScores(sums, self.first_rows)
        elif self.tied:
            sums = np.bincount(self.groups, self.data.weighted(residuals)) * 1.0
            totals = self.data.on_rows(self.first_rows, sums)
            scores = RowScores(weights, totals, np.ones(weights.grid.size))
        else:
            sums = weights.cluster_sums(residuals, self.groups % _POOLS, _POOLS)
            scores = DenseScores(sums, self.first_rows[:_POOLS])
        return scores.at_least(self.floor.scores(weights, residuals)) if self.floor else scores

    def covariance(self, loadings: Floats, residuals: Floats) -> Floats:
        """Estimate the covariance of ``loadings @ errors``, from the clusters' sums."""
        sums = np.array([self.index.sums(row * residuals) for row in loadings])
        own = sums @ sums.T * self.index.small_sample_factor
        if self.floor is None:
            return own
        least = np.diag(self.floor.covariance(loadings, residuals))
        return own + np.diag(np.maximum(least - np.diag(own), 0.0))

    def dof(self, rows: slice, loadings: Floats) -> float:
        """Return Satterthwaite's ``(sum_g V_g)**2 / sum_g V_g**2``, for working variances."""
        sums, squares = (np.bincount(self.groups[rows], v) for v in (loadings, loadings**2))
        variances = self.intraclass * sums**2 + (1 - self.intraclass) * squares
        return float(max(variances.sum() ** 2 / (variances @ variances or 1.0), 1.0))
