"""Robinson's estimator of a partially linear model, with the smoother broken at jumps."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular
from scipy.ndimage import uniform_filter1d

from sdcp_sm.jump_test.bandwidth.bounds import rule_of_thumb
from sdcp_sm.jump_test.bandwidth.location import locate_all, points_of
from sdcp_sm.jump_test.bandwidth.pilot import fit_pilot
from sdcp_sm.jump_test.controls.step_controls import comes_back
from sdcp_sm.jump_test.covariance.error_model import ErrorModel
from sdcp_sm.jump_test.minimums import MIN_SIDE, variance_span
from sdcp_sm.jump_test.multiscale.plain_jumps import find_plain_jumps, with_breaks
from sdcp_sm.jump_test.sample import StandardisedSample
from sdcp_sm.numerics.arrays import (
    NO_BREAKS,
    Bools,
    Floats,
    Ints,
    Progress,
    column_blocks,
    tall_r_factor,
)
from sdcp_sm.numerics.smoothing import loo_residuals
from sdcp_sm.shared.units import robust_units

# The first pass only serves to find the steps, for which this many rows are plenty.
_FIRST_PASS_ROWS = 50_000
# Controls smoothed in one sweep, which then share the kernel's moments.
_AT_ONCE = 16


@dataclass(frozen=True)
class Coefficients:
    """The controls' coefficients under a model of the errors, all standardised.

    `bse` is NaN where no error can be estimated.
    """

    values: Floats
    scales: Floats
    params: Floats
    covariance: Floats
    bse: Floats
    dof: Floats

    @property
    def lost_dof_factor(self) -> float:
        """``n / (n - k)``: how much fitting ``k`` coefficients has shrunk the squared residuals."""
        count, nobs = self.values.shape
        return nobs / max(nobs - count, 1)


@dataclass(frozen=True)
class Controls:
    """Standardised controls, one to a row and sorted by the state, and Robinson's regression.

    The error of `params` is ``influence @ errors``.
    """

    values: Floats
    scales: Floats
    params: Floats
    influence: Floats
    residuals: Floats
    leverage: Floats

    def coefficients(
        self, errors: ErrorModel, residuals: Callable[[], Floats], factor: float = 1.0
    ) -> Coefficients:
        """Return the sandwich covariance, with each residual over ``sqrt(1 - leverage)``.

        A coefficient that rests on a few rows, as that of a rare dummy does, fits their errors
        away. Its variance is at least what the errors around them imply. One that rests on a single
        cluster has no standard error. The `factor` allows for any fixed effects.
        """
        own = self.residuals if errors.groups is None else residuals()
        covariance = factor * errors.covariance(self.influence, own / np.sqrt(1 - self.leverage))
        squares = (self.influence[:, block] ** 2 for block in column_blocks(self.influence))
        second, fourth = np.sum([(s.sum(axis=1), (s * s).sum(axis=1)) for s in squares], axis=0)
        if (few := second**2 < MIN_SIDE * fourth).any():
            nearby = uniform_filter1d(self.residuals**2, variance_span(own.size))
            implied = np.einsum("kn,kn,n->k", self.influence, self.influence, nearby)
            covariance = covariance + np.diag(few * np.maximum(implied - np.diag(covariance), 0))
        dof = np.array([errors.dof(slice(None), row) for row in self.influence])
        bse = np.where((dof < 1.5) & ~few, np.nan, np.sqrt(np.diag(covariance)))
        dof = np.where(few, np.inf, dof)
        return Coefficients(self.values, self.scales, self.params, covariance, bse, dof)


def _redundant(r: Floats, values: Floats) -> Bools:
    """Tell of which controls next to nothing is left in the R of a QR factorisation."""
    return np.asarray(np.abs(np.diag(r)) <= 1e-7 * np.sqrt(np.einsum("kn,kn->k", values, values)))


def _require_effects(r: Floats, values: Floats, names: list[str]) -> None:
    if (redundant := _redundant(r, values)).any():
        raise ValueError(
            f"The control {names[redundant.argmax()]!r} is determined by the state and the other "
            "controls, so it has no effect of its own to estimate; leave it out."
        )


def standardised_controls(
    data: StandardisedSample, controls: Floats, names: list[str]
) -> tuple[Floats, Floats]:
    """Return the sorted controls and response, one to a row, and the controls' scales."""
    rows, scales = np.empty((len(names) + 1, data.state.size)), np.empty(len(names))
    for j, (column, name) in enumerate(zip(controls.T, names, strict=True)):
        if column.min() == column.max():
            raise ValueError(
                f"The control {name!r} is constant. The model has its own constant; leave it out."
            )
        units = robust_units(column, f"The control {name!r}")
        units.remove(column).take(data.order, out=rows[j], mode="clip")
        scales[j] = units.scale
    rows[-1] = data.response
    if not names:
        return rows, scales
    design = tall_r_factor([np.ones(data.state.size), data.state, *rows[:-1]])
    _require_effects(design[2:, 2:], rows[:-1], names)
    return rows, scales


def _first_effect(
    data: StandardisedSample, rows: Floats, bandwidth: float, breaks: Floats
) -> Floats:
    """Return the controls' effect, by Robinson's estimator on a thinned sample."""
    if len(rows) == 1:
        return np.zeros(data.state.size)
    kept: slice | Ints = slice(None)
    if data.state.size > _FIRST_PASS_ROWS:
        # Evenly spaced rows could all have one phase of a season.
        chance = _FIRST_PASS_ROWS / data.state.size
        kept = np.flatnonzero(np.random.default_rng(0).random(data.state.size) < chance)
    weights = None if data.weights is None else data.weights[kept]
    left = loo_residuals(data.state[kept], rows[:, kept], bandwidth, breaks, weights=weights)
    left *= 1.0 if weights is None else np.sqrt(weights)
    r = tall_r_factor(list(left))
    return np.linalg.lstsq(r[:-1, :-1], r[:-1, -1], rcond=1e-10)[0] @ rows[:-1]


