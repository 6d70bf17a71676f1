"""The error covariance: independent, clustered or serially correlated.

Each kind is a matrix ``B`` with a column for each observation. Scores ``s`` have the estimated
variance ``(B s)' (B s)``, and ``B' z``, with independent ``z`` of variance one, gives bootstrap
multipliers that reproduce it. Observations are in the order of the state.
"""

import math
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from sdcp_sm.data.sample import Sample
from sdcp_sm.exceptions import DataWarning, warn
from sdcp_sm.numerics.arrays import Floats, Ints
from sdcp_sm.shared.groups import GroupIndex, first_appearance
from sdcp_sm.shared.signs import sign_rows
from sdcp_sm.threshold.design.constants import (
    EXACT_LEVERAGE,
    JACKKNIFE_ENTRIES,
    MAX_AUTOCORRELATION,
    MAX_ENTRIES,
)
from sdcp_sm.threshold.design.projection import Projection


@dataclass(frozen=True)
class Independent:
    """Uncorrelated errors of any variance: ``B`` is the identity."""

    nobs: int
    normal: bool = False

    def score_sums(self, scores: Floats) -> Floats:
        """Return ``B s`` for each row of scores."""
        return scores

    def multipliers(self, rng: np.random.Generator, reps: int) -> Floats:
        """Draw a sign, or a standard `normal`, for each observation."""
        shape = reps, self.nobs
        return rng.standard_normal(shape) if self.normal else sign_rows(rng, *shape).astype(float)


@dataclass(frozen=True)
class Clustered:
    """Errors that may be correlated in any way within a cluster: ``B`` sums each cluster."""

    clusters: GroupIndex

    def score_sums(self, scores: Floats) -> Floats:
        """Return ``B s`` for each row of scores."""
        return self.clusters.sums(scores)

    def multipliers(self, rng: np.random.Generator, reps: int) -> Floats:
        """Draw a sign for each cluster."""
        signs = sign_rows(rng, reps, self.clusters.size).astype(float)
        return signs.take(self.clusters.codes, axis=1)


@dataclass(frozen=True)
class NeweyWest:
    """Errors correlated over time: ``B`` sums each run of ``L + 1`` periods, over ``sqrt(L + 1)``.

    Two observations ``d <= L`` periods apart share ``L + 1 - d`` runs, which gives Newey and West's
    weight ``1 - d / (L + 1)``. `periods` leaves more than ``L = lags`` between entities.
    """

    periods: Ints
    lags: int

    @classmethod
    def of(cls, sample: Sample, order: Ints, lags: int) -> "NeweyWest":
        """Lay the sample's entities end to end on one time line."""
        if not sample.dated and (np.diff(sample.clock) < 1).any():
            raise ValueError('`cov_type` "HAC" needs one row for each period of an entity.')
        periods = np.append(0, np.cumsum(np.minimum(np.diff(sample.clock), lags + 1)))
        return cls(periods[order], lags)

    def _runs(self, values: Floats) -> Floats:
        sums, width = np.cumsum(values, axis=1), self.lags + 1
        return (sums[:, width:] - sums[:, :-width]) / math.sqrt(width)

    def score_sums(self, scores: Floats) -> Floats:
        """Return ``B s`` for each row of scores."""
        line = np.zeros((len(scores), self.periods.max() + 2 * self.lags + 2))
        line[:, self.periods + self.lags + 1] = scores
        return self._runs(line)

    def multipliers(self, rng: np.random.Generator, reps: int) -> Floats:
        """Draw moving averages of signs."""
        signs = sign_rows(rng, reps, int(self.periods.max()) + self.lags + 2).astype(float)
        return self._runs(signs).take(self.periods, axis=1)


ErrorCovariance: TypeAlias = Independent | Clustered | NeweyWest


def jackknife_residuals(
    errors: ErrorCovariance, base: Projection, residuals: Floats, exact: bool = False
) -> Floats:
    """Undo what least squares takes from the residuals: ``(I - H_g)^-1 e_g``.

    ``H_g`` is the block of the hat matrix, less any entity effects, for one row or one cluster.
    These are the errors of prediction with that row or cluster left out, as in HC3. Unless
    `exact`, very many clusters or regressors are taken row by row.
    """
    q = base.basis

    def growth(leverage: Floats) -> Floats:
        # Where the fit is exact there is no residual to restore.
        return 1 / np.where(leverage < EXACT_LEVERAGE, 1 - leverage, 1.0)

    entries = errors.clusters.size * len(q) ** 2 if isinstance(errors, Clustered) else 0
    if exact and entries > MAX_ENTRIES:
        raise ValueError("There are too many clusters and regressors for this `cov_type`.")
    if not isinstance(errors, Clustered) or (entries > JACKKNIFE_ENTRIES and not exact):
        return residuals * growth(np.einsum("kn,kn->n", q, q))
    # H_g = Q_g Q_g' has the eigenvalues of the small matrix Q_g' Q_g.
    clusters = errors.clusters
    values, vectors = np.linalg.eigh(np.array([clusters.sums(q * row) for row in q]).T)
    values = values.clip(min=1e-9)
    along = np.einsum("gij,ig->gj", vectors, clusters.sums(q * residuals))
    change = np.einsum("gij,gj->ig", vectors, along * (growth(values) - 1) / values)
    return residuals + np.einsum("kn,kn->n", q, change[:, clusters.codes])


def automatic_lags(sample: Sample, order: Ints, scores: Floats) -> int:
    r"""Choose the lags of the Bartlett kernel, by an AR(1) fit to each row of scores.

    .. math::

        L = 1.1447 (a n)^{1/3}, \qquad
        a = \sum_j \frac{4 \rho_j^2}{(1 - \rho_j)^4}
        \Big/ \sum_j \frac{(1 + \rho_j)^2}{(1 - \rho_j)^2}

    This is Andrews' rule for scores of unit variance. It is at least statsmodels' default,
    ``4 (n / 100)^(2/9)``, and less than the longest entity and a quarter of the sample.
    """
    n, line = sample.nobs, scores[:, np.argsort(order)]
    products = (line[:, 1:] * line[:, :-1]) @ sample.follows[1:]
    rho = np.clip(
        products / ((line * line).sum(axis=1) + 1e-300), -MAX_AUTOCORRELATION, MAX_AUTOCORRELATION
    )
    a = (4 * rho**2 / (1 - rho) ** 4).sum() / ((1 + rho) ** 2 / (1 - rho) ** 2).sum()
    longest = n if sample.entity is None else int(np.bincount(sample.entity).max())
    return int(min(max(1.1447 * (a * n) ** (1 / 3), 4 * (n / 100) ** (2 / 9)), longest - 1, n // 4))


def clustered(sample: Sample, order: Ints, quiet: bool = False) -> Clustered:
    """Return the clusters of a sample. Too few are refused, and few bring a warning."""
    if sample.groups is None:
        raise ValueError("A clustered `cov_type` needs `groups` or `entity` in the model.")
    clusters = GroupIndex(first_appearance(sample.groups[order])[0])
    if clusters.size < 2:
        raise ValueError("`groups` has one label over the rows used; clustering needs several.")
    if clusters.few and not quiet:
        warn(
            f"There are only {clusters.size} clusters ({sample.groups_name}), too few for reliable "
            'errors and tests. With long entities, a fit with cov_type="HAC" may serve.',
            DataWarning,
        )
    return Clustered(clusters)
