"""Null distributions and degrees of freedom, against closed forms."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from sdcp_sm import BootstrapScheme, ChangePointModel
from sdcp_sm.shared.groups import GroupIndex
from sdcp_sm.shared.null_distribution import Simulated, studentised
from sdcp_sm.threshold.inference.intervals import jump_critical
from sdcp_sm.threshold.inference.satterthwaite import effective_df, pointwise_df


def test_a_studentised_normal_is_students_law():
    rng = np.random.default_rng(0)
    closed = studentised(stats.halfnorm(), 6, rng)
    assert closed.isf(0.05) == approx(stats.t.isf(0.025, 6), rel=3e-3)
    assert closed.sf(2.0) == approx(2 * stats.t.sf(2.0, 6), rel=3e-3)
    drawn = studentised(Simulated(stats.halfnorm.ppf(np.arange(20_000) / 20_000)), 6, rng)
    assert drawn.isf(0.05) == approx(stats.t.isf(0.025, 6), rel=0.02)


@pytest.mark.parametrize("m", [1, 2, 3])
def test_clusters_that_are_alike_have_g_less_one_degrees_of_freedom(m):
    loadings = np.tile(np.random.default_rng(0).standard_normal((m, 5)), 12)
    clusters = GroupIndex(np.repeat(np.arange(12), 5))
    assert effective_df(loadings, [clusters]) == approx(11)
    assert pointwise_df(np.eye(m), loadings, [clusters]) == approx(11)


def test_unequal_loadings_have_satterthwaites_degrees_of_freedom():
    loadings = np.random.default_rng(0).standard_normal((1, 50))
    expected = np.sum(loadings**2) ** 2 / np.sum(loadings**4) - 1
    assert effective_df(loadings, []) == approx(expected)
    assert pointwise_df(np.eye(1), loadings, []) == approx([expected])


@pytest.mark.parametrize(("left", "right"), [(1, 1), (2, 2), (0.5, 3), (9, 1)])
def test_the_critical_value_of_a_threshold_solves_its_equation(left, right):
    q = jump_critical(0.1, left, right)
    assert stats.expon.cdf(q, scale=[2 * left, 2 * right]).prod() == approx(0.9)


@pytest.mark.parametrize(("n", "points"), [(1500, 1), (30_000, 20)])
def test_draws_on_the_observed_states_are_normal_at_one_point(n, points):
    """The second case takes the route for long series, on a grid that is all but one point."""
    x, noise = np.random.default_rng(0).standard_normal((2, n))
    fit = ChangePointModel(noise, state=x).fit(
        "density-weighted",
        grid=0.1 + 1e-7 * np.arange(points),
        bandwidth=1.0,
        variance_bandwidth=1.0,
        bootstrap="observed-states",
        reps=3000,
        rng=0,
    )
    assert fit.critical_value == approx(1.96, abs=0.12)


@pytest.mark.parametrize("weighted", [False, True])
def test_the_law_is_widened_by_the_rows_that_the_pilot_takes(weighted):
    x, noise, z = np.random.default_rng(0).standard_normal((3, 300))
    weights = np.exp(z / 2) if weighted else np.ones(300)
    model = ChangePointModel(noise, state=x, weights=weights if weighted else None)
    fit = model.fit(grid=[0.1], bootstrap=BootstrapScheme("z", lambda *_: stats.halfnorm()))
    rows = min(np.sum((d >= 0) & (d <= fit.bandwidth)) for d in (x - 0.1, 0.1 - x))
    assert fit.critical_value == approx(1.96 * (1 + 1.25 / rows), rel=1e-3)


@pytest.mark.filterwarnings("ignore:The bootstrap scheme:sdcp_sm.PluginWarning")
def test_signs_that_ignore_the_clusters_still_give_their_critical_value():
    def by_row(scan, reps, rng):
        loadings = np.zeros((scan.grid.size, scan.nobs))
        for point, (rows, weights) in enumerate(scan.weights()):
            loadings[point, rows] = weights * scan.residuals[rows] / scan.bse[point]
        return np.abs(rng.choice([-1, 1], (reps, scan.nobs)) @ loadings.T).max(axis=1)

    x, noise = np.repeat(np.random.default_rng(0).standard_normal((2, 100)), 6, axis=1)
    model = ChangePointModel(noise, state=x, groups=np.arange(600) // 6)
    fit = model.fit(grid=[0.0], bandwidth=2.0, bootstrap=BootstrapScheme("rows", by_row), rng=0)
    assert fit.critical_value == approx(1.96, abs=0.2)


def test_the_variance_bandwidth_is_at_most_the_bandwidth():
    x, noise = np.random.default_rng(0).standard_normal((2, 200))
    fit = ChangePointModel(noise, state=x).fit("density-weighted", bandwidth=0.6, reps=99)
    assert 0.8 * 0.6 - 1e-9 < fit.variance_bandwidth < 0.6 + 1e-9
