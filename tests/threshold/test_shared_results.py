"""What every model has from the shared layer: tests, common terms, differences and predictions."""

import pickle
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from sdcp_sm import (
    DataWarning,
    DynamicPanelThreshold,
    ThresholdAR,
    ThresholdRegression,
    ThresholdVAR,
    tsay_test,
)
from sdcp_sm.report.printed_test import PrintedTest
from tests.threshold.panels import firms

FEW = {"reps": 400, "rng": 0}
PANEL = firms(150, 8)


def system(n=300, switch=True, seed=0):
    """Two series whose lags have the slope 0.5 or, with `switch` and above a = 0, -0.4."""
    y = np.random.default_rng(seed).standard_normal((n, 2))
    for t in range(1, n):
        y[t] += -0.4 * y[t - 1] - 0.3 if switch and y[t - 1, 0] > 0 else 0.5 * y[t - 1] + 0.5
    return pd.DataFrame(y, columns=["a", "b"])


Y = system()
Z = np.random.default_rng(1).standard_normal(300)


def dynamic_panel(formula="y ~ x", **options):
    options = {"state": "q", "entity": "firm", "time": "year", "instrument_lags": 1} | options
    return DynamicPanelThreshold.from_formula(formula, PANEL, **options).fit()


def regressors(y, common, thresholds):
    lags = sm.add_constant(y.to_numpy()[:-1])
    regime = np.searchsorted(thresholds, y["a"].to_numpy()[:-1])
    parts = [lags * (regime == j)[:, None] for j in range(len(thresholds) + 1)]
    return np.column_stack([*parts, common[1:]])


@pytest.mark.parametrize("count", [1, 2])
def test_a_system_with_common_terms_has_the_least_determinant(count):
    y = Y[:60].round(1) + Z[:60, None]
    state = y["a"].to_numpy()[:-1]
    fit = ThresholdVAR(y, common=Z[:60], n_regimes=count + 1, trim=0.25).fit()

    def determinant(thresholds):
        x = regressors(y, Z[:60], thresholds)
        e = y.to_numpy()[1:] - x @ np.linalg.lstsq(x, y.to_numpy()[1:], rcond=None)[0]
        return np.linalg.det(e.T @ e)

    feasible = [
        each
        for each in combinations(np.unique(state), count)
        if np.bincount(np.searchsorted(each, state), minlength=count + 1).min() >= 15
    ]
    assert_allclose(fit.thresholds, min(feasible, key=determinant))
    if count == 1:
        ratio = (determinant([]) / determinant(fit.thresholds)) ** 0.5
        assert fit.test_regimes(9, 0).statistic == pytest.approx(59 * 2 * (ratio - 1))


def test_the_tests_of_a_system_are_those_of_its_regressions():
    fit = ThresholdVAR(Y, common=Z).fit()
    x = pd.DataFrame(regressors(Y, Z, fit.thresholds), columns=fit.params.index)
    ols = sm.OLS(Y["b"].to_numpy()[1:], x).fit(cov_type="HC1")
    assert_allclose(fit.params["b"], ols.params)
    assert_allclose(fit.bse["b"], ols.bse)
    own = "a.L1[0] = a.L1[1], z1 = 0"
    expected = ols.wald_test(own, scalar=True).pvalue
    assert fit.equations["b"].wald_test(own).pvalue == pytest.approx(expected)
    assert fit.wald_test("b:a.L1[0] = b:a.L1[1], b:z1 = 0").pvalue == pytest.approx(expected)
    scores = [np.linalg.pinv(x)[-1] * fit.resid[name].to_numpy() for name in "ab"]
    sd = np.sqrt(np.sum((scores[0] - scores[1]) ** 2) * 299 / 292)
    assert fit.t_test("a:z1 = b:z1").sd == pytest.approx(sd)
    assert "Equation b, regime 1" in str(fit.equations["b"].summary())


def test_an_event_dummy_is_common():
    fit = ThresholdVAR(Y, common=np.arange(300) == 255).fit()
    assert_allclose(fit.resid.loc[255], 0, atol=1e-9)
    assert "Common to all regimes" in str(fit.summary())
    assert fit.test_regimes(99, 0).pvalue == 0.01
    assert fit.impulse_response(2, **FEW).notna().all().all()
    assert fit.forecast(2, common=[0, 0], **FEW).notna().all().all()


@pytest.mark.parametrize("make", [ThresholdAR, ThresholdVAR])
def test_the_difference_between_regimes(make):
    y = Y if make is ThresholdVAR else Y["a"]
    fit = make(y).fit()
    asked = {"steps": 3, "impulse": "a", "scale": "unit", "state": "fixed", **FEW}
    each = fit.impulse_response(regime=[0, 1], **asked)
    gap = fit.impulse_response(difference=True, **asked).loc["1 - 0"]
    assert_allclose(gap["response"], each.loc[1, "response"] - each.loc[0, "response"])
    # In a fixed regime the first step is a slope, whose difference has a t interval.
    test = fit.t_test("a:a.L1[1] = a:a.L1[0]" if make is ThresholdVAR else "a.L1[1] = a.L1[0]")
    assert_allclose(gap.iloc[1, 1:], test.conf_int()[0], atol=0.08)
    assert gap["upper"].iloc[1] < 0
    figure = fit.plot_impulse_response(difference=True, **asked)
    assert_allclose(figure.axes[0].lines[1].get_ydata(), gap["response"][:4])
    with pytest.raises(ValueError, match="at least two"):
        fit.impulse_response(regime=0, difference=True)


