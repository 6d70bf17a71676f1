"""The group index of entities and clusters, and sums over its groups.

Arrays hold one variable to a row, and one observation to a column.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from sdcp_sm.numerics.arrays import Floats, Ints
from sdcp_sm.numerics.sorting import stable_order

#: Under this many clusters, a cluster-robust variance is too noisy for the normal approximation,
#: and Rademacher multipliers give too few distinct draws. Every model warns below it.
FEW_CLUSTERS = 30


def first_appearance(labels: Ints) -> tuple[Ints, Ints]:
    """Renumber non-negative labels from 0 as they first appear, and return where that is."""
    if labels.max() > 4 * labels.size:
        order = stable_order(labels)
        ordered, labels = labels[order], np.empty(labels.size, dtype=np.intp)
        labels[order] = np.cumsum(np.append(False, ordered[1:] > ordered[:-1]))
    first = np.full(labels.max() + 1, labels.size)
    np.minimum.at(first, labels, np.arange(labels.size))
    positions = np.sort(first[first < labels.size])
    numbers = np.zeros(first.size, dtype=np.intp)
    numbers[labels[positions]] = np.arange(positions.size)
    return numbers[labels], positions


@dataclass(frozen=True)
class GroupIndex:
    """A group index: the observations' entities or clusters, as codes from 0, none unused."""

    codes: Ints

    @classmethod
    def of(cls, labels: Ints) -> "GroupIndex":
        """Give dense codes to non-negative integer labels."""
        return cls((np.cumsum(np.bincount(labels) > 0) - 1)[labels])

    @cached_property
    def counts(self) -> Ints:
        """The observations in each group."""
        return np.bincount(self.codes)

    @property
    def size(self) -> int:
        """The number of groups."""
        return self.counts.size

    @property
    def few(self) -> bool:
        """Whether, as clusters, the groups are too few for their variance to be relied on."""
        return self.size < FEW_CLUSTERS

    @property
    def small_sample_factor(self) -> float:
        """``G / (G - 1)``, by which a cluster-robust variance is multiplied."""
        return self.size / max(self.size - 1, 1)

    @cached_property
    def _membership(self) -> Any:
        n = self.codes.size
        return sparse.csc_matrix((np.ones(n), self.codes, np.arange(n + 1)), (self.size, n))

    def sums(self, rows: Floats) -> Floats:
        """Sum each variable within each group."""
        return (self._membership @ rows.T).T

    def demean(self, rows: Floats) -> Floats:
        """Subtract from each observation the mean of its group."""
        return rows - (self.sums(rows) / self.counts).take(self.codes, axis=-1)

    def earlier_sums(self, rows: Floats) -> Floats:
        """Return, for each observation, the sum over those before it in its group."""
        order, out = stable_order(self.codes), np.empty_like(rows)
        sums = np.cumsum(rows[:, order], axis=1) - rows[:, order]
        starts = np.cumsum(self.counts) - self.counts
        out[:, order] = sums - np.repeat(sums[:, starts], self.counts, axis=1)
        return out

    def intersection(self, other: "GroupIndex") -> "GroupIndex":
        """Return the cells in which a group of this index meets one of `other`."""
        pairs = self.codes.astype(np.int64) * other.size + other.codes
        return GroupIndex(np.unique(pairs, return_inverse=True)[1])

    def within(self, other: "GroupIndex") -> bool:
        """Tell whether each group lies in one group of `other`."""
        seen = np.empty(self.size, dtype=other.codes.dtype)
        seen[self.codes] = other.codes
        return bool((seen[self.codes] == other.codes).all())
