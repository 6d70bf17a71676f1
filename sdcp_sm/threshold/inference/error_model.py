"""The error covariance: independent, clustered or serially correlated.

Each kind is a matrix ``B`` with a column for each observation. Scores ``s`` have the estimated
variance ``(B s)' (B s)``, and ``B' z``, with independent ``z`` of variance one, gives bootstrap
multipliers that reproduce it. Observations are in the order of the state. Two-way clustering has no
such ``B``, and combines three one-way variances.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from sdcp_sm.data.sample import Sample
from sdcp_sm.exceptions import DataWarning, warn
from sdcp_sm.numerics.arrays import Floats, Ints
from sdcp_sm.shared.groups import FEW_CLUSTERS, GroupIndex, first_appearance
from sdcp_sm.shared.multipliers import Multipliers, draw_multipliers
from sdcp_sm.shared.signs import cluster_multipliers, random_signs, sign_rows
from sdcp_sm.shared.two_way import positive_two_way_sum
from sdcp_sm.threshold.design.constants import (
    EXACT_LEVERAGE,
    JACKKNIFE_ENTRIES,
    MAX_AUTOCORRELATION,
    MAX_ENTRIES,
)
from sdcp_sm.threshold.design.projection import Projection
from sdcp_sm.threshold.inference.sieve import long_run_ratio


@dataclass(frozen=True)
class Independent:
    """Uncorrelated errors of any variance: ``B`` is the identity."""

    nobs: int
    normal: bool = False

    def score_sums(self, scores: Floats) -> Floats:
        """Return ``B s`` for each row of scores."""
        return scores

    def spread(self, sums: Floats) -> Floats:
        """Return ``B' z`` for each row."""
        return sums

    def group_variances(self, scores: Floats, groups: GroupIndex) -> Floats:
        """Return the variance of the scores' sum within each group."""
        return groups.sums(scores**2)

    def multipliers(
        self, rng: np.random.Generator, reps: int, part: Multipliers | None = None
    ) -> Floats:
        """Draw a multiplier for each observation: the `part`'s, a sign, or a standard `normal`."""
        shape = reps, self.nobs
        if part is not None:
            return draw_multipliers(part, rng, *shape)
        return rng.standard_normal(shape) if self.normal else sign_rows(rng, *shape).astype(float)


@dataclass(frozen=True)
class Clustered:
    """Errors that may be correlated in any way within a cluster: ``B`` sums each cluster."""

    clusters: GroupIndex

    def score_sums(self, scores: Floats) -> Floats:
        """Return ``B s`` for each row of scores."""
        return self.clusters.sums(scores)

    def spread(self, sums: Floats) -> Floats:
        """Return ``B' z`` for each row."""
        return sums.take(self.clusters.codes, axis=1)

    def group_variances(self, scores: Floats, groups: GroupIndex) -> Floats:
        """Return the variance of the scores' sum within each group."""
        cells = groups.intersection(self.clusters)
        return groups.sums(scores * cells.sums(scores)[cells.codes])

    def multipliers(
        self, rng: np.random.Generator, reps: int, part: Multipliers | None = None
    ) -> Floats:
        """Draw one for each cluster: the `part`'s, a sign, or if they are few a weight of Webb."""
        if part is not None:
            return self.spread(draw_multipliers(part, rng, reps, self.clusters.size))
        return self.spread(cluster_multipliers(rng, reps, self.clusters.size))


