"""Ordinary least squares by QR factorisation, with the within transformation.

Arrays hold one variable to a row, and one observation to a column.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr, solve_triangular

from sdcp_sm.numerics.arrays import Bools, Floats, r_factor
from sdcp_sm.shared.groups import GroupIndex
from sdcp_sm.threshold.design.sorted_regression import dependent


@dataclass(frozen=True)
class Projection:
    """The factors ``X = Q R`` of the regressors that are `kept`, net of entity means.

    `basis` is ``Q'``. A regressor that the earlier ones determine is not kept.
    """

    basis: Floats
    r: Floats
    kept: Bools
    entities: GroupIndex | None

    @classmethod
    def of(cls, rows: Floats, entities: GroupIndex | None = None) -> "Projection":
        """Factor the regressors in `rows`."""
        sizes, kept = np.einsum("kn,kn->k", rows, rows), np.ones(len(rows), dtype=bool)
        if not len(rows):
            return cls(rows, np.empty((0, 0)), kept, entities)
        rows = rows if entities is None else entities.demean(rows)
        q, r = qr(rows.T, mode="economic", check_finite=False)
        square = np.pad(r, ((0, len(rows) - len(r)), (0, 0)))
        redundant = dependent(square, sizes)
        while redundant.any():
            kept[np.flatnonzero(kept)[redundant.argmax()]] = False
            redundant = dependent(r_factor(square[:, kept]), sizes[kept])
        if not kept.all():
            q, r = np.linalg.qr(rows[kept].T)
        return cls(np.ascontiguousarray(q.T), r, kept, entities)

    def residuals(self, rows: Floats) -> Floats:
        """Return what the regressors and the entity means leave of one variable, or of several."""
        rows = rows if self.entities is None else self.entities.demean(rows)
        return rows - (rows @ self.basis.T) @ self.basis

    def coefficients(self, response: Floats) -> Floats:
        """Return the least-squares coefficients, with zero for a regressor that is not kept."""
        beta = np.zeros(self.kept.size)
        if self.kept.any():
            beta[self.kept] = solve_triangular(self.r, self.basis @ response, check_finite=False)
        return beta

    @property
    def leverage(self) -> Floats:
        """The diagonal of the hat matrix."""
        own = np.einsum("kn,kn->n", self.basis, self.basis)
        return own if self.entities is None else own + 1 / self.entities.counts[self.entities.codes]

    def reversed(self) -> "Projection":
        """Return the projection for the observations in reverse order."""
        entities = self.entities and GroupIndex(self.entities.codes[::-1])
        return Projection(np.ascontiguousarray(self.basis[:, ::-1]), self.r, self.kept, entities)