def _steps(data: StandardisedSample, response: Floats, bandwidth: float) -> Floats:
    """Return the plain jumps and the pilot's steps of any response."""
    sample = replace(data, response=response).sharing_splits(data)
    points = ErrorModel(with_breaks(sample, find_plain_jumps(sample))).points
    pilot = fit_pilot(points, (data.state[0], data.state[-1]))
    placed = locate_all(pilot, pilot.steps, bandwidth, fixed=points.breaks)
    return np.union1d(points.breaks, points_of(placed))


def _at_states(data: StandardisedSample, values: Floats) -> Floats:
    """Return the mean of `values` at each distinct state."""
    return np.bincount(data.tie_labels, values) / np.bincount(data.tie_labels)


def _states_below(data: StandardisedSample, points: Floats) -> Ints:
    """Return the rank of the distinct state just below each point."""
    return data.tie_labels[np.searchsorted(data.state, points) - 1]


def first_pass_breaks(data: StandardisedSample, rows: Floats, bandwidth: float) -> Floats:
    """Return the steps that a first pass shows, in the response or in the controls' effect.

    The pass itself is broken at the response's plain jumps, or a lag of the response would take a
    cliff up and leave a spike. But the jumps that the controls explain, as a season does its edges,
    are no breaks, and neither are steps of the effect that recur: they identify the coefficients.
    """
    jumps = find_plain_jumps(data)
    plain = with_breaks(data, jumps).breaks
    effect = _first_effect(data, rows, bandwidth, NO_BREAKS)
    if jumps:
        sizes = np.array([jump.jump for jump in jumps])
        explained = np.diff(_at_states(data, effect))[_states_below(data, plain)]
        plain = plain[explained / sizes < 1 / 2]
    if plain.size:
        effect = _first_effect(data, rows, bandwidth, plain)
    breaks = np.union1d(plain, _steps(data, data.response - effect, bandwidth))
    if len(rows) == 1:
        return breaks
    own = _steps(data, effect, bandwidth)
    if comes_back(_at_states(data, effect), _states_below(data, own)):
        return breaks
    return np.union1d(breaks, own)


def _smoothed_out(
    data: StandardisedSample, rows: Floats, bandwidth: float, breaks: Floats, progress: Progress
) -> tuple[Floats, Floats]:
    """Return what smoothing on the state leaves of each row, times root weights, and its R."""
    left = np.empty(rows.shape)
    for first in range(0, len(rows), _AT_ONCE):
        progress("controls", 0.4 + 0.4 * first / len(rows))
        some = slice(first, first + _AT_ONCE)
        loo_residuals(
            data.state, rows[some], bandwidth, breaks, weights=data.weights, out=left[some]
        )
    if data.weights is not None:
        left *= np.sqrt(data.weights)
    progress("controls", 0.8)
    return left, tall_r_factor(list(left))


def _only_kinked(data: StandardisedSample, absorbed: Floats, breaks: Floats) -> bool:
    """Tell whether the controls that the `breaks` absorbed merely bend there."""
    if not (absorbed.size and breaks.size):
        return False
    at = np.searchsorted(data.state, breaks)
    steps = np.abs(absorbed[:, at] - absorbed[:, at - 1]).max(axis=1)
    return bool((steps < 0.05 * np.ptp(absorbed, axis=1)).all())


def partial_out(
    data: StandardisedSample, controls: Floats, names: list[str], progress: Progress
) -> tuple[StandardisedSample, Controls]:
    """Estimate the coefficients of `controls`, given in time order, and remove their effect.

    Robinson's estimator is ``(Z'Z)**-1 Z'y``, where ``y`` and ``Z`` are what smoothing on the state
    leaves of the response and the controls. A jump biases it only where a control jumps too. So the
    smoother is broken at every step that a first pass shows.
    """
    progress("controls", 0.0)
    (rows, scales), bandwidth = standardised_controls(data, controls, names), rule_of_thumb(data)
    progress("controls", 0.2)
    breaks, values = first_pass_breaks(data, rows, bandwidth), rows[:-1]
    left, r = _smoothed_out(data, rows, bandwidth, breaks, progress)
    if _only_kinked(data, values[_redundant(r[:-1, :-1], values)], breaks):
        left, r = _smoothed_out(data, rows, bandwidth, NO_BREAKS, progress)
    z = left[:-1]
    _require_effects(r[:-1, :-1], values, names)
    inverse = solve_triangular(r[:-1, :-1], np.eye(len(names)))
    params, leverage = inverse @ r[:-1, -1], np.empty(data.state.size)
    residuals = left[-1] - params @ z
    for block in column_blocks(z):  # The influence takes the place of z, to spare memory.
        orthonormal = inverse.T @ z[:, block]
        leverage[block] = np.einsum("kn,kn->n", orthonormal, orthonormal)
        z[:, block] = inverse @ orthonormal
    if data.weights is not None:
        z *= np.sqrt(data.weights)
        residuals /= np.sqrt(data.weights)
    return replace(data, response=data.response - params @ values), Controls(
        values=values,
        scales=scales,
        params=params,
        influence=z,
        residuals=residuals,
        leverage=np.minimum(leverage, 0.99),
    )
