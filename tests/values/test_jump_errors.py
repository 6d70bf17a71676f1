"""The jump test's models of the errors, against statsmodels and their plain forms."""

import numpy as np
import pytest
import statsmodels.api as sm
from pytest import approx
from scipy import stats
from scipy.linalg import toeplitz
from scipy.signal import lfilter
from statsmodels.tsa.arima_process import arma_acf
from statsmodels.tsa.stattools import acf, levinson_durbin

from sdcp_sm import Kernel
from sdcp_sm.jump_test.covariance import correlation_tests, serial
from sdcp_sm.jump_test.covariance.autoregression import Autoregression, fit_autoregression
from sdcp_sm.jump_test.covariance.clustered import ClusteredErrors, intraclass_correlation
from sdcp_sm.jump_test.covariance.error_model import ErrorModel
from sdcp_sm.jump_test.covariance.serial import AutoregressiveErrors, SeriesLayout
from sdcp_sm.jump_test.estimator.weights import Estimator, JumpWeights
from sdcp_sm.jump_test.minimums import variance_span
from sdcp_sm.jump_test.sample import SortedSample
from tests import plain


def clustered(count, n=120):
    """Return clustered errors for a regression on a continuous state, and its design."""
    rng = np.random.default_rng(0)
    x, groups = np.sort(rng.standard_normal(n)), rng.permutation(n) % count
    y = x + rng.standard_normal(count)[groups] + rng.standard_normal(n)
    errors = ClusteredErrors(SortedSample(state=x, response=y), groups, y - x)
    return errors, groups, sm.OLS(y, sm.add_constant(x))


@pytest.mark.parametrize("count", [2, 6, 40])
def test_the_clustered_covariance_is_statsmodels_times_g_over_g_less_one(count):
    errors, groups, model = clustered(count)
    ols = model.fit(cov_type="cluster", cov_kwds={"groups": groups, "use_correction": False})
    found = errors.covariance(np.linalg.pinv(model.exog), ols.resid)
    assert found == approx(ols.cov_params() * count / (count - 1))


@pytest.mark.parametrize(("count", "dof"), [(2, 1), (6, 5), (20, 19), (40, np.inf)])
def test_few_clusters_give_g_less_one_degrees_of_freedom(count, dof):
    errors = clustered(count)[0]
    assert errors.model_dof == dof
    # Satterthwaite's count is that of the clusters, where they are alike.
    assert errors.dof(slice(None), np.ones(120)) == approx(count)


def test_the_intraclass_correlation_is_the_mean_product_within_clusters():
    rng = np.random.default_rng(0)
    effects, noise = rng.standard_normal((30, 1)), rng.standard_normal((30, 4))
    table, groups = effects + noise, np.repeat(np.arange(30), 4)
    products = (table.T @ table)[np.triu_indices(4, 1)].mean() / 30
    assert intraclass_correlation(table.ravel(), groups) == approx(products / np.mean(table**2))
    assert intraclass_correlation(np.repeat(effects, 4), groups) == approx(1)


@pytest.mark.parametrize(
    "phi", [[0.7], [0.5, 0.3], [0.6, 0.1], [0.9, -0.3, 0.15], [0.5, 0, 0, 0.2]]
)
@pytest.mark.parametrize("seed", range(3))
def test_the_autoregression_is_yule_and_walkers_at_akaikes_order(phi, seed):
    noise = np.random.default_rng(seed).standard_normal(400)
    values = lfilter([1], np.append(1, -np.array(phi)), noise)
    values -= values.mean()
    fits = [levinson_durbin(acf(values), p, isacov=True) for p in range(1, 5)]
    best = min(fits, key=lambda fit: 400 * np.log(fit[0]) + 2 * fit[1].size)
    found = fit_autoregression(values, np.ones(400, dtype=bool), 0.0)
    assert found.coefficients == approx(best[1])
    assert found.innovation_variance == approx(best[0])


def test_an_ar1_has_its_long_run_variance_and_the_delta_methods_degrees_of_freedom():
    rho, n = 0.6, 500
    process = Autoregression(np.array([1, rho]), n)
    assert process.long_run_variance == approx((1 + rho) / (1 - rho))
    assert process.dof == approx(2 / ((2 / (1 - rho)) ** 2 * (1 - rho**2) / n))


def test_the_serial_covariance_is_the_prewhitened_sandwich():
    rng, n = np.random.default_rng(0), 40
    residuals, loadings = rng.standard_normal(n), rng.standard_normal((2, n))
    base = ErrorModel(SortedSample(state=np.arange(n) * 1.0, response=residuals))
    leading = arma_acf([1, -0.5, -0.3], [1], 3)
    errors = AutoregressiveErrors(SeriesLayout(base, np.arange(n)), Autoregression(leading, n), 1)
    whiten = np.tril(toeplitz(np.pad([1, -0.5, -0.3], (0, n - 3))))
    innovations = whiten @ residuals
    innovations[:2] = residuals[:2] * np.sqrt(leading @ [1, -0.5, -0.3])
    scores = loadings @ np.linalg.inv(whiten) * innovations
    assert errors.covariance(loadings, residuals) == approx(scores @ scores.T)


