"""The pilot, the place of a change point and the jumps' intervals, against their plain forms."""

import numpy as np
import pytest
import statsmodels.api as sm
from pytest import approx
from scipy import stats

from sdcp_sm import ChangePointModel, Kernel
from sdcp_sm.jump_test import constants
from sdcp_sm.jump_test.bandwidth import pilot
from sdcp_sm.jump_test.bandwidth.bins import make_bins
from sdcp_sm.jump_test.bandwidth.bounds import narrowest
from sdcp_sm.jump_test.bandwidth.location import ANYWHERE, locate
from sdcp_sm.jump_test.covariance.error_model import ErrorModel, Points
from sdcp_sm.jump_test.estimator.weights import Estimator, JumpWeights
from sdcp_sm.jump_test.inference.jumps import JumpEstimates, _overlaps
from sdcp_sm.jump_test.sample import SortedSample
from sdcp_sm.jump_test.scan.joint_null import JointNull
from sdcp_sm.jump_test.targets import Volatility
from sdcp_sm.numerics.arrays import NO_BREAKS
from sdcp_sm.numerics.batched_linalg import cholesky
from tests import plain

N = 200
X = np.sort(np.random.default_rng(0).uniform(-2, 2, N))
E = np.random.default_rng(1).standard_normal(N)
POINTS = Points(state=X, response=np.sin(X) + 0.5 * (X > 0) + 0.5 * E)


def test_a_break_in_the_pilot_is_a_ridge_regression():
    bins = make_bins(POINTS, np.full(N, 4.0), (-2, 2))
    likelihood = pilot._Likelihood(bins, POINTS.midpoints(bins.edges[[15, 32, 45]]), NO_BREAKS)
    regressors, w = likelihood.regressors.copy(), np.diag(likelihood.weight[8])
    likelihood.add(1, likelihood.trial())
    # The hinge is shrunk by its prior, and the step is left free.
    added, ridge = regressors[:, 1], np.diag([0, likelihood.prior_precision[1]])
    rest = w - w @ added.T @ np.linalg.solve(added @ w @ added.T + ridge, added @ w)
    expected = np.einsum("tpi,ij,tpj->tp", regressors, rest, regressors)
    assert likelihood.norms[:, 8, ::2] == approx(expected[:, ::2], rel=1e-5)


def test_the_narrowest_bandwidth_reaches_fifteen_rows_on_each_side():
    splits = np.arange(80, 121)
    middles = (X[splits - 1] + X[splits]) / 2
    reach = np.maximum(middles - X[splits - 15], X[splits + 14] - middles)
    assert narrowest(POINTS, (X[79], X[120])) == approx(1.05 * np.quantile(reach, 0.75))


def test_a_change_point_is_the_median_of_its_likelihood():
    found = locate(
        pilot.Pilot(POINTS, np.ones(N), (-2, 2), 1.0, NO_BREAKS, NO_BREAKS),
        *(0.1, 1.0, NO_BREAKS, ANYWHERE),
    )
    near = np.abs(X - 0.1) < constants.LOCATION_WINDOW
    x, y = X[near], POINTS.response[near]
    first, last = np.searchsorted(x, 0.1 + constants.LOCATION_REACH * np.array([-1, 1]))
    lower, upper = x[first - 1 : last], x[first : last + 1]
    ssr = np.array([plain.split_ssr(y, sm.add_constant(x), x, [at]) for at in lower])
    mass = (upper - lower) * np.exp(-(ssr / ssr.min() - 1) * (x.size - 4) / 2)
    cumulative = np.cumsum(mass) / mass.sum()
    assert found.cumulative == approx(cumulative)
    assert found.point == approx((lower + upper)[np.argmax(cumulative > 0.5)] / 2)
    levels, ends = np.append(0, cumulative), np.append(lower[0], upper)
    assert found.conf_int(0.01) == approx(np.interp([0.005, 0.995], levels, ends))


def test_the_degrees_of_freedom_that_the_smoother_takes():
    x = np.linspace(0, 1, N)
    fit = ChangePointModel(np.sin(12 * x) + 0.3 * E, state=x).fit(reps=99, rng=0)
    choice = fit._record.piecewise.choice
    x, h = choice.pilot.points.state, choice.pilot.bandwidth
    hat = np.array([plain.line_weights(x - at, plain.epanechnikov((x - at) / h)) for at in x])
    assert choice.lost_dof(NO_BREAKS) == approx(np.trace(2 * hat - hat.T @ hat), rel=0.05)


@pytest.mark.parametrize("pvalue", [0.0, 0.02])
def test_an_interval_is_students_and_longer_towards_zero(pvalue):
    one = np.ones(1)
    found = JumpEstimates(
        jumps=9 * one,
        bse=2 * one,
        bias=0.1 * one,
        dof=30 * one,
        interval_factor=one,
        placebo_dof=np.nan * one,
    )
    (lower,), (upper,) = found.conf_int(
        pvalue * one, JointNull(stats.halfnorm(scale=2), 1e-4), 0.05
    )
    assert upper == approx(9.1 + 2 * stats.t.ppf(0.975, 30))
    assert lower == approx(8.9 - 2 * stats.t.ppf(0.975 / (1 - pvalue / 2), 30))


def test_jumps_are_correlated_by_the_rows_that_they_share():
    windows = [(slice(0, 9), E[:9]), (slice(5, 20), E[9:24]), (slice(20, 24), E[24:28])]
    loadings = np.array([np.pad(w, (rows.start, 24 - rows.stop)) for rows, w in windows])
    loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
    assert _overlaps(windows) + np.eye(3) == approx(loadings @ loadings.T)


def test_a_jump_in_volatility_has_the_delta_methods_error():
    sizes, at = np.where(X < 0, 0.5, 3.0), np.zeros(1)
    weights = JumpWeights(X, at, 1.0, Estimator(Kernel("k", plain.epanechnikov), 1))
    errors, scores = (
        ErrorModel(SortedSample(state=X, response=sizes)),
        plain.jump_weights(X, 0, 1) * E,
    )
    scale = Volatility().scale(weights, sizes)
    assert scale * 2.5 == approx(np.log(6))
    found = Volatility().interval_factor(weights, errors, E) * scale * np.linalg.norm(scores)
    assert found == approx(np.linalg.norm(scores / sizes))


def test_the_volatility_has_a_wider_window_than_its_pilots():
    fit = ChangePointModel(E, state=X).fit(target="volatility", reps=99, rng=0)
    piecewise = fit._record.piecewise
    assert piecewise.bandwidth > piecewise.choice.pilot.bandwidth


def test_a_dummy_for_one_row_has_about_the_error_of_a_row():
    signs = (-1.0) ** np.arange(N) * 3
    fit = ChangePointModel(X + signs, np.arange(N) == 90, state=X).fit(reps=99, rng=0)
    assert fit.controls["bse"].iloc[0] == approx(3, rel=0.05)


def test_a_jump_that_is_not_reported_stays_in_the_fit():
    t = np.arange(N)
    model = ChangePointModel(30 * (t >= 70) - 20 * (t >= 140) + E, state=t)
    fit = model.fit(max_change_points=1, reps=99, rng=0)
    assert fit.change_points == approx([69.5])
    assert fit.resid.std() == approx(E.std(), rel=0.1)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_a_column_is_redundant_in_any_units(scale):
    design = scale * np.array([X, E, X / 3 - E / 7])
    gram = design @ design.T
    lower, sound = cholesky(gram[..., None])
    assert sound.ravel().tolist() == [True, True, False]
    np.testing.assert_allclose(lower[:2, :2, 0], np.linalg.cholesky(gram[:2, :2]))