@dataclass(frozen=True)
class TwoWayClustered:
    """Errors that may be correlated between rows that share either of two clusters.

    The `first` clustering has the fewer clusters.
    """

    first: Clustered
    second: Clustered

    @cached_property
    def components(self) -> tuple[Clustered, Clustered, Clustered]:
        """The two clusterings, and their intersection."""
        cells = self.first.clusters.intersection(self.second.clusters)
        return self.first, self.second, Clustered(cells)

    def multipliers(
        self, rng: np.random.Generator, reps: int, part: Multipliers | None = None
    ) -> Floats:
        """Draw those of the first clustering."""
        return self.first.multipliers(rng, reps, part)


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
        if sample.time_doubt:
            warn(sample.time_doubt, DataWarning)
        if (np.diff(sample.clock) < 1).any():
            raise ValueError('`cov_type` "HAC" needs one row for each period of an entity.')
        entity = np.zeros(sample.nobs, dtype=int)
        if sample.entity is not None:
            # Entities are taken as they appear among the states, so their labels do not matter.
            entity[order] = first_appearance(sample.entity[order])[0]
        line, periods = np.argsort(entity, kind="stable"), np.empty(sample.nobs, dtype=np.int64)
        gaps = np.where(np.diff(entity[line]), lags + 1, np.diff(sample.clock[line]))
        periods[line] = np.append(0, np.cumsum(np.minimum(gaps, lags + 1)))
        return cls(periods[order], lags)

    @cached_property
    def _runs(self) -> tuple[Any, Floats]:
        """Where each row enters (+1) and leaves (-1) the moving sum, and the weight of each sum.

        Successive runs that hold the same rows count as one, so there are at most two for each row.
        """
        ends = np.column_stack([self.periods, self.periods + self.lags + 1])
        events, at = np.unique(np.append(-1, ends), return_inverse=True)
        parts = np.tile([1.0, -1.0], len(ends)), at[1:], np.arange(0, ends.size + 1, 2)
        changes = sparse.csc_matrix(parts, (events.size, len(ends)))
        return changes, np.sqrt(np.diff(events) / (self.lags + 1))

    def score_sums(self, scores: Floats) -> Floats:
        """Return ``B s`` for each row of scores."""
        changes, weights = self._runs
        return np.cumsum((changes @ scores.T).T[:, :-1], axis=1) * weights

    def spread(self, sums: Floats) -> Floats:
        """Return ``B' z`` for each row."""
        return np.ascontiguousarray(self._spread_columns(sums.T).T)

    def _spread_columns(self, sums: Floats) -> Floats:
        changes, weights = self._runs
        running = np.zeros_like(sums, float, shape=(weights.size + 1, sums.shape[1]))
        np.multiply(sums, -weights[:, None], out=running[1:])
        return changes.T @ np.cumsum(running, axis=0, out=running)

    def group_variances(self, scores: Floats, groups: GroupIndex) -> Floats:
        """Return the variance of the scores' sum within each group."""
        stride = np.int64(self.periods.max() + self.lags + 1)
        apart = NeweyWest(groups.codes * stride + self.periods, self.lags)
        return groups.sums(scores * apart.spread(apart.score_sums(scores[None]))[0])

    def multipliers(
        self, rng: np.random.Generator, reps: int, part: Multipliers | None = None
    ) -> Floats:
        """Draw moving averages of the `part`'s multipliers, or of signs."""
        if part is not None:
            return self.spread(draw_multipliers(part, rng, reps, self._runs[1].size))
        return self.spread(sign_rows(rng, reps, self._runs[1].size))

    def multiplier_columns(self, rng: np.random.Generator, reps: int) -> Floats:
        """Draw the same with a column for each draw, which spares a long sample two transposes."""
        return self._spread_columns(random_signs(rng, self._runs[1].size, reps))


@dataclass(frozen=True)
class AlongTime(NeweyWest):
    """The errors of one series whose state is its time.

    Standard errors are Newey and West's. The test of regimes and the thresholds' intervals take
    the errors as an autoregression; see :mod:`~sdcp_sm.threshold.inference.sieve`.
    """

    @cached_property
    def in_time(self) -> Ints:
        """The rows, from the earliest."""
        return np.argsort(self.periods, kind="stable")

    def long_run_ratio(self, scores: Floats, trends: int) -> float:
        """Return the long-run variance of some scores, over their variance."""
        return long_run_ratio(scores[self.in_time], trends)


def state_is_time(sample: Sample) -> bool:
    """Tell whether the state of one series only rises with time, or only falls."""
    steps = np.diff(sample.state)
    return sample.entity is None and bool((steps >= 0).all() or (steps <= 0).all())


@dataclass(frozen=True)
class DriscollKraay(NeweyWest):
    """Errors correlated across entities too: all the rows of a period share one place in time."""

    @classmethod
    def of(cls, sample: Sample, order: Ints, lags: int | None) -> "DriscollKraay":
        """Place the rows by their periods. The default lags are ``4 (T / 100)^(2/9)``."""
        if sample.period is None:
            raise ValueError('`cov_type` "driscoll-kraay" needs each row\'s period: pass `time`.')
        if sample.time_doubt and not sample.time_given:  # Repeated periods are no fault here.
            warn(sample.time_doubt, DataWarning)
        count = np.unique(sample.period).size
        lags = int(4 * (count / 100) ** (2 / 9)) if lags is None else lags
        if count < max(3, lags + 1):
            raise ValueError(
                f"There are too few periods for Driscoll-Kraay errors: {count}. They need at "
                f'least 3, and more than "maxlags", which is {lags}.'
            )
        if count < FEW_CLUSTERS:
            warn(FEW_PERIODS.format(count), DataWarning)
        return cls((sample.period - sample.period.min())[order], lags)

    @cached_property
    def by_period(self) -> GroupIndex:
        """The periods, as groups."""
        return GroupIndex.of(np.unique(self.periods, return_inverse=True)[1])

    @property
    def df(self) -> float:
        """The equivalent degrees of freedom of Bartlett's kernel, at most ``T - 1``."""
        return (self.by_period.size - 1) * 1.5 / (self.lags + 1.5)


