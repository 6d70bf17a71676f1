"""Variances and simulations that the data do not identify are NaN."""

import numpy as np
import pytest

from sdcp_sm import DataWarning, ThresholdAR, ThresholdRegression
from tests.threshold.panels import firms, model

E = np.random.default_rng(0).normal(size=100)


@pytest.mark.parametrize("cov_type", [None, "cluster"])
@pytest.mark.parametrize("common", [None, "z"])
def test_a_regime_in_one_cluster_has_no_errors(cov_type, common):
    d = firms(60).eval("g = firm * (firm >= 12)")
    with pytest.warns(DataWarning, match=r"one cluster.* const\[0\], x\[0\]\."):
        fit = model(d, state="g", groups="g", thresholds=0, common=common).fit(cov_type)
    table = fit.summary_frame().drop(columns="coef")
    assert table[:2].isna().all(axis=None) and table[2:].notna().all(axis=None)
    assert fit.params.notna().all() and fit.cov_params()["x[0]"].isna().all()
    assert (np.isnan(fit.get_prediction(d).se_mean) == (d.g == 0)).all()
    for test in (fit.t_test, fit.wald_test, fit.f_test):
        with pytest.warns(DataWarning, match="one cluster"):
            assert np.isnan(test("x[0] = x[1]").pvalue)
        assert test("x[1] = 0").pvalue < 1


def test_a_regime_that_is_fitted_exactly_has_no_ratios():
    x = np.arange(100.0)
    with pytest.warns(DataWarning, match="regime is fitted exactly"):
        fit = ThresholdRegression(np.where(x < 50, 0.3, x + E), x, state=x, thresholds=49).fit()
    assert fit.pvalues.isna().tolist() == [True, True, False, False]
    assert fit.t_test("x1[0] = x1[1]").pvalue < 0.01
    with pytest.warns(DataWarning, match="regime is fitted exactly"):
        assert np.isnan(fit.wald_test("x1[0] + x1[1] = 0, x1[1] = 1").pvalue)


@pytest.mark.filterwarnings("ignore:Not identified")
@pytest.mark.parametrize(("order", "unknown"), [(0, [0, 1, 0]), (1, [0, 1, 1])])
def test_a_forecast_is_nan_where_a_prediction_is(order, unknown):
    s = np.tile([0, 10, 20, 40, 80.0], 20)
    fit = ThresholdAR(np.minimum(s, 6) + 0.1 * E, order, 0, state=s, shape="kink").fit()
    assert np.isnan(fit.thresholds[0])
    with pytest.warns(DataWarning, match="NaN at step 2"):
        assert fit.forecast(3, state=[20, 3, 40], reps=50, rng=0)["mean"].isna().tolist() == unknown


@pytest.mark.filterwarnings("ignore:Not identified")
def test_so_is_an_impulse_response():
    rng, y = np.random.default_rng(0), [0.0]
    after = {0: [0, 0, 10, 20], 10: [0, 30, 40, 40, 40]}  # The mean peaks somewhere below 10.
    for _ in range(600):
        y.append(rng.choice(after.get(y[-1], [0, 10, 20, 30, 40])))
    fit = ThresholdAR(np.array(y), 1, 1, shape="kink").fit()
    assert np.isnan(fit.thresholds[0])
    with pytest.warns(DataWarning, match="NaN at step 1"):
        found = fit.impulse_response(2, shock=3, reps=200, rng=0)
    assert found.response.isna().tolist() == [False, True, True]
