"""Local identification: the parameters along which the sum of squares is flat.

A parameter is not identified if it has a share in a null vector of ``J``, the derivative of the
mean. So it is when a kink has a single distinct state on one side: any kink in that gap fits as
well, each with another slope.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.linalg import block_diag

from sdcp_sm.numerics.arrays import Bools, Floats
from sdcp_sm.threshold.design.constants import COLLINEAR, FLAT_SHARE
from sdcp_sm.threshold.design.transitions import Transition
from sdcp_sm.threshold.estimation.least_squares import Estimate
from sdcp_sm.threshold.inference.error_model import DriscollKraay, ErrorCovariance, clusterings


@dataclass(frozen=True)
class Unidentified:
    """Which coefficients, thresholds and speeds could be others, with the same fit."""

    coefficients: Bools
    thresholds: Bools
    speeds: Bools

    @classmethod
    def of(cls, fit: Estimate) -> "Unidentified":
        """Examine a fit."""
        size, count = fit.design.terms.size, fit.transition.thresholds.size
        flat = np.zeros(size + 2 * count, dtype=bool)
        if fit.smooth.any():
            to_units = block_diag(fit.to_units, np.eye(fit.smooth.size))
            for null in _null_vectors(fit):
                moves = np.abs(to_units @ null) > FLAT_SHARE * (np.abs(to_units) @ np.abs(null))
                flat[: moves.size] |= moves
        if fit.design.spec.shape == "logistic":
            _logistic(fit, flat)
        idle, speeds = _idle(fit), fit.transition.speeds.size
        thresholds = (flat[size : size + count] | idle) & bool(fit.design.spec.estimated)
        return cls(flat[:size], thresholds, (flat[size + count :] | idle)[:speeds])


def _logistic(fit: Estimate, flat: Bools) -> None:
    """Follow a logistic's flat direction beyond the estimate, and mark in `flat` what it moves.

    Three distinct states fit the two levels, the threshold and the speed in endless ways. With more
    the transition is steep, and holds one state: that places it, and only its speed is free.
    """
    terms, state, count = fit.design.terms, fit.design.data.state, fit.transition.thresholds.size
    coefficients, thresholds, speeds = np.split(flat, [terms.size, terms.size + count])
    for j in np.flatnonzero(thresholds | speeds):
        few = np.unique(state[fit.regime_bounds[j] : fit.regime_bounds[j + 2]]).size <= 3
        thresholds[j], speeds[j] = few, True
        coefficients |= few & np.isin(terms.regimes, [j, j + 1])


def flat_stretch(fit: Estimate, free: Unidentified, j: int) -> tuple[float, float]:
    """Return the observed states between which threshold `j` could lie with the same fit."""
    design, at = fit.design, fit.transition.thresholds[j]
    if not free.thresholds[j]:
        return at, at
    state, cut = design.data.state, fit.regime_bounds[j + 1]
    lower, upper = state[cut - 1], state[cut]
    if at <= lower + design.data.tie and j in design.terms.regimes[free.coefficients]:
        lower, upper = state[max(int(np.searchsorted(state, lower)) - 1, 0)], at
    return lower, upper


def _idle(fit: Estimate) -> Bools:
    """Tell which thresholds of an exact fit have the same mean on both sides."""
    terms, data, count = fit.design.terms, fit.design.data, fit.transition.thresholds.size
    if not (count and fit.exact):
        return np.zeros(count, dtype=bool)
    parts = (terms.part(j, fit.scaled_params, data.rows) for j in range(count + 1))
    means = np.array(np.broadcast_arrays(*parts))
    if fit.design.spec.shape == "kink":
        means *= fit.design.state_sd
    return (np.diff(means, axis=0) ** 2).sum(axis=1) <= COLLINEAR * (data.response @ data.response)


def _sides(fit: Estimate) -> Iterator[Transition]:
    """Yield the transition and, as a kink at a state has two derivatives, those just below it."""
    design, at = fit.design, fit.transition.thresholds
    yield fit.transition
    if design.spec.shape == "kink":
        below = design.data.just_below(at)
        on_state = np.flatnonzero(design.at(below).cuts < design.at(at).cuts)
        yield from (fit.transition.moved(j, below[j]) for j in on_state.tolist())
        if on_state.size > 1:
            yield replace(fit.transition, thresholds=below)


def _null_vectors(fit: Estimate) -> Iterator[Floats]:
    """Yield the directions, in the standardised parameters, in which a transition moves freely."""
    design, matrix = fit.design, fit.design.matrix(fit.transition)
    for side in _sides(fit):
        jacobian = np.vstack(
            [matrix, design.gradient(side, fit.scaled_params) * fit.smooth[:, None]]
        )
        base, norms = design.project(jacobian), np.linalg.norm(jacobian, axis=1)
        for p in len(matrix) + np.flatnonzero(fit.smooth & ~base.kept[len(matrix) :]):
            null = -base.coefficients(jacobian[p])
            null *= np.abs(null) * norms > FLAT_SHARE * norms[p]
            null[p] = 1.0
            yield null


def in_one_cluster(fit: Estimate, errors: ErrorCovariance) -> Bools:
    """Mark the coefficients of any regime that lies in one cluster, or in one period.

    Their scores sum to zero there, so a robust variance misses the shock that the rows share.
    A smooth transition draws on the rows of every regime.
    """
    terms, relative = fit.design.terms, fit.design.spec.relative
    sets = [errors.by_period] if isinstance(errors, DriscollKraay) else clusterings(errors)
    if fit.design.spec.shape == "logistic" and not fit.abrupt.any():
        sets = []
    bounds = enumerate(pairwise(fit.regime_bounds))
    alone = [j for j, (a, b) in bounds if any(not np.ptp(each.codes[a:b]) for each in sets)]
    return np.isin(terms.regimes, alone) | (np.isin(terms.columns, relative) & (0 in alone))


def undetermined_states(fit: Estimate, free: Unidentified, state: Floats) -> Bools:
    """Tell at which states the mean depends on what is not identified. No observed state does."""
    data, terms, out = fit.design.data, fit.design.terms, np.zeros(np.shape(state), dtype=bool)
    if not (free.thresholds.any() or free.speeds.any()):
        return out
    idle, below = _idle(fit), fit.design.at(state).cuts
    for j in np.flatnonzero(free.thresholds & ~idle):
        out |= below == fit.regime_bounds[j + 1]
    out |= np.isin(fit.transition.regimes(state), terms.regimes[free.coefficients])
    return out & (np.abs(state - data.state[np.maximum(below - 1, 0)]) > data.tie)
