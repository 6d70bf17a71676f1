"""The within transformation of a sample, and its corrections to a jump and its variance."""

from dataclasses import replace

import numpy as np

from sdcp_sm.jump_test.bandwidth.bounds import rule_of_thumb
from sdcp_sm.jump_test.controls.robinson import first_pass_breaks
from sdcp_sm.jump_test.covariance.error_model import ErrorModel
from sdcp_sm.jump_test.estimator.weights import JumpWeights
from sdcp_sm.jump_test.fixed_effects import SeriesDemeaning
from sdcp_sm.jump_test.sample import StandardisedSample
from sdcp_sm.numerics.arrays import NO_BREAKS, Floats, Ints
from sdcp_sm.numerics.sorting import spaced
from sdcp_sm.shared.absorption import Absorption
from sdcp_sm.shared.groups import GroupIndex

# The corrections are exact at so many grid points and at the breaks, and interpolated between.
_EXACT_POINTS = 24


def without_effects(
    data: StandardisedSample, sets: list[Ints], controls: Floats
) -> tuple[StandardisedSample, Floats]:
    """Remove the effects from the response and the controls; all the inputs are in time order.

    A first pass with a smooth basis shows the breaks, which the second then keeps whole.
    """
    roots = None if data.weights is None else np.sqrt(data.weights)
    effects = Absorption.of([GroupIndex(codes[data.order]) for codes in sets], roots)
    rows = np.vstack([controls.T[:, data.order], data.response])
    net = SeriesDemeaning.of(effects, data.state, NO_BREAKS).apply(rows)
    scaled = np.vstack([net[:-1] / net[:-1].std(axis=1, keepdims=True), net[-1]])
    breaks = first_pass_breaks(replace(data, response=net[-1]), scaled, rule_of_thumb(data))
    demeaning = SeriesDemeaning.of(effects, data.state, breaks)
    net, controls = demeaning.apply(rows), np.empty(controls.shape)
    controls[data.order] = net[:-1].T
    return replace(data, response=net[-1], demeaning=demeaning), controls


def loadings_and_share(
    data: StandardisedSample, rows: slice, weights: Floats, at: float
) -> tuple[Floats, float]:
    """Return a jump's loadings on the errors, and the share of a step `at` that it retains."""
    assert data.demeaning is not None
    loadings: Floats = np.zeros(data.state.size)
    loadings[rows] = weights
    loadings = data.demeaning.adjoint(loadings)
    return loadings, max(float(loadings @ (data.state >= at)), 1e-3)


def corrections(
    data: StandardisedSample, errors: ErrorModel, weights: JumpWeights, residuals: Floats
) -> tuple[Floats, Floats]:
    """Return the factor on each jump's variance, and the share of a jump that the effects leave.

    The effects take up part of a step that their basis lacks. Dividing a jump and its error by that
    share gives the within estimator, and leaves the ratio as it is.
    """
    usable, ones = np.flatnonzero(weights.usable), np.ones(weights.grid.size)
    if data.demeaning is None or not usable.size:
        return ones, ones
    near = np.searchsorted(weights.windows[1, usable], data.demeaning.splits).clip(
        max=usable.size - 1
    )
    points, found = usable[np.union1d(spaced(usable.size, _EXACT_POINTS), near)], []
    for point in points.tolist():
        rows, own = weights.at(point)
        loadings, share = loadings_and_share(data, rows, own, weights.grid[point])
        plain = np.pad(own, (rows.start, loadings.size - rows.stop))
        exact, naive = np.diag(errors.covariance(np.array([loadings, plain]), residuals))
        found.append((exact / naive if naive > 0 else 1.0, share))
    factors, shares = (np.interp(np.arange(ones.size), points, v) for v in np.transpose(found))
    return factors * lost_dof_factor(data, errors), shares


def lost_dof_factor(data: StandardisedSample, errors: ErrorModel) -> float:
    """Return ``n / (n - k)``, for the ``k`` effects that are not nested in the clusters."""
    if data.demeaning is None:
        return 1.0
    clustered = errors.cov_type == "cluster" and errors.groups is not None
    clusters = [*data.clusterings, errors.groups] if clustered else []
    count = data.demeaning.effects.nominal_rank(
        *(GroupIndex.of(g) for g in clusters if g is not None)
    )
    return data.state.size / max(data.state.size - count, 1)
