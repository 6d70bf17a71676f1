"""The scores of the sandwich estimator: each jump's error, as a sum of uncorrelated terms.

Every model of the errors writes ``jump(x) - E jump(x) = sum_u S_u(x)``, over units ``u`` that are
uncorrelated: rows, clusters or innovations. The variance, the covariance along the grid and every
multiplier bootstrap follow from the scores ``S_u(x)`` alone.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sdcp_sm.jump_test.estimator.weights import JumpWeights
from sdcp_sm.numerics.arrays import Floats, Ints


class Scores(ABC):
    """The scores ``S_u(x)``, for each unit and grid point."""

    #: One row of each unit; None where the units are the rows themselves.
    unit_rows: Ints | None

    @property
    @abstractmethod
    def variance(self) -> Floats:
        """``sum_u S_u(x)**2`` at each grid point."""

    @abstractmethod
    def covariance(self) -> Floats:
        """Return ``sum_u S_u(x) S_u(x')`` for every two grid points."""

    @abstractmethod
    def matrix(self, factors: Floats) -> Floats | None:
        """Return ``factors(x) S_u(x)`` in single precision, or None if that is too large."""

    @abstractmethod
    def combine(self, multipliers: Floats) -> Floats:
        """Return ``sum_u multipliers[k, u] S_u(x)``, with a row for each ``k``."""

    @abstractmethod
    def scaled(self, factors: Floats) -> "Scores":
        """Return these scores, times a factor at each grid point."""

    def with_variance(self, variance: Floats) -> "Scores":
        """Return scores with the same correlations along the grid, and the given variance."""
        own = self.variance
        return self.scaled(np.sqrt(np.divide(variance, own, out=np.ones(own.size), where=own > 0)))

    def at_least(self, other: "Scores") -> "Scores":
        """Return these scores, scaled up wherever the `other` have the larger variance."""
        return self.with_variance(np.maximum(self.variance, other.variance))


@dataclass(frozen=True)
class DenseScores(Scores):
    """Scores that are all kept, with a row for each grid point."""

    values: Floats
    unit_rows: Ints | None

    @cached_property
    def variance(self) -> Floats:
        """``sum_u S_u(x)**2`` at each grid point."""
        return np.einsum("gu,gu->g", self.values, self.values)

    def covariance(self) -> Floats:
        """Return ``sum_u S_u(x) S_u(x')`` for every two grid points."""
        return self.values @ self.values.T

    def matrix(self, factors: Floats) -> Floats:
        """Return ``factors(x) S_u(x)`` in single precision."""
        return (self.values * factors[:, None]).astype(np.float32)

    def combine(self, multipliers: Floats) -> Floats:
        """Return ``sum_u multipliers[k, u] S_u(x)``, with a row for each ``k``."""
        return multipliers @ self.values.T

    def scaled(self, factors: Floats) -> "DenseScores":
        """Return these scores, times a factor at each grid point."""
        return replace(self, values=self.values * factors[:, None])


@dataclass(frozen=True)
class RowScores(Scores):
    """``S_i(x) = factors(x) w_i(x) values_i``, kept in the band of the weights."""

    weights: JumpWeights
    values: Floats
    factors: Floats
    unit_rows: Ints | None = None

    @cached_property
    def variance(self) -> Floats:
        """``sum_i S_i(x)**2`` at each grid point."""
        return self.factors**2 * self.weights.variance(self.values**2)

    def covariance(self) -> Floats:
        """Return ``sum_i S_i(x) S_i(x')`` for every two grid points."""
        return np.outer(self.factors, self.factors) * self.weights.covariance(self.values**2)

    def matrix(self, factors: Floats) -> Floats | None:
        """Return ``factors(x) S_i(x)`` in single precision, or None if that is too large."""
        return self.weights.matrix(self.values, self.factors * factors)

    def combine(self, multipliers: Floats) -> Floats:
        """Return ``sum_i multipliers[k, i] S_i(x)``, with a row for each ``k``."""
        return self.factors * self.weights.jump(multipliers * self.values)

    def scaled(self, factors: Floats) -> "RowScores":
        """Return these scores, times a factor at each grid point."""
        scaled = replace(self, factors=self.factors * factors)
        vars(scaled)["variance"] = self.variance * factors**2
        return scaled
