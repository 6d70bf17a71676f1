"""Clustered and serial errors, against their plain forms and against other software."""

import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.signal import lfilter
from statsmodels.tsa.arima_process import arma_acf

from sdcp_sm import ChangePointModel
from sdcp_sm.jump_test.covariance import clustered as clustering
from sdcp_sm.jump_test.covariance import serial
from sdcp_sm.jump_test.covariance.autoregression import Autoregression, fit_autoregression
from sdcp_sm.jump_test.covariance.clustered import Exchangeable
from sdcp_sm.jump_test.covariance.correlation_tests import serial_pvalue, ties_pvalue
from sdcp_sm.jump_test.sample import SortedSample
from sdcp_sm.numerics.smoothing import loo_residuals
from tests import plain
from tests.benchmarks.dependent import arma, clusters
from tests.conftest import context

GRID = np.linspace(-0.8, 0.8, 9) + 1e-3


def weights_of(scan):
    return np.array([plain.jump_weights(scan.state, at, scan.bandwidth) for at in scan.grid])


@pytest.mark.parametrize("drift", [0.0, 0.1, 2.0])
@pytest.mark.parametrize("rounded", [False, True])
def test_clustered_variance(drift, rounded):
    rng = np.random.default_rng(0)
    y, x, groups, _ = clusters(rng, rng.integers(1, 12, 90), 0.6, drift=drift)
    x = x.round(2) if rounded else x
    model = ChangePointModel(y, state=x, groups=groups)
    fit = model.fit(grid=GRID, bandwidth=0.9, cov_type="cluster", reps=19)
    residuals = plain.leave_cluster_out(x, y, groups, 0.9)
    weights = [plain.jump_weights(x, at, 0.9) for at in GRID]
    expected = np.array([plain.cluster_variance(w, residuals, groups) for w in weights])
    if not drift:
        expected = np.maximum(expected, np.square(weights) @ residuals**2)
    np.testing.assert_allclose(fit.scan["bse"] ** 2, expected, rtol=1e-7)


def test_leave_cluster_out_residuals_with_a_break_and_a_far_state():
    rng = np.random.default_rng(1)
    y, x, groups, _ = clusters(rng, rng.integers(1, 40, 40), 0.6, drift=0.7)
    x[0] = 1e12
    order, breaks = np.argsort(x), np.array([0.1])
    x, y, groups = x[order], y[order], groups[order]
    errors = clustering.ClusteredErrors(SortedSample(state=x, response=y), groups, y)
    expected = plain.leave_cluster_out(x, y, groups, 0.6, breaks)
    np.testing.assert_allclose(errors.residuals(0.6, breaks), expected, atol=1e-6)


@pytest.mark.parametrize(
    ("count", "size", "drift", "tolerance"),
    [(60, 5000, 0.3, 1e-7), (6000, 4, 0.3, 1e-7), (9000, 3, 0.0, 1e-7), (90_000, 3, 0.01, 0.15)],
)
def test_long_clustered_samples_keep_the_formula(count, size, drift, tolerance):
    """Only where the clusters are pooled is the variance not exact."""
    y, x, groups, _ = clusters(np.random.default_rng(0), np.full(count, size), 0.6, drift=drift)
    scan = context(ChangePointModel(y, state=x, groups=groups), bandwidth=1.0, cov_type="cluster")
    for point in (0, 60, 120):
        scores = plain.jump_weights(scan.state, scan.grid[point], scan.bandwidth) * scan.residuals
        expected = np.sum(np.bincount(scan.groups, scores) ** 2)
        assert scan.bse[point] ** 2 == pytest.approx(expected, rel=tolerance)


def test_clustered_error_beside_rdrobust():
    """No cluster straddles the cutoff here: rdrobust leaves out the covariance of the two sides."""
    rdrobust = pytest.importorskip("rdrobust").rdrobust
    y, x, groups, _ = clusters(np.random.default_rng(0), np.full(400, 8), 0.6)
    theirs = rdrobust(y, x, c=0, h=1.0, kernel="epanechnikov", cluster=groups)
    model = ChangePointModel(y, state=x, groups=groups)
    ours, naive = (model.fit(grid=[0.0], bandwidth=1.0, cov_type=c).scan for c in (None, "HC"))
    assert ours["jump"][0] == pytest.approx(theirs.coef.iloc[0, 0], rel=1e-8)
    assert ours["bse"][0] == pytest.approx(theirs.se.iloc[0, 0], rel=0.06)
    assert naive["bse"][0] < 0.7 * ours["bse"][0]


