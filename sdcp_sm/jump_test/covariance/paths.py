"""Clustered errors where the state is a lag of the response, as in a panel of prices.

An entity's errors then move its own state. Their sum over a window is set by where its path entered
and left, so it is far from symmetric, and a few entities make up the window. The clustered variance
is then often far too small, and signs on so few clusters have no tails. But such errors are at
least a martingale difference, which gives a floor.
"""

import numpy as np

from sdcp_sm.jump_test.covariance.clustered import ClusteredErrors
from sdcp_sm.jump_test.covariance.error_model import ErrorModel
from sdcp_sm.jump_test.estimator.weights import JumpWeights
from sdcp_sm.jump_test.sample import SortedSample
from sdcp_sm.numerics.arrays import Floats, Ints

_DRAWS = 1000
# Signs on so many clusters have normal tails.
_MANY = 2000


class PathClusteredErrors(ClusteredErrors):
    """Clustered errors with at least the uncorrelated ones' variance, and with normal tails."""

    def __init__(self, data: SortedSample, groups: Ints, preliminary: Floats) -> None:
        super().__init__(data, groups, preliminary, floor=ErrorModel(data))

    def studentising_factor(self, weights: JumpWeights, residuals: Floats) -> float:
        """Return how far normal multipliers raise the largest tenth of the draws, over signs."""
        scores = self.scores(weights, residuals)
        if scores.unit_rows is None or self.count > _MANY:
            return 1.0
        normal = np.random.default_rng(0).standard_normal((_DRAWS, scores.unit_rows.size))
        noisy = scores.variance > 0
        sd = np.sqrt(scores.variance[noisy])

        def tail(multipliers: Floats) -> float:
            largest = np.abs(scores.combine(multipliers)[:, noisy] / sd).max(axis=1, initial=0)
            return float(np.sort(largest)[-_DRAWS // 10 :].mean())

        return max(tail(normal) / (tail(np.sign(normal)) or 1.0), 1.0)