def test_the_scale_and_the_sum_of_an_autoregression():
    fit = ThresholdAR(Y["a"]).fit()
    plain = fit.impulse_response(3, regime=1, state="fixed", **FEW)["response"]
    summed = fit.impulse_response(3, regime=1, state="fixed", scale="sd", cumulative=True, **FEW)
    e = fit.resid[fit.regimes == 1]
    assert_allclose(summed["response"], plain.cumsum() * np.sqrt(e @ e / (e.size - 2)))


def test_a_given_state_needs_no_long_history():
    state = Y["a"].rolling(12).mean().rename("s")
    fit = ThresholdAR(Y["a"], state=state).fit()
    ahead = fit.forecast(1, endog=Y["a"][100:103], state=state[100:103], **FEW)
    assert ahead["mean"].iloc[0] == pytest.approx(fit.fittedvalues[103])


STATES = {
    "sign": 1.0 * (Y["a"] > 0),
    "fall": 1.0 * (Y["a"].diff() < 0),
    "recession": 1.0 * (Y["a"].rolling(4).mean() < 0),
    "exponential spread": np.exp(Y["a"] - Y["b"]),
    "size": Y["a"].abs(),
    "squared change": Y["b"].diff() ** 2,
    "volatility": np.sqrt((Y["a"] ** 2).rolling(6).mean()),
}


@pytest.mark.parametrize("name", STATES)
def test_a_state_that_a_shock_would_move_brings_a_warning(name):
    fit = ThresholdVAR(Y, state=STATES[name].rename("s"), missing="drop").fit()
    with pytest.warns(DataWarning, match="all but determine the state"):
        fit.impulse_response(1, impulse="a", regime=0, reps=40, rng=0)


@pytest.mark.parametrize(
    "state", [Z, 1.0 * (lfilter([1], [1, -0.9], Z) > 0), np.arange(300) // 150]
)
def test_an_outside_state_brings_none(state):
    ThresholdVAR(Y, state=state).fit().impulse_response(1, impulse="a", regime=0, reps=40, rng=0)


def test_a_regime_may_lie_at_a_floor():
    rate = np.zeros(400)
    for t, e in enumerate(np.random.default_rng(0).standard_normal(399), 1):
        rate[t] = max(0.0, 0.3 * e + (2.0 if rate[t - 1] == 0 else 0.5 * rate[t - 1] - 0.4))
    assert ThresholdAR(rate).fit().threshold_conf_int()[0, 0] == 0
    with pytest.warns(DataWarning, match=r"Not determined: y.L1\[0\]"):
        assert ThresholdAR(rate, thresholds=0).fit().params["const[0]"] == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("cov_type", ["HC1", "HAC"])
def test_effects_do_not_shorten_the_interval_of_a_kink(cov_type):
    q, x, e = np.random.default_rng(0).standard_normal((3, 4000))
    y = 2 * np.maximum(q, 0) + x + e
    fit = ThresholdRegression(y, x, state=q, shape="kink", absorb=np.arange(4000) // 2).fit(
        cov_type
    )
    robust, classical = (np.ptp(fit.threshold_conf_int(robust=each)) for each in (True, False))
    assert 0.9 < robust / classical < 1.15


@pytest.mark.parametrize("options", [{}, {"shape": "kink"}, {"common": "z"}, {"state": "y"}])
def test_a_dynamic_panel_predicts_its_own_rows(options):
    fit = dynamic_panel(**options)
    assert_allclose(fit.predict(PANEL).dropna(), fit.fittedvalues)
    one = PANEL[PANEL.firm < 3]
    assert_allclose(
        fit.predict(one).dropna(), fit.fittedvalues[fit.fittedvalues.index.isin(one.index)]
    )


def test_a_dynamic_panel_predicts_from_arrays():
    d = PANEL.set_index(["firm", "year"])
    fit = DynamicPanelThreshold(d.y, d.x, state=d.q, instrument_lags=1).fit()
    assert_allclose(fit.predict(d.y, exog=d.x, state=d.q).dropna(), fit.fittedvalues)
    with pytest.raises(ValueError, match="need their `state`"):
        fit.predict(d.y, exog=d.x)


def test_every_test_is_the_same_kind_of_object():
    fit = dynamic_panel()
    j = fit.test_overidentification()
    tests = [j, fit.test_serial_correlation(), fit.test_regimes(9, 0), tsay_test(Z)]
    tests += [test("x[0] = x[1]") for test in (fit.wald_test, fit.f_test, fit.t_test)]
    for test in tests:
        assert isinstance(test, PrintedTest) and 0 <= test.pvalue <= 1
        assert np.isfinite(test.statistic) and len(test.summary_frame()) == 1
        assert "<table" in test._repr_html_() and str(test.summary())
    assert isinstance(j, pd.Series) and type(2 * j) is pd.Series
    assert "Hansen's J" in str(pickle.loads(pickle.dumps(j)).summary())


def test_the_summary_of_four_series_is_short():
    quarters = pd.period_range("1950Q1", periods=300, freq="Q")
    y = pd.concat([Y, system(seed=1).add_prefix("other ")], axis=1).set_axis(quarters)
    text = str(ThresholdVAR(y, 4).fit().summary())
    assert len(text.splitlines()) < 100 and "time was taken" not in text
