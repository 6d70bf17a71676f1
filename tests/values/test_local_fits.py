"""The running sums behind bandwidths, locations and widths, against one regression at a time."""

import numpy as np
import pytest
import statsmodels.api as sm
from pytest import approx
from scipy import integrate

from sdcp_sm.jump_test import grid
from sdcp_sm.jump_test.bandwidth import bins
from sdcp_sm.jump_test.bandwidth.curvature import window_bias
from sdcp_sm.jump_test.bandwidth.location import Location
from sdcp_sm.jump_test.bandwidth.pilot import Pilot
from sdcp_sm.jump_test.bandwidth.prediction_errors import prediction_errors
from sdcp_sm.jump_test.covariance.clustered import Exchangeable
from sdcp_sm.jump_test.covariance.error_model import Points
from sdcp_sm.jump_test.inference import curve
from sdcp_sm.jump_test.inference.transition_width import _Ramps, transition_width
from sdcp_sm.jump_test.minimums import variance_span
from sdcp_sm.jump_test.multiscale.short_windows import StateMeans, ladder
from sdcp_sm.jump_test.sample import SortedSample
from sdcp_sm.numerics.smoothing import loo_residuals
from sdcp_sm.numerics.splits import TwoPhaseProfile
from tests import plain

N = 64


@pytest.fixture
def xyw():
    """Sorted states around zero, a response with a jump and a bend there, and weights."""
    rng = np.random.default_rng(0)
    x = np.sort(rng.uniform(-1, 1, N))
    return x, x + (x > 0) * (1 + 2 * x) + 0.3 * rng.standard_normal(N), rng.uniform(0.5, 2, N)


def two_lines(x, y, w, split):
    """Fit a constant, a slope, a jump and a change of slope, in the middle of a gap."""
    d, above = x - (x[split - 1] + x[split]) / 2, np.arange(x.size) >= split
    return sm.WLS(y, np.column_stack([d**0, d, above, above * d]), w).fit()


def test_the_two_phase_profile(xyw):
    x, splits = xyw[0], np.arange(5, N - 5, 3)
    fits = [two_lines(*xyw, split) for split in splits]
    best, found = min(fits, key=lambda fit: fit.ssr), TwoPhaseProfile(*xyw, splits)
    joined, bends = found.joined(np.arange(splits.size))
    for j, (fit, split) in enumerate(zip(fits, splits, strict=True)):
        variances = np.diag(fit.normalized_cov_params) * best.scale
        jump, bend = np.abs(fit.params[2:])
        apart = max(jump - bend * (x[split] - x[split - 1]) / 2, 0)
        assert found.free[j] == approx((fit.ssr - best.ssr) / best.scale, abs=1e-8)
        assert bends[j] == approx(bend**2 / variances[3])
        assert joined[j] - found.free[j] == approx(apart**2 / variances[2], abs=1e-8)


def test_short_windows_fit_a_constant_or_a_line_on_each_side(xyw):
    means = StateMeans(*xyw)
    windows = list(ladder(means))
    assert [(each.length, each.degree) for each in windows] == [
        (length, degree) for length in (4, 8, 16) for degree in (1, 0)
    ]
    for window in windows:
        k = window.length
        for place in (0, 11, N - 2 * k):
            x, y, w = (values[place : place + 2 * k] for values in xyw)
            step = sm.add_constant(np.repeat([0.0, 1.0], k))
            fit = two_lines(x, y, w, k) if window.degree else sm.WLS(y, step, w).fit()
            j = 1 + window.degree
            assert window.jump[place] == approx(fit.params[j])
            assert window.loadings(means, place) @ y == approx(fit.params[j])
            assert window.own[place] == approx(fit.bse[j], abs=1e-7)
            assert window.unit[place] ** 2 == approx(fit.normalized_cov_params[j, j])


@pytest.mark.parametrize("scale", [1, 0.001])
def test_the_sum_of_squares_of_a_ramp(xyw, scale):
    x, y, w = *xyw[:2], scale * xyw[2]
    left, right = np.array([-0.5, -0.01, 0.1, -0.6]), np.array([0.4, 0.02, 0.3, -0.2])
    expected = [
        sm.WLS(y, np.c_[x**0, np.minimum(x, a), x.clip(a, b), np.maximum(x, b)], w).fit().ssr
        for a, b in zip(left, right, strict=True)
    ]
    assert _Ramps(x, y, w).ssr(left, right) == approx(expected)


def test_prediction_errors_leave_one_row_out(xyw):
    (x, y, _), bandwidths = xyw, np.array([0.4, 0.9])
    found = prediction_errors(x, y, bandwidths, np.array([0.0]))
    for h, (errors, _) in zip(bandwidths, found, strict=True):
        kernels = plain.epanechnikov((x[:, None] - x) / h) * (x[:, None] * x > 0) * (1 - np.eye(N))
        fit = np.array(
            [plain.line_weights(x - at, k) @ y for at, k in zip(x, kernels, strict=True)]
        )
        assert errors == approx(y - fit.clip(y.min(), y.max()))


def test_the_worst_bias_is_the_area_under_taylors_remainder():
    # Weights of both signs, so that the remainder crosses zero between two states.
    offsets, weights = np.array([0.2, 0.5, 0.7, 1.0]), np.array([1.0, -3.0, 0.5, 0.6])
    s = np.linspace(0, 1, 20_001)
    remainder = np.maximum(offsets - s[:, None], 0) @ weights
    assert remainder.min() < 0 < remainder.max()
    area = integrate.trapezoid(np.abs(remainder), s)
    both = np.append(-2 * offsets[::-1], offsets), np.append(weights[::-1], weights)
    assert window_bias(*both) == approx(5 * area, rel=1e-6)


