"""Ordinary least squares by QR factorisation, with the within transformation.

Arrays hold one variable to a row, and one observation to a column.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr, solve_triangular

from sdcp_sm.numerics.arrays import Bools, Floats, r_factor
from sdcp_sm.threshold.design.effects import FixedEffects
from sdcp_sm.threshold.design.sorted_regression import dependent


@dataclass(frozen=True)
class Projection:
    """The factors ``X = Q R`` of the regressors that are `kept`, net of the fixed effects.

    `basis` is ``Q'``. A regressor that the earlier ones determine is not kept.
    """

    basis: Floats
    r: Floats
    kept: Bools
    effects: FixedEffects | None

    @classmethod
    def of(cls, rows: Floats, effects: FixedEffects | None = None) -> "Projection":
        """Factor the regressors in `rows`."""
        sizes, kept = np.einsum("kn,kn->k", rows, rows), np.ones(len(rows), dtype=bool)
        if not len(rows):
            return cls(rows, np.empty((0, 0)), kept, effects)
        rows = rows if effects is None else effects.demean(rows)
        q, r = qr(rows.T, mode="economic", check_finite=False)
        square = np.pad(r, ((0, len(rows) - len(r)), (0, 0)))
        redundant = dependent(square, sizes)
        while redundant.any():
            kept[np.flatnonzero(kept)[redundant.argmax()]] = False
            redundant = dependent(r_factor(square[:, kept]), sizes[kept])
        if not kept.all():
            q, r = np.linalg.qr(rows[kept].T)
        return cls(np.ascontiguousarray(q.T), r, kept, effects)

    def residuals(self, rows: Floats) -> Floats:
        """Return what the regressors and the fixed effects leave of one variable, or of several."""
        rows = rows if self.effects is None else self.effects.demean(rows)
        return rows - (rows @ self.basis.T) @ self.basis

    def coefficients(self, response: Floats) -> Floats:
        """Return the coefficients, with a column for each response if there are several.

        A regressor that is not kept has zero.
        """
        beta = np.zeros((self.kept.size, *response.shape[:-1]))
        if self.kept.any():
            beta[self.kept] = solve_triangular(self.r, self.basis @ response.T, check_finite=False)
        return beta

    @property
    def leverage(self) -> Floats:
        """The diagonal of the hat matrix."""
        own = np.einsum("kn,kn->n", self.basis, self.basis)
        return own if self.effects is None else own + self.effects.leverage

    def reversed(self) -> "Projection":
        """Return the projection for the observations in reverse order."""
        effects = self.effects and self.effects.reversed()
        return Projection(np.ascontiguousarray(self.basis[:, ::-1]), self.r, self.kept, effects)
