r"""The fixed effects' share in the variance of a prediction.

The estimated sum of the effects at some levels has the loadings ``g`` on the errors, and the
parameters have ``W``. With ``j`` the mean's derivative net of its fit on the effects,

.. math::

    \mathrm{Var}(\hat m) = j' V j + 2 j' W \Omega g + g' \Omega g, \qquad
    \Omega = \mathrm{diag}(e) B' B \, \mathrm{diag}(e),

which is the sandwich of the regression with dummies. ``B`` is as in
:mod:`~sdcp_sm.threshold.inference.error_model`. No ``g`` is formed: ``g' v`` is the fit of ``v`` on
the effects. Of ``g``, the part ``a`` is the mean within the level of the largest set, and the rest
is ``b``, so that :math:`g' \Omega g = a' \Omega a + (2 a + b)' \Omega b`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sdcp_sm.numerics.arrays import Bools, Floats, Ints
from sdcp_sm.shared.absorption import Combinations
from sdcp_sm.shared.groups import GroupIndex
from sdcp_sm.threshold.design.effects import FixedEffects
from sdcp_sm.threshold.estimation.least_squares import Estimate
from sdcp_sm.threshold.inference.covariance import sandwich_parts
from sdcp_sm.threshold.inference.error_model import (
    Clustered,
    DriscollKraay,
    ErrorCovariance,
    OneWay,
    clusterings,
    components,
)

#: Rows times dummies beside the largest set, up to which each dummy gets a pass: some seconds.
EXACT_WORK = 2e8
#: Beyond it their share is the mean over so many wild draws. Its own error is then 9 % at most, and
#: half of that in a standard error.
DRAWS = 256
_BATCH_ENTRIES = 1 << 21


@dataclass(frozen=True)
class _Meat:
    """``Omega``, and on its diagonal the variance `imputed` to rows that are fitted exactly."""

    errors: OneWay
    residuals: Floats
    imputed: Floats

    def times(self, rows: Floats) -> Floats:
        sums = self.errors.score_sums(rows * self.residuals)
        return self.errors.spread(sums) * self.residuals + self.imputed * rows

    def within(self, groups: GroupIndex, loadings: Floats) -> Floats:
        """Return ``d' Omega d``, where ``d`` has the `loadings` on the rows of each group."""
        own = self.errors.group_variances(loadings * self.residuals, groups)
        return own + groups.sums(self.imputed * loadings**2)

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """Draw errors whose covariance is ``Omega``."""
        drawn = self.errors.multipliers(rng, count) * self.residuals
        at = np.flatnonzero(self.imputed)
        drawn[:, at] += np.sqrt(self.imputed[at]) * rng.choice([-1, 1], (count, at.size))
        return drawn


def _other_sets(effects: FixedEffects, meat: _Meat, at: Combinations) -> Floats:
    """Return ``(2 a + b)' Omega b``."""
    out, n = np.zeros(at.groups.size), meat.residuals.size
    if not effects.several:
        return out
    count, step = effects.others.shape[0], max(1, _BATCH_ENTRIES // max(n, out.size))
    if not effects.iterative and count <= max(DRAWS, EXACT_WORK / n):
        for first in range(0, count, step):
            dummies = np.eye(count, min(step, count - first), -first)
            a, b = at.fitted(meat.times(effects.dual(dummies)))
            out += np.einsum("kn,kn->n", at.contrasts(dummies), 2 * a + b)
        return out
    rng = np.random.default_rng(0)
    for done in range(0, DRAWS, step):
        a, b = at.fitted(meat.draw(rng, min(step, DRAWS - done)))
        out += np.einsum("kn,kn->n", b, 2 * a + b) / DRAWS
    return out


def effects_variances(
    fit: Estimate, cov_type: str, errors: ErrorCovariance, levels: Sequence[Ints], jacobian: Floats
) -> list[tuple[Floats, Floats]]:
    """Return ``g' Omega g`` and ``2 j' W Omega g``, standardised, under each one-way component."""
    effects = fit.design.effects
    out: list[tuple[Floats, Floats]] = []
    assert effects is not None
    at, (loadings, scaled, imputed) = effects.at(levels), sandwich_parts(fit, cov_type, errors)
    for part, residuals in zip(components(errors), scaled, strict=True):
        meat = _Meat(part, residuals, imputed)
        own = meat.within(effects.groups, effects.swept.data)[at.groups] * at.loadings**2
        with np.errstate(invalid="ignore"):
            cross = 2 * (jacobian * np.add(*at.fitted(meat.times(loadings)))).sum(axis=0)
        out.append((own + _other_sets(effects, meat, at), cross))
    return out


def _independent_sums(errors: OneWay, levels: GroupIndex, weights: Floats) -> Floats:
    """Return how many equal, independent sums each level's rows are worth: ``(1' w)^2 / |B w|^2``.

    That is about the level's rows, its clusters, or its periods over ``L + 1``.
    """
    return levels.sums(weights) ** 2 / errors.group_variances(weights, levels)


def nested_levels(effects: FixedEffects, errors: ErrorCovariance) -> list[Bools]:
    """Mark the levels of each set that lie in one cluster, or one period of Driscoll-Kraay errors.

    The residuals sum to zero there, so they say nothing of the shock that the rows share.
    """
    out, ones = [np.zeros(each.size, bool) for each in effects.sets], effects.root_weights**0
    for clusters in (
        [errors.by_period] if isinstance(errors, DriscollKraay) else clusterings(errors)
    ):
        for marks, each in zip(out, effects.sets, strict=True):
            marks |= _independent_sums(Clustered(clusters), each, ones) <= 1
    return out


def effects_df(effects: FixedEffects, errors: ErrorCovariance, levels: Sequence[Ints]) -> Floats:
    """Return the degrees of freedom of each row's least informed effect, as a weighted mean."""
    counts = [
        _independent_sums(part, each, effects.root_weights**2)[at]
        for part in components(errors)[:2]
        for each, at in zip(effects.sets, levels, strict=True)
    ]
    return np.maximum(np.min(counts, axis=0) - 1, 1.0)