@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.parametrize("unequal", [False, True])
def test_pseudo_residuals_and_their_variances(xyw, correlated, unequal):
    x, y, w = xyw
    groups, shared = np.arange(N) // 3, np.linspace(0.3, 0.9, N)
    matrix = correlated * (groups[:, None] == groups) * np.outer(shared, shared)
    np.fill_diagonal(matrix, 1)
    matrix *= np.sqrt(np.outer(w, w)) if unequal else 1
    points = Points(
        state=x,
        response=y,
        variances=w if unequal else None,
        correlation=Exchangeable(groups, shared) if correlated else None,
    )
    contrasts = np.zeros((N - 2, N))
    for k, row in enumerate(contrasts):
        row[k : k + 3] = x[k + 2] - x[k + 1], x[k] - x[k + 2], x[k + 1] - x[k]
    contrasts /= np.linalg.norm(contrasts, axis=1, keepdims=True)
    squares, variances = bins._pseudo_residuals(points, slice(0, N))
    assert squares == approx((contrasts @ y) ** 2)
    assert variances == approx(np.diag(contrasts @ matrix @ contrasts.T))


@pytest.mark.parametrize("n", [1000, 30_000])
def test_the_local_precision_is_one_over_the_variance(n):
    # A zigzag about a line has the same pseudo-residual everywhere: 4 / sqrt(6) times its height.
    x, height = np.linspace(0, 1, n), np.repeat([1.0, 2.0], n // 2)
    y = 5 * x + height * (-1.0) ** np.arange(n)
    found = bins.local_precision(Points(state=x, response=y, variances=np.full(n, 3.0)))
    away = np.abs(x - 0.5) > 0.1
    np.testing.assert_allclose(found[away], 6 / 16 / height[away] ** 2, rtol=1e-6)


def test_the_reach_to_the_tenth_neighbour_stays_in_its_regime(xyw):
    x, at = xyw[0], np.linspace(-0.95, 0.95, 30)
    expected = [np.sort(np.abs(x[x * point > 0] - point))[9] for point in at]
    assert curve._reach(x, at, np.array([0.0])) == approx(expected)


def test_the_default_interval_and_grid(xyw):
    data = SortedSample(state=xyw[0], response=xyw[1])
    low, high = grid.default_interval(data, 0.1)
    assert (low, high) == approx(np.quantile(data.state, [0.1, 0.9]))
    middles = (data.state[1:] + data.state[:-1]) / 2
    inside = middles[(low <= middles) & (middles <= high)]
    assert grid.midpoint_grid(data, (low, high), 1000) == approx(inside)
    # Sixteen points to a bandwidth, within the limits that `fit` documents.
    assert [grid.default_count((1.0, 5.0), h) for h in (4, 0.25, 0.01)] == [128, 256, 1000]


def test_the_local_precision_is_a_moving_average_of_pseudo_residuals():
    n = 1300  # More than are taken at once.
    x, y = np.linspace(0, 1, n), np.random.default_rng(0).standard_normal(n)
    box = np.ones(variance_span(n)) / variance_span(n)
    local = np.convolve(np.diff(y, 2) ** 2 / 6, np.convolve(box, box), "valid")
    found = bins.local_precision(Points(state=x, response=y))
    np.testing.assert_allclose(found[box.size : -box.size], 1 / local)


def test_three_gaps_are_enough_for_the_quantiles_of_the_rows():
    state = np.repeat(np.arange(8.0), [1, 1, 20, 20, 20, 20, 1, 1])
    assert grid.default_interval(SortedSample(state=state, response=state), 0.1) == (2, 5)


@pytest.mark.parametrize("seed", range(4))
def test_the_width_is_the_first_ramp_that_the_likelihood_ratio_rejects(seed):
    rng, n = np.random.default_rng(seed), 16
    x = np.linspace(-1, 1, n)
    y, one = np.clip(x / 0.3, -1, 1) + 0.15 * rng.standard_normal(n), np.ones(1)
    pilot = Pilot(Points(state=x, response=y), np.ones(n), (-1, 1), 1.0, one[:0], one[:0])
    found = transition_width(pilot, Location(0.0, x[7:8], x[8:9], one), one[:0], 9.0, 0.05)
    widths = np.geomspace(x[8] - x[7], 2, 120)[:, None]
    left = widths * np.linspace(-1, 0, 31)
    profile = _Ramps(x, y, np.ones(n)).ssr(left, left + widths).min(axis=1)
    # Two levels, two slopes and the two ends of the ramp are estimated.
    accepted = (profile / profile.min() - 1) * (n - 6) <= -2 * np.log(1 - 0.95**0.5)
    assert found == approx(widths[np.flatnonzero(accepted)[-1] + 1, 0])


def test_weighted_residuals_are_zero_for_a_heavy_row_without_neighbours(xyw):
    x, y, w = (
        np.append(v, far) for v, far in zip(xyw, np.tile([[3.0], [1], [1e9]], 8), strict=True)
    )
    x[N:] += np.arange(8) * np.pi / 3
    found = loo_residuals(x, y, 0.7, np.empty(0), weights=w)
    kernels = plain.epanechnikov((x[:N, None] - x) / 0.7) * w * (1 - np.eye(N, x.size))
    fit = [plain.line_weights(x - at, k) @ y for at, k in zip(x[:N], kernels, strict=True)]
    assert found == approx(np.append(y[:N] - fit, np.zeros(8)))
