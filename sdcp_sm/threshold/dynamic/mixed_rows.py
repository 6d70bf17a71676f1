"""Variables of which some are mostly zero, as dummies for the periods and their differences are.

Held as sparse rows, those cost a panel as much as one variable, however many its periods.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from sdcp_sm.numerics.arrays import Floats, Ints
from sdcp_sm.threshold.dynamic.constants import SPARSE_SHARE

_BATCH_ROWS = 2048


@dataclass(frozen=True)
class MixedRows:
    """The matrix ``mix @ [dense, thin]'``, with a row for each variable, which is never formed.

    `dense` and the sparse `thin` have a row for each observation.
    """

    dense: Floats
    thin: Any
    mix: Floats

    #: NumPy then leaves ``array @ rows`` to this class.
    __array_ufunc__ = None

    @classmethod
    def of(cls, variables: Iterable[Floats], size: int) -> "MixedRows":
        """Store each variable, of `size` observations, in the form that suits it."""
        dense = []
        thin = [sparse.csr_matrix((0, size))]
        is_thin = []
        for values in variables:
            filled = np.flatnonzero(values != 0)
            is_thin.append(filled.size < SPARSE_SHARE * size)
            if is_thin[-1]:
                thin.append(
                    sparse.csr_matrix((values[filled], filled, [0, filled.size]), (1, size))
                )
            else:
                dense.append(values)
        columns = np.empty((size, len(dense)))
        for first in range(0, size if dense else 0, _BATCH_ROWS):
            batch = slice(first, first + _BATCH_ROWS)
            columns[batch] = np.transpose([values[batch] for values in dense])
        mix = np.eye(len(is_thin))[:, np.argsort(is_thin, kind="stable")]
        return cls(columns, sparse.vstack(thin).T.tocsr(), mix)

    def __len__(self) -> int:
        return len(self.mix)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Floats:
        return np.eye(len(self)) @ self

    def __matmul__(self, values: Floats) -> Floats:
        return self.mix @ np.concatenate([self.dense.T @ values, self.thin.T @ values])

    def __rmatmul__(self, coefficients: Floats) -> Floats:
        of_dense, of_thin = np.split((coefficients @ self.mix).T, [self.dense.shape[1]])
        return np.asarray(self.dense @ of_dense + self.thin @ of_thin).T

    def __mul__(self, weights: Floats) -> "MixedRows":
        thin = self.thin.copy()
        thin.data *= np.repeat(weights, np.diff(thin.indptr))
        return replace(self, dense=self.dense * weights[:, None], thin=thin)

    def mapped(self, operator: Any) -> "MixedRows":
        """Apply to each variable a sparse matrix, which has a column for each observation."""
        return replace(self, dense=operator @ self.dense, thin=(operator @ self.thin).tocsr())

    def combined(self, coefficients: Floats) -> "MixedRows":
        """Return linear combinations of the variables."""
        return replace(self, mix=coefficients @ self.mix)

    def stacked(self, others: Floats) -> "MixedRows":
        """Return the variables, and after them some others."""
        mix = np.roll(block_diag(self.mix, np.eye(len(others))), len(others), axis=1)
        return MixedRows(np.hstack([others.T, self.dense]), self.thin, mix)

    def cross(self, other: "MixedRows") -> Floats:
        """Return the cross-products of these variables, down, with others, across."""
        blocks = [
            [self.dense.T @ other.dense, (other.thin.T @ self.dense).T],
            [self.thin.T @ other.dense, (self.thin.T @ other.thin).toarray()],
        ]
        return self.mix @ np.block(blocks) @ other.mix.T

    def sums(self, weights: Floats, groups: Ints, count: int) -> Floats:
        """Return each variable's weighted sum in each of `count` groups."""
        shape = (count, groups.size)
        members = sparse.csc_matrix((weights, groups, np.arange(groups.size + 1)), shape)
        # Entries of one group are added up as the matrix is made dense.
        entries = self.thin.tocoo()
        parts = entries.data * weights[entries.row], (groups[entries.row], entries.col)
        of_thin = sparse.coo_matrix(parts, (count, self.thin.shape[1])).toarray()
        return self.mix @ np.hstack([members @ self.dense, of_thin]).T
