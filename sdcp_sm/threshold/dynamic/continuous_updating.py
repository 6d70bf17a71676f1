r"""Continuously updated GMM at a given threshold, with Newey and Windmeijer's variance.

Two-step GMM is biased in proportion to its instruments, because an entity's regressors and its
errors meet in the same moments. The criterion :math:`Q(b) = g(b)' \Omega(b)^{-1} g(b)`, whose
weight moves with the coefficients, is free of that bias.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import optimize

from sdcp_sm.numerics.arrays import Floats
from sdcp_sm.threshold.dynamic.equations import DifferencedEquations
from sdcp_sm.threshold.dynamic.instruments import inverse_root
from sdcp_sm.threshold.dynamic.mixed_rows import MixedRows


@dataclass(frozen=True)
class UpdatedCriterion:
    """The criterion and its derivatives, at the coefficients `params` of the regressors `x`."""

    equations: DifferencedEquations
    x: MixedRows
    params: Floats

    @cached_property
    def _weighted(self) -> tuple[Floats, Floats]:
        scores = self.equations.scores(self.equations.levels.data.response - self.params @ self.x)
        root = inverse_root(scores @ scores.T)
        return root, root @ scores

    @property
    def root(self) -> Floats:
        """``R``, where ``R'R`` is the weight."""
        return self._weighted[0]

    @property
    def scores(self) -> Floats:
        """Each entity's moments times `root`. Their cross-products are the identity."""
        return self._weighted[1]

    @cached_property
    def total(self) -> Floats:
        """Their sum."""
        return np.asarray(self.scores.sum(axis=1))

    @property
    def value(self) -> float:
        """``Q``."""
        return float(self.total @ self.total)

    @cached_property
    def row_weights(self) -> Floats:
        """``1 - g_i' W g`` for each row's entity.

        A sum with these weights is uncorrelated with the moments.
        """
        return np.asarray(1 - self.total @ self.scores)[self.equations.entities.codes]

    @cached_property
    def jacobian(self) -> Floats:
        """``R Z'X`` with those weights: Kleibergen's Jacobian."""
        return np.asarray(self.root @ self.equations.instruments.cross(self.x * self.row_weights))

    @property
    def gradient(self) -> Floats:
        """The first derivative of ``Q / 2``."""
        return np.asarray(-self.total @ self.jacobian)

    @property
    def hessian(self) -> Floats:
        """The second."""
        equations = self.equations
        sums = equations.by_entity(self.x, self.total @ self.root @ equations.instruments)
        moved = self.jacobian - self.scores @ sums.T
        return np.asarray(moved.T @ moved - sums @ sums.T)


def continuously_updated(
    equations: DifferencedEquations, x: MixedRows, start: Floats, jacobian: Floats
) -> tuple[UpdatedCriterion, Floats]:
    """Minimise ``Q(b) + (b - start)' P (b - start)``, and return the criterion there, and ``P``.

    `start` is the two-step estimate, and `jacobian` its weighted ``Z'X``. With weak instruments
    ``Q`` alone may have its minimum at infinity. As in Fuller's modification of LIML, the penalty
    ``P = jacobian' jacobian / instruments`` rules that out, and leaves one instrument's bias.
    """
    # In these coordinates the two-step variance is the identity.
    to_params, share = np.linalg.inv(np.linalg.qr(jacobian, mode="r")), 1 / len(jacobian)

    @lru_cache(maxsize=2)
    def at(*u: float) -> UpdatedCriterion:
        return UpdatedCriterion(equations, x, start + to_params @ u)

    found = optimize.minimize(
        lambda u: (at(*u).value + share * (u @ u)) / 2,
        np.zeros(start.size),
        jac=lambda u: at(*u).gradient @ to_params + share * u,
        hess=lambda u: to_params.T @ at(*u).hessian @ to_params + share * np.eye(u.size),
        method="trust-exact",
        options={"gtol": 1e-6},
    )
    return at(*found.x), share * jacobian.T @ jacobian
