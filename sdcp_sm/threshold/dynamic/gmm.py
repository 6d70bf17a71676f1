r"""Two-step GMM with a search over the threshold, and Windmeijer's corrected variance.

At a threshold :math:`c` the moments :math:`g = \sum_i Z_i' \Delta e_i` are linear in the
coefficients, so the criterion :math:`J(c) = \min g' W g` is a least-squares problem.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from sdcp_sm.numerics.arrays import Floats
from sdcp_sm.numerics.batched_linalg import cholesky, forward
from sdcp_sm.threshold.design.constants import COLLINEAR
from sdcp_sm.threshold.dynamic.constants import NULL_EIGENVALUE
from sdcp_sm.threshold.dynamic.continuous_updating import continuously_updated
from sdcp_sm.threshold.dynamic.equations import DifferencedEquations, MomentConditions
from sdcp_sm.threshold.dynamic.instruments import inverse_root
from sdcp_sm.threshold.dynamic.mixed_rows import MixedRows

_MORE_INSTRUMENTS = "Raise `instrument_lags` or `instrument_degree`, or pass collapse=False."


@dataclass(frozen=True)
class CriterionScan:
    """The least criterion at each candidate, for moments whose weight is the identity.

    Attributes
    ----------
    remainder : ndarray
        The moments that the linear model leaves.
    directions : ndarray
        For each candidate, an orthonormal basis of what its threshold adds to that model.
    criterion : ndarray
        Infinite where the coefficients are not identified.
    coefficients : ndarray
        A column for each candidate.
    """

    remainder: Floats
    directions: Floats
    criterion: Floats
    coefficients: Floats

    @classmethod
    def of(cls, moments: MomentConditions) -> "CriterionScan":
        """Solve for all candidates at once."""
        q, r = np.linalg.qr(moments.linear)
        if len(r) < r.shape[1] or (np.diag(r) ** 2).min() <= NULL_EIGENVALUE * (r**2).max():
            raise ValueError(f"The instruments do not identify the slopes. {_MORE_INSTRUMENTS}")
        along = q.T @ moments.changes
        changes = moments.changes - q @ along
        remainder = moments.response - q @ (q.T @ moments.response)
        grams = np.einsum("jlm,klm->jkm", changes, changes)
        lower, sound = cholesky(grams, np.full(grams.shape[1:], (r**2).max()))
        identified = sound.all(axis=0)
        if not identified.any():
            raise ValueError(
                "At no threshold do the instruments identify the coefficients of both regimes. A "
                "regressor may be constant in one of them: pass it in `common`. "
                + _MORE_INSTRUMENTS
            )
        directions = forward(lower, changes) * identified
        scores = remainder @ directions
        delta = np.linalg.solve(lower.T, scores.T[..., None])[..., 0].T
        left = (q.T @ moments.response)[:, None] - np.einsum("kpm,km->pm", along, delta)
        criterion = (remainder @ remainder - (scores**2).sum(axis=0)).clip(min=0)
        coefficients = np.vstack([solve_triangular(r, left), delta])
        return cls(remainder, directions, np.where(identified, criterion, np.inf), coefficients)

    @property
    def best(self) -> int:
        """The first candidate whose criterion is the least, up to rounding error."""
        slack = NULL_EIGENVALUE * (self.remainder @ self.remainder)
        return int((self.criterion <= self.criterion.min() + slack).argmax())


def efficient_weight(equations: DifferencedEquations, residuals: Floats) -> tuple[Floats, Floats]:
    """Return ``R``, where ``R'R`` inverts ``sum_i g_i g_i'``, and the entities' scores ``g_i``.

    The scores are not centred, so that a wild bootstrap's signs leave the weight alone.
    """
    change, response = (
        equations.difference(v) for v in (residuals, equations.levels.data.response)
    )
    if change @ change <= COLLINEAR * (response @ response):
        raise ValueError("`endog` is an exact function of its regressors, so GMM has no weights.")
    scores = equations.scores(residuals)
    return inverse_root(scores @ scores.T), scores


@dataclass(frozen=True)
class TwoStepGMM:
    """Both steps, the root of the second's weight, and the scores that it was made from."""

    equations: DifferencedEquations
    first: CriterionScan
    second: CriterionScan
    root: Floats
    scores: Floats

    @classmethod
    def of(cls, equations: DifferencedEquations) -> "TwoStepGMM":
        """Estimate the model."""
        count, needed = len(equations.instruments), len(equations.labels)
        if count < (needed := needed + (equations.candidates.size > 1)):
            raise ValueError(
                f"Too few instruments: {count} for {needed} parameters. {_MORE_INSTRUMENTS}"
            )
        first = CriterionScan.of(equations.moments)
        fitted = first.coefficients[:, first.best] @ equations.regressors(first.best)
        root, scores = efficient_weight(equations, equations.levels.data.response - fitted)
        second = CriterionScan.of(equations.moments.weighted(root))
        return cls(equations, first, second, root, scores)

    @property
    def scaled_params(self) -> Floats:
        """The estimates, on the scale of the equations."""
        return self.second.coefficients[:, self.second.best]

    @cached_property
    def regressors(self) -> MixedRows:
        """The regressors at the estimated threshold."""
        return self.equations.regressors(self.second.best)

    @cached_property
    def distances(self) -> Floats:
        """The GMM distance ``J(c) - min J`` of each candidate."""
        return np.asarray(self.second.criterion - self.second.criterion.min())

    @cached_property
    def jacobian(self) -> Floats:
        """The weighted ``Z'X`` at the estimated threshold."""
        return self.root @ self.equations.moments.at(self.second.best)

    @cached_property
    def influence(self) -> Floats:
        r"""Each entity's share of the coefficients' error, at the estimated threshold.

        It is :math:`\psi_{2i} + F \psi_{1i}`, where :math:`\psi_{si}` is the share in step
        :math:`s` with its weight taken as known, and :math:`F` is the derivative of the second
        step's estimate in the first's. The sum of its squares is Windmeijer's variance.
        """
        equations, scores, z = self.equations, self.scores, self.equations.instruments
        solver = np.linalg.pinv(self.jacobian) @ self.root
        left = self.root @ equations.moments.response - self.jacobian @ self.scaled_params
        weighted = left @ self.root
        x = equations.regressors(self.first.best)
        by_row = (weighted @ scores)[equations.entities.codes]
        derivative = z.cross(x * by_row) + scores @ equations.by_entity(x, weighted @ z).T
        first = np.linalg.pinv(equations.moments.at(self.first.best)) @ scores
        return np.asarray(solver @ (scores + derivative @ first))

    @cached_property
    def inflation(self) -> float:
        """Windmeijer's variance over the uncorrected one, averaged over the coefficients."""
        return max(float(((self.jacobian @ self.influence) ** 2).sum()) / len(self.influence), 1.0)

    @cached_property
    def threshold_weights(self) -> Floats:
        """The quasi-posterior of the threshold: ``exp(-J(c) / 2)``, allowing for `inflation`."""
        weights = np.exp(-self.distances / (2 * self.inflation))
        return np.asarray(weights / weights.sum())

    @property
    def threshold_spread(self) -> Floats:
        """A factor of the coefficients' spread over that quasi-posterior.

        In a large sample the spread is what the threshold adds in the usual sandwich. Unlike that,
        it needs no kernel estimate of a derivative, nor a criterion that is nearly quadratic.
        """
        moves = self.second.coefficients - self.scaled_params[:, None]
        return np.asarray(moves * np.sqrt(self.threshold_weights))