#: Driscoll-Kraay errors rest on the periods as clustered ones do on the clusters.
FEW_PERIODS = "There are only {} periods, too few for reliable Driscoll-Kraay errors and tests."

OneWay: TypeAlias = Independent | Clustered | NeweyWest
ErrorCovariance: TypeAlias = OneWay | TwoWayClustered


def components(errors: ErrorCovariance) -> tuple[OneWay, ...]:
    """Return the one-way models of which the errors' variance is made."""
    return errors.components if isinstance(errors, TwoWayClustered) else (errors,)


def clusterings(errors: ErrorCovariance) -> list[GroupIndex]:
    """Return the errors' clusterings: none, one or two."""
    return [each.clusters for each in components(errors)[:2] if isinstance(each, Clustered)]


def one_way_variances(errors: ErrorCovariance, scores: Floats) -> list[Floats]:
    """Return ``(B s) (B s)'`` under each component, for a set of scores or a stack of sets."""
    flat = scores.reshape(int(np.prod(scores.shape[:-1])), scores.shape[-1])
    sums = (each.score_sums(flat) for each in components(errors))
    stacks = (each.reshape(*scores.shape[:-1], each.shape[1]) for each in sums)
    return [each @ each.swapaxes(-1, -2) for each in stacks]


def combined(variances: list[Floats]) -> Floats:
    """Return the variance that `one_way_variances` add up to. It is positive semidefinite."""
    return variances[0] if len(variances) == 1 else positive_two_way_sum(*variances)


def jackknife_residuals(
    errors: ErrorCovariance, base: Projection, residuals: Floats, exact: bool = False
) -> Floats:
    """Undo what least squares takes from the residuals: ``(I - H_g)^-1 e_g``.

    ``H_g`` is the block of the hat matrix for one row or one cluster, of the coarser clustering if
    there are two, or for one period of Driscoll-Kraay errors. These are the errors of prediction
    with those rows left out, as in HC3. Unless `exact`, fixed effects are not estimated anew, and
    very many clusters or regressors are taken row by row.
    """
    clusters = min(clusterings(errors), key=lambda each: each.size, default=None)
    clusters = errors.by_period if isinstance(errors, DriscollKraay) else clusters
    q = base.basis

    def growth(leverage: Floats) -> Floats:
        # Where the fit is exact there is no residual to restore.
        return 1 / np.where(leverage < EXACT_LEVERAGE, 1 - leverage, 1.0)

    entries = 0 if clusters is None else clusters.size * len(q) ** 2
    if exact and entries > MAX_ENTRIES:
        raise ValueError("There are too many clusters and regressors for this `cov_type`.")
    if clusters is None or (entries > JACKKNIFE_ENTRIES and not exact):
        return residuals * growth(np.einsum("kn,kn->n", q, q))
    outside = q
    if exact and base.effects is not None:
        outside, residuals = (base.effects.left_out(each, clusters) for each in (q, residuals))
    # H_g = Q_g Q_g' has the eigenvalues of the small matrix Q_g' Q_g.
    values, vectors = np.linalg.eigh(np.array([clusters.sums(q * row) for row in outside]).T)
    along = np.einsum("gij,ig->gj", vectors, clusters.sums(q * residuals))
    change = np.einsum("gij,gj->ig", vectors, along * growth(values) * (values < EXACT_LEVERAGE))
    return residuals + np.einsum("kn,kn->n", outside, change[:, clusters.codes])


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


def _one_way(codes: Ints, name: str | None, quiet: bool) -> Clustered:
    clusters = GroupIndex(first_appearance(codes)[0])
    if clusters.size < 2:
        raise ValueError(
            f"`groups` has one label over the rows used ({name}); clustering needs several."
        )
    if clusters.few and not quiet:
        warn(
            f"There are only {clusters.size} clusters ({name}), too few for reliable "
            'errors and tests. With long entities, a fit with cov_type="HAC" may serve.',
            DataWarning,
        )
    return Clustered(clusters)


def clustered(sample: Sample, order: Ints, quiet: bool = False) -> Clustered | TwoWayClustered:
    """Return the clusters of a sample. Too few are refused, and few bring a warning."""
    if sample.groups is None:
        raise ValueError("A clustered `cov_type` needs `groups` or `entity` in the model.")
    first = _one_way(sample.groups[order], sample.groups_name, quiet)
    if sample.second_groups is None:
        return first
    second = _one_way(sample.second_groups[order], sample.second_groups_name, quiet)
    return TwoWayClustered(*sorted([first, second], key=lambda each: each.clusters.size))