@pytest.mark.parametrize("noise", [0.0, 0.03])
def test_serial_variance_is_the_prewhitened_sandwich(noise):
    y, x = arma(np.random.default_rng(0), 300, 0.6, noise=noise)
    model = ChangePointModel(y, state=x)
    scan, process = context(model, grid=9), model.fit(grid=9)._record.piecewise.choice.errors.model
    in_time, order = np.argsort(scan.time), process.coefficients.size
    r = scan.residuals[in_time]
    whiten = np.tril(toeplitz(np.pad(process.polynomial, (0, 299 - order))))
    innovations = whiten @ r
    innovations[:order] = r[:order] * process.innovation_variance**0.5
    filtered = weights_of(scan)[:, in_time] @ np.linalg.inv(whiten)
    expected = np.maximum(filtered**2 @ innovations**2, weights_of(scan) ** 2 @ scan.residuals**2)
    np.testing.assert_allclose(scan.bse**2, expected, rtol=1e-8)
    assert scan.cov_type == "HAC"


@pytest.mark.parametrize("tied", [False, True])
def test_the_long_series_path_gives_the_same_serial_variance(monkeypatch, tied):
    y, x = arma(np.random.default_rng(0), 500, 0.7)
    model = ChangePointModel(np.repeat(y, 1 + tied), state=np.repeat(x, 1 + tied))
    dense = model.fit(rng=0)
    monkeypatch.setattr(serial, "_DENSE_ENTRIES", 0)
    assert dense.cov_type == "HAC"
    np.testing.assert_allclose(model.fit(rng=0).scan["bse"], dense.scan["bse"], rtol=1e-5)


def test_an_autoregression_has_statsmodels_autocorrelations():
    acf = arma_acf([1, -0.5, -0.3], [1], 30)
    process = Autoregression(acf[:3], 1000)
    np.testing.assert_allclose(process.coefficients, [0.5, 0.3])
    np.testing.assert_allclose(process.autocorrelations[:30], acf)
    assert process.long_run_variance == pytest.approx(
        2 * process.autocorrelations.sum() - 1, rel=1e-3
    )


def test_the_smoothers_bias_is_taken_out_of_the_autocorrelation():
    x, rng = np.linspace(0, 10, 250), np.random.default_rng(0)
    residuals = loo_residuals(x, lfilter([1], [1, -0.5], rng.standard_normal((200, 250))), 1.0)
    raw, corrected = (
        np.mean([fit_autoregression(r, r != 0, lost).leading[1] for r in residuals])
        for lost in (0.0, 0.9 * 10 + 1.2)
    )
    assert raw < 0.45
    assert corrected == pytest.approx(0.5, abs=0.025)


@pytest.mark.parametrize("kind", ["few clusters", "many clusters", "serial", "serial, in blocks"])
def test_working_covariances(monkeypatch, kind):
    rng, n, sizes = np.random.default_rng(0), 1500, np.full(70, 20)
    if "clusters" in kind:
        groups, shared = rng.integers(0, 8 if "few" in kind else 1400, n), rng.uniform(size=n)
        correlation = Exchangeable(groups, shared)
        matrix = (groups[:, None] == groups) * np.outer(shared, shared)
        np.fill_diagonal(matrix, 1)
    else:
        monkeypatch.setattr(serial, "_BLOCKS", 500 if "blocks" in kind else 2048)
        periods = np.argsort(np.arange(n) + 5 * rng.standard_normal(n))
        correlation = serial.Stationary(periods, 0.8 ** np.arange(150))
        matrix = 0.8 ** np.abs(periods[:, None] - periods)
    loadings, sums = rng.uniform(0.5, 1, 1400), np.zeros((70, n))
    sums[np.repeat(np.arange(70), 20), np.arange(50, 1450)] = loadings
    expected = sums @ matrix @ sums.T
    tolerance = (0.05 if "blocks" in kind else 1e-9) * expected.max()
    np.testing.assert_allclose(
        correlation.covariance(50, loadings, sizes), expected, atol=tolerance
    )
    np.testing.assert_allclose(correlation.diagonal(slice(None), 2), np.diag(matrix, 2), atol=1e-9)


def test_the_tests_for_shared_errors_hold_their_level_under_unequal_variances():
    rng = np.random.default_rng(0)
    ties, sd = np.sort(rng.integers(0, 80, 400)), np.exp(np.linspace(-1, 1, 400))
    errors = sd * rng.standard_t(5, (2000, 400))
    for pvalues in ([ties_pvalue(e, ties) for e in errors], [serial_pvalue(e, 0) for e in errors]):
        assert 0.03 < np.mean(np.array(pvalues) < 0.05) < 0.07
