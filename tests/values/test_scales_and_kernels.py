"""Units, the Box-Cox scale, kernels and seasons of the jump test, against what they should be."""

import numpy as np
import pytest
from pytest import approx
from scipy import special, stats

from sdcp_sm import ChangePointModel, Kernel
from sdcp_sm.jump_test.bandwidth import state_scale
from sdcp_sm.jump_test.covariance.correlation_tests import default_weights, persistence
from sdcp_sm.jump_test.estimator.kernel import shape_of
from sdcp_sm.jump_test.estimator.weights import Estimator
from sdcp_sm.jump_test.multiscale.plain_jumps import find_plain_jumps
from sdcp_sm.jump_test.sample import Layout, StandardisedSample
from sdcp_sm.shared.absorption import Absorption
from sdcp_sm.shared.groups import GroupIndex
from sdcp_sm.shared.units import robust_units
from tests import plain

X, E = np.random.default_rng(0).standard_normal((2, 400))


@pytest.mark.parametrize("values", [np.exp(X), stats.norm.cdf(X), X[:30] ** 3])
def test_robust_units(values):
    units = robust_units(values, "x")
    assert units.center == approx(np.median(values))
    assert units.scale == approx(min(values.std(), stats.iqr(values) / 1.349))


def test_values_whose_squares_underflow_are_refused():
    with pytest.raises(ValueError, match="too small"):
        robust_units(1e-200 * X, "x")


def standardised(state, response=E):
    rows = np.arange(state.size)
    return StandardisedSample.of(state, response, Layout(rows, rows, rows))


@pytest.mark.parametrize("power", [0.0, 0.5])
def test_the_box_cox_scale_is_scipys_with_a_tangent_near_the_origin(power):
    state = 5 + np.exp(X)
    data = standardised(state)
    linear = data.state_units
    units = state_scale._box_cox(data, float(linear.remove(5.0)), 0.2 / linear.scale, power)
    distance = np.exp(X)
    values = np.where(
        distance > 0.2,
        special.boxcox(distance, power),
        special.boxcox(0.2, power) + (distance - 0.2) * 0.2 ** (power - 1),
    )
    assert units.remove(state) == approx(robust_units(values, "x").remove(values), abs=1e-8)
    assert units.restore(units.remove(state)) == approx(state)
    below = units.remove(np.array([4.0, 5.1, 5.15]))  # The tangent goes on beyond the data.
    assert np.diff(below)[0] / 1.1 == approx(np.diff(below)[1] / 0.05, rel=1e-3)
    assert units.scale == approx(
        np.diff(units.restore(np.array([-0.02, 0.02])))[0] / 0.04, rel=0.01
    )


def test_the_origin_of_a_shifted_lognormal():
    data = standardised(5 + np.exp(stats.norm.ppf((np.arange(400) + 0.5) / 400)))
    origin, _ = state_scale.lognormal_origin(data)
    assert data.state_units.restore(origin) == approx(5, abs=0.02)


def test_the_default_weights_are_local_linear_ones_on_even_states():
    u = np.arange(-0.9975, 1, 0.005)
    weights, shape = plain.jump_weights(u, 0.0, 1.0), default_weights(u)
    assert shape / np.linalg.norm(shape) == approx(weights / np.linalg.norm(weights), abs=1e-4)
    lagged = weights[20:] @ weights[:-20] / (weights @ weights)
    assert persistence(np.full(9, 0.2), 2.0) == approx(lagged, abs=1e-3)


@pytest.mark.parametrize(("u", "usable"), [([0.1, 0.5, 0.9], 1), ([0.8, 0.81], 1), ([0.5, 0.5], 0)])
def test_a_line_needs_two_states_however_close(u, usable):
    u = np.array(u)
    k = plain.epanechnikov(u)
    sums = np.array([[k @ u**power] for power in range(3)])
    (c0, c1), found = Estimator(Kernel("k", plain.epanechnikov), 1).solve(sums, sums)
    assert found.tolist() == [usable]
    assert k * (c0 + c1 * u) == approx(plain.line_weights(u, k) * usable)


def test_the_papers_conditions_that_a_usual_kernel_breaks():
    faults = shape_of(Kernel("k", plain.epanechnikov)).paper_faults()
    assert faults == ["K(0) = 0", "K'(0) > 0", "int u K(u) du = 0"]


def test_one_set_of_effects_without_weights_is_demeaning():
    codes = np.arange(400) % 7
    means = np.bincount(codes, X) / np.bincount(codes)
    assert Absorption.of([GroupIndex(codes)]).demean(X) == approx(X - means[codes])


def test_a_repeated_date_does_not_hide_a_season():
    t = np.append(np.arange(239), 100)
    pattern = 3 * np.sin(2 * np.pi * t / 12)
    fit = ChangePointModel(pattern + 0.3 * E[:240], state=t).fit(season=12, reps=99, rng=0)
    assert fit.resid.std() == approx(0.3, abs=0.05)


@pytest.mark.parametrize("period", [14, 20])
def test_a_square_wave_is_a_season_and_no_row_of_jumps(period):
    t = np.arange(400)
    fit = ChangePointModel(9 * (t % period < period / 2) + 0.3 * E, state=t).fit(reps=99, rng=0)
    assert fit.change_points.size == 0
    assert fit.resid.std() == approx(0.3, abs=0.05)


def test_a_wavy_kernel_in_a_long_sample():
    def wavy(u):
        return 2 + np.cos(40 * u)

    x, y = np.random.default_rng(0).standard_normal((2, 30_000))
    grid = np.linspace(-1, 1, 41)
    fit = ChangePointModel(y, state=x).fit(
        grid=grid, bandwidth=0.9, kernel=Kernel("wavy", wavy), reps=19
    )
    expected = [plain.jump_weights(x, point, 0.9, wavy) @ y for point in grid[::8]]
    assert fit.scan["jump"][::8].to_numpy() == approx(expected, abs=1e-10)


@pytest.mark.parametrize(("rows", "jumps"), [(1e-9, 1), (5, 0), (10, 0), (20, 0)])
@pytest.mark.parametrize("height", [30, 100])
def test_a_ramp_over_several_rows_is_no_plain_jump(rows, jumps, height):
    t = np.arange(400.0)
    y = height * np.clip((t - 200.5) / rows, -0.5, 0.5) + E
    assert len(find_plain_jumps(standardised(t, y))) == jumps
