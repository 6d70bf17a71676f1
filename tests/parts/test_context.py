"""What a part can read, and that the chosen variance reaches every reported number."""

import numpy as np
import pandas as pd
import pytest

from sdcp_sm import BootstrapScheme, ChangePointModel, VarianceEstimator, testing
from sdcp_sm.simulation import paper_process
from tests import plain
from tests.benchmarks.dependent import clusters
from tests.conftest import context


def times(factor):
    return VarianceEstimator("times", lambda scan: factor * scan.jump_variance(scan.residuals**2))


@pytest.mark.parametrize("n", [300, 40_000])
def test_weights_and_covariance(n):
    x, y = np.random.default_rng(n).standard_normal((2, n))
    scan = context(ChangePointModel(y, state=x), grid=20, bandwidth=0.9)
    expected = np.array([plain.jump_weights(scan.state, at, scan.bandwidth) for at in scan.grid])
    dense = np.zeros(expected.shape)
    for j, (rows, weights) in enumerate(scan.weights()):
        dense[j, rows] = weights
    assert scan.nobs == n
    np.testing.assert_allclose(dense, expected, atol=1e-10)
    scores = expected * scan.residuals
    np.testing.assert_allclose(scan.jump_covariance(), scores @ scores.T, atol=1e-10)
    np.testing.assert_allclose(scan.jump_covariance(np.ones(n)), dense @ dense.T, atol=1e-10)


def test_raw_residuals_and_leverage():
    x, y = np.random.default_rng(0).uniform(size=(2, 200))
    scan = context(ChangePointModel(y, state=x), bandwidth=0.3)
    distances = scan.state - scan.state[:, None]
    hat = np.array(
        [plain.line_weights(d, plain.epanechnikov(d / scan.bandwidth)) for d in distances]
    )
    np.testing.assert_allclose(scan.leverage, np.diag(hat), atol=1e-10)
    np.testing.assert_allclose(scan.raw_residuals, scan.response - hat @ scan.response, atol=1e-9)


def test_rows_are_positions_in_the_users_data():
    rng = np.random.default_rng(0)
    x, y = rng.standard_normal((2, 200))
    x[7], dates = np.nan, pd.date_range("2000", periods=200)[rng.permutation(200)]
    scan = context(ChangePointModel(pd.Series(y, dates), state=x, missing="drop"))
    np.testing.assert_array_equal(scan.rows, np.argsort(x)[:-1])
    assert (scan.cov_type, scan.groups, scan.n_units) == ("HC", None, 199)


def test_a_cluster_estimator_can_be_written_with_public_names():
    def clustered(scan):
        sums = (
            np.bincount(scan.groups[rows], w * scan.residuals[rows]) for rows, w in scan.weights()
        )
        return [s @ s for s in sums]

    y, x, groups, _ = clusters(np.random.default_rng(0), np.full(80, 5), 0.5, 3.0, 0.3)
    model = ChangePointModel(y, state=x, groups=groups)
    ours, theirs = (
        model.fit(variance=v, rng=0) for v in ("sandwich", VarianceEstimator("own", clustered))
    )
    np.testing.assert_allclose(theirs.scan["bse"], ours.scan["bse"], rtol=1e-9)
    np.testing.assert_allclose(theirs.bse, ours.bse, rtol=1e-9)


def test_a_bootstrap_that_draws_for_each_row_becomes_a_cluster_bootstrap():
    def by_row(scan, reps, rng):
        return scan.multiplier_sup(lambda k: rng.choice([-1, 1], (k, scan.nobs)), reps)

    y, x, groups, _ = clusters(np.random.default_rng(0), np.full(100, 8), 0.9)
    model = ChangePointModel(y, state=x, groups=groups)
    ours, theirs = (model.fit(bootstrap=b, rng=0) for b in ("wild", BootstrapScheme("row", by_row)))
    assert theirs.critical_value == pytest.approx(ours.critical_value, rel=0.04)


def test_shared_sets_of_signs_give_the_law_and_precision_of_independent_ones():
    x, y = np.random.default_rng(0).standard_normal((2, 600))
    scan, rng = context(ChangePointModel(y, state=x), grid=40), np.random.default_rng(1)
    independent = scan.multiplier_sup(lambda k: rng.choice([-1, 1], (k, 600)), 30_000)
    tails = [np.mean(scan.sign_sup(2000, rng) > np.quantile(independent, 0.95)) for _ in range(100)]
    assert np.mean(tails) == pytest.approx(0.05, abs=0.004)
    assert np.std(tails) < 1.25 * np.sqrt(0.05 * 0.95 / 2000)


@pytest.mark.slow
@pytest.mark.parametrize("cov_type", ["cluster", "HAC"])
def test_parts_can_be_checked_under_dependent_errors(cov_type):
    def naive(scan):
        return scan.jump_variance(scan.residuals**2) / scan.design_effect

    testing.check_variance_estimator("sandwich", n_series=30, cov_type=cov_type)
    testing.check_bootstrap_scheme("wild", n_series=30, cov_type=cov_type)
    with pytest.raises(AssertionError, match="times the variance"):
        testing.check_variance_estimator(
            VarianceEstimator("naive", naive), n_series=20, cov_type=cov_type
        )


@pytest.mark.parametrize("name", ["table5", "case2"])
@pytest.mark.parametrize("lags", [None, 3])
@pytest.mark.parametrize("options", [{}, {"cov_type": "HAC"}, {"method": "density-weighted"}])
@pytest.mark.filterwarnings("ignore:The variance estimator:sdcp_sm.PluginWarning")
def test_four_times_the_variance_gives_twice_the_error(name, lags, options):
    model = ChangePointModel(paper_process(name).simulate(800, 0), lags=lags)
    one, four = (model.fit(variance=times(k), bootstrap="wild", rng=0, **options) for k in (1, 4))
    assert one.change_points.size
    np.testing.assert_allclose(four.change_points, one.change_points, rtol=1e-9)
    np.testing.assert_allclose(four.bse, 2 * one.bse, rtol=1e-12)
    np.testing.assert_allclose(four.scan["bse"], 2 * one.scan["bse"], rtol=1e-12)
    np.testing.assert_allclose(four.pvalues, one.pvalues)
    assert (four.conf_int().diff(axis=1)[1] > 1.3 * one.conf_int().diff(axis=1)[1]).all()


@pytest.mark.parametrize("variance", ["sandwich", "nadaraya-watson"])
@pytest.mark.parametrize("jump", [0.6, 3.0])
def test_a_jump_has_one_ratio(variance, jump):
    x, noise = np.random.default_rng(1).standard_normal((2, 1000))
    model = ChangePointModel(noise + jump * (x >= 0), state=x)
    fit = model.fit(grid=[0.0], variance=variance, rng=0)
    assert fit.tvalues.iloc[0] == pytest.approx(fit.statistic, rel=1e-9)
    assert fit.pvalues.iloc[0] == pytest.approx(fit.pvalue)