def test_the_test_of_shared_errors_at_tied_states():
    rng = np.random.default_rng(0)
    ties = np.unique(np.sort(rng.integers(25, size=60)), return_inverse=True)[1]
    r = rng.standard_normal(60) + 0.5 * rng.standard_normal(25)[ties]
    sizes = np.bincount(ties)[ties]
    pairs = ((ties[:, None] == ties) & ~np.eye(60, dtype=bool)) / sizes
    expected, variance = np.sum((r**2 / sizes)[sizes > 1]), 2 * r**2 @ pairs**2 @ r**2
    dof = 2 * expected**2 / variance
    pvalue = stats.chi2.sf((1 + r @ pairs @ r / expected) * dof, dof)
    assert correlation_tests.ties_pvalue(r, ties) == approx(pvalue)


@pytest.mark.parametrize("lost", [0.0, 3.0])
def test_the_test_of_serial_correlation(lost):
    r = np.random.default_rng(0).standard_normal(50)
    r[20:23] = 0.0
    products = np.array([r[t] * r[t - 1] for t in range(1, 50)])
    z = (products.sum() + lost * np.mean(r[r != 0] ** 2)) / np.linalg.norm(products)
    assert correlation_tests.serial_pvalue(r, lost) == approx(stats.norm.sf(z))


def test_residuals_are_standardised_by_their_moving_mean_square():
    r, half = np.random.default_rng(0).standard_normal(200), variance_span(200) // 2
    r[:60] = 0.0
    found = correlation_tests.standardised(r)
    assert found[:60] == approx(0)
    for i in (60, 100, 150):
        assert found[i] == approx(r[i] / np.sqrt(np.mean(r[i - half : i + half + 1] ** 2)))


@pytest.mark.parametrize("long", [False, True])
def test_the_serial_variance_with_unequal_numbers_of_rows_in_a_period(monkeypatch, long):
    rng, periods, h = np.random.default_rng(0), 60, 20.0
    sizes = rng.integers(1, 6, periods)
    t, shocks = np.repeat(np.arange(periods), sizes), lfilter([1], [1, -0.6], rng.normal(size=60))
    r = shocks[t] + rng.standard_normal(t.size)
    base = ClusteredErrors(SortedSample(state=t * 1.0, response=r), t, r)
    process = Autoregression(np.array([1, 0.6]), periods)
    errors = AutoregressiveErrors(SeriesLayout(base, np.arange(periods)), process, 1)
    grid = np.array([12.5, 23.5])
    monkeypatch.setattr(serial, "_DENSE_ENTRIES", 0 if long else 1 << 22)
    estimator = Estimator(Kernel("k", plain.epanechnikov), 1)
    scores = errors.scores(JumpWeights(t * 1.0, grid, h, estimator), r)

    sd = np.sqrt(base.intraclass + (1 - base.intraclass) / sizes)
    whiten = np.eye(periods) - 0.6 * np.eye(periods, k=-1)
    innovations = whiten @ (np.bincount(t, r) / sizes / sd) * np.append(0.8, np.ones(periods - 1))
    weights = np.array([plain.jump_weights(t, at, h) for at in grid])
    loadings = np.array([np.bincount(t, each) for each in weights]) * sd
    expected = (loadings @ np.linalg.inv(whiten)) ** 2 @ innovations**2
    assert (expected > weights**2 @ r**2).all()
    assert scores.variance == approx(expected)
    # Over a long series, only the variances are filtered, and not the correlation.
    terms = (loadings if long else loadings @ np.linalg.inv(whiten)) * innovations
    cosine = terms[0] @ terms[1] / np.linalg.norm(terms, axis=1).prod()
    assert scores.covariance()[0, 1] / np.sqrt(expected.prod()) == approx(cosine)


@pytest.mark.parametrize("seed", range(12))
def test_orders_are_compared_once_the_smoothers_shortfall_is_put_back(seed):
    values = lfilter([1], [1, -0.5, -0.1], np.random.default_rng(seed).standard_normal(400))
    values -= values.mean()
    sample, shortfall = acf(values, nlags=4), 0.0
    for _ in range(3):
        rho = (sample[1] + shortfall) / (1 + shortfall)
        shortfall = 12 / 400 * (1 + rho) / (1 - rho) * (1 + shortfall)
    variances = [levinson_durbin(sample + shortfall, p, isacov=True)[0] for p in range(1, 5)]
    order = 1 + np.argmin(400 * np.log(variances) + 2 * np.arange(4))
    assert fit_autoregression(values, np.ones(400, dtype=bool), 12.0).coefficients.size == order