@dataclass(frozen=True)
class GMMEstimate:
    """The coefficients at the two-step threshold, each entity's `influence` on them, and J."""

    search: TwoStepGMM
    method: str
    scaled_params: Floats
    influence: Floats
    criterion: float

    #: An exact fit was refused.
    exact = False

    @classmethod
    def of(cls, search: TwoStepGMM, method: str) -> "GMMEstimate":
        """Keep the two-step coefficients, or update them continuously."""
        params, influence = search.scaled_params, search.influence
        if method == "two-step":
            return cls(search, method, params, influence, float(search.second.criterion.min()))
        at, penalty = continuously_updated(
            search.equations, search.regressors, params, search.jacobian
        )
        parts = at.jacobian.T @ at.scores + penalty @ influence
        return cls(
            search, method, at.params, np.linalg.solve(at.hessian + penalty, parts), at.value
        )

    @property
    def coefficients(self) -> Floats:
        """The estimates of each regime, in the data's units."""
        return self.search.equations.to_units @ self.scaled_params

    @cached_property
    def residuals(self) -> Floats:
        """The residuals in levels, which still hold the entity effects."""
        response = self.search.equations.levels.data.response
        return np.asarray(response - self.scaled_params @ self.search.regressors)

    @cached_property
    def covariance(self) -> Floats:
        """The covariance of `coefficients`: that at a known threshold, plus their spread."""
        parts = np.hstack([self.influence, self.search.threshold_spread])
        parts = self.search.equations.to_units @ parts
        return np.asarray(parts @ parts.T)
