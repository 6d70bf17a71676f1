"""States that differ by rounding error are one state, and the order of tied rows is nothing."""

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import sqrtm

from sdcp_sm import ThresholdAR, ThresholdRegression, hansen_test, tsay_test
from tests.plain import ssr


def everything(y, **options):
    fit = ThresholdAR(y, 2, **options).fit()
    parts = fit.thresholds, fit.params, fit.regimes, fit.predict(y).dropna()
    simulated = fit.forecast(2, reps=99, rng=0), fit.impulse_response(2, reps=40, regime=0, rng=0)
    return np.concatenate([np.ravel(each) for each in (*parts, *simulated)])


@pytest.mark.parametrize("options", [{}, {"thresholds": 0.1}, {"thresholds": -0.1}])
def test_differences_of_rounded_data(real, options):
    change = real["unemp"].diff().dropna()
    assert everything(change, **options) == approx(everything(change.round(1), **options), abs=1e-9)


def test_tests_and_selection_on_such_differences(real):
    def numbers(y):
        hansen = hansen_test(y, 2, 1, rng=0, reps=199)
        criteria = ThresholdAR.select(y, 2).criteria["bic"]
        return [hansen.statistic, hansen.pvalue, tsay_test(y, 2).statistic, *criteria]

    change = real["unemp"].diff().dropna()
    assert numbers(change) == approx(numbers(change.round(1)))


def tied(n=240):
    s, x, e = np.random.default_rng(0).standard_normal((3, n))
    return np.round(x * (1 + 0.3 * (s > 0)) + e), x, s.round(1), np.arange(n) % 40


@pytest.mark.parametrize("shape", ["jump", "kink"])
@pytest.mark.parametrize("grouped", [False, True])
def test_order_of_tied_rows(shape, grouped):
    def numbers(y, x, s, g):
        model = ThresholdRegression(
            y, x, state=s, groups=g if grouped else None, shape=shape, grid=np.arange(-5, 6) / 10
        )
        fit, tsay = model.fit(), tsay_test(y, 0, 0, state=s, exog=x)
        np.testing.assert_allclose(fit.cov_params(), fit.cov_params().T, rtol=1e-14)
        pvalue = fit.test_regimes(99, 0).pvalue
        return [*fit.bse, *fit.threshold_conf_int()[0], pvalue, tsay.statistic]

    y, x, s, g = tied()
    order = np.lexsort((y, s))
    noisy = s + 1e-16 * np.cos(np.arange(s.size))
    assert numbers(y[order], x[order], noisy[order], 99 - g[order]) == approx(numbers(y, x, s, g))


def test_tsay_predicts_tied_rows_together():
    y, x, s, _ = tied()
    test, x, errors = tsay_test(y, 0, 0, state=s, exog=x), np.c_[np.ones(y.size), x], []
    edge = np.sort(s)[39]
    for value in np.unique(s[s > edge]):
        past, now = s < value, s == value
        gain = x[now] @ np.linalg.pinv(x[past])
        root = sqrtm(np.eye(now.sum()) + gain @ gain.T)
        errors.extend(np.linalg.solve(root, y[now] - gain @ y[past]))
    errors, later = np.array(errors), np.argsort(s, kind="stable")[(s <= edge).sum() :]
    left = ssr(errors, x[later])
    assert test.start == (s <= edge).sum()
    assert test.statistic == approx((errors @ errors - left) / 2 / (left / (errors.size - 2)))
