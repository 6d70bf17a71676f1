r"""Absorbed fixed effects, by the within transformation.

This is the one place that knows what the effects are. The rest of the engine sees them as further
orthonormal regressors ``D``, too many to store: group ``i`` has the column with the loading
:math:`l_t = \sqrt{w_t / W_i}` on its own rows, where :math:`W_i` is the sum of their weights.

Arrays hold one variable to a row, and one observation to a column.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from sdcp_sm.numerics.arrays import Floats, Ints
from sdcp_sm.shared.groups import GroupIndex
from sdcp_sm.threshold.design.constants import EXACT_LEVERAGE


@dataclass(frozen=True)
class FixedEffects:
    """A constant for each group, in a regression whose rows are multiplied by `root_weights`."""

    groups: GroupIndex
    root_weights: Floats

    @property
    def rank(self) -> int:
        """The number of effects that are estimated."""
        return self.groups.size

    def rank_beside(self, *clusterings: GroupIndex) -> int:
        """Count the effects that are nested in none of the clusterings."""
        return 0 if any(self.groups.within(each) for each in clusterings) else self.rank

    @cached_property
    def _norms(self) -> Floats:
        return np.sqrt(self.groups.sums(self.root_weights**2))

    @cached_property
    def _loadings(self) -> Floats:
        return self.root_weights / self._norms[self.groups.codes]

    @cached_property
    def _transposed(self) -> Any:
        """``D'``."""
        n = self._loadings.size
        parts = self._loadings, self.groups.codes, np.arange(n + 1)
        return sparse.csc_matrix(parts, (self.rank, n))

    @property
    def leverage(self) -> Floats:
        """The diagonal of ``D D'``."""
        return self._loadings**2

    def demean(self, rows: Floats) -> Floats:
        """Return ``(I - D D') x`` for each variable."""
        means = (self._transposed @ rows.T).T.take(self.groups.codes, axis=-1)
        means *= self._loadings
        return np.subtract(rows, means, out=means)

    def estimates(self, remainder: Floats) -> Floats:
        """Return each group's effect, given the unweighted response less the rest of the mean."""
        return self._transposed @ (self.root_weights * remainder) / self._norms

    def left_out(self, rows: Floats, clusters: GroupIndex) -> Floats:
        """Return demeaned variables as deviations from the means outside each row's cluster.

        This is ``(I - D_g D_g')^- x_g``. A group that lies wholly in the cluster stays as it is.
        """
        if not self.rank_beside(clusters):
            return rows
        cells = self.groups.intersection(clusters)
        share = cells.sums(self.leverage)
        growth = 1 / np.where(share < EXACT_LEVERAGE, 1 - share, np.inf)
        means = cells.sums(rows * self._loadings) * growth
        return rows + self._loadings * means.take(cells.codes, axis=-1)

    def increments(self, x: Floats) -> Floats:
        """Return ``z`` such that running sums of ``x z'``, made symmetric, are ``A' (I - D D') A``.

        ``A`` is `x` up to a cut, and zero after it. A row adds ``l x`` to its group's sum ``a``,
        which raises ``a a'`` by the symmetric part of ``l x (2 a + l x)'``.
        """
        loaded = x * self._loadings
        return x - self._loadings * (2 * self.groups.earlier_sums(loaded) + loaded)

    def cell_sums(self, x: Floats, ends: Ints) -> Any:
        """Return ``D' x`` in cells of rows, sparse: by variable and effect down, by cell across."""
        cells = np.searchsorted(ends, np.arange(x.shape[1]), "right")
        where, shape = (self.groups.codes, cells), (self.rank, ends.size)
        blocks = [sparse.csr_matrix((row, where), shape) for row in x * self._loadings]
        return sparse.vstack(blocks, format="csr")

    def reversed(self) -> "FixedEffects":
        """Return the effects for the observations in reverse order."""
        return FixedEffects(GroupIndex(self.groups.codes[::-1]), self.root_weights[::-1])
