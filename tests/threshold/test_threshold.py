"""Tsay's and Hansen's tests, and the threshold autoregression."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

from sdcp_sm import ChangePointModel, DataWarning, ThresholdAR, hansen_test, tsay_test
from sdcp_sm.simulation import Process, paper_process
from tests import plain

# thr.test of the R package NTS 1.1.3, with ini = 40.
TSAY = [
    ("sunspots", 1, 1, 0.305420116527, 266, 0.7370718),
    ("sunspots", 2, 2, 33.195430352, 264, 3.0800848e-18),
    ("sunspots", 11, 2, 11.0760602974, 246, 1.2749468e-17),
    ("sunspots", 2, 3, 8.75524862367, 263, 1.4838651e-05),
    ("tbilrate", 1, 1, 2.22666016409, 160, 0.11122103),
    ("unemp", 2, 1, 0.96861630983, 158, 0.40913366),
]
# uTAR of NTS 1.1.3, then tsecon 0.6.0 with its sup-F.
FITS = [
    ("sunspots", 2, 2, 0.1, 40.4, 64762.55528, None),
    ("sunspots", 2, 3, 0.1, 31.5, 64534.00043, None),
    ("unemp", 2, 1, 0.1, 6.9, 12.12579244, None),
    ("sunspots", 2, 2, 0.15, 40.4, 64762.55527966167, 93.84270267697933),
    ("sunspots", 11, 2, 0.15, 40.0, 44718.05037785368, 143.7761382859631),
    ("tbilrate", 1, 1, 0.15, 7.8, 139.6707614941256, 14.843730069795901),
]


@pytest.mark.parametrize(("name", "order", "delay", "f", "df", "p"), TSAY)
def test_tsay_matches_nts(real, name, order, delay, f, df, p):
    test = tsay_test(real[name], order, delay)
    assert test.statistic == pytest.approx(f, rel=1e-8)
    assert (test.df_num, test.df_denom, test.start) == (order + 1, df, 40)
    assert test.pvalue == pytest.approx(p, rel=1e-6)


@pytest.mark.parametrize("kind", ["Cauchy", "ties", "far mean"])
def test_tsay_equals_the_plain_recursion(kind):
    rng = np.random.default_rng(1)
    x = rng.standard_cauchy(1500) if kind == "Cauchy" else np.round(rng.standard_normal(1500))
    test = tsay_test(x + 1e6 * (kind == "far mean"), 2, 1, start=300)
    assert test.statistic == pytest.approx(plain.tsay(*plain.lagged(x, 2, 1), 300), rel=1e-8)


def test_tsay_start_moves_past_tied_states():
    x = np.maximum(np.random.default_rng(0).standard_normal(300), 0)
    assert tsay_test(x).start == np.sum(x[:-1] == 0) + 1
    with pytest.raises(ValueError, match="Raise `start`"):
        tsay_test(x, start=40)


def test_tsay_on_an_outside_state(noise):
    state = np.random.default_rng(1).standard_normal(noise.size)
    test = ChangePointModel(noise, state=state).fit(rng=0).test_tsay(start=25)
    assert test.statistic == pytest.approx(plain.tsay(noise, sm.add_constant(state), state, 25))


@pytest.mark.parametrize(("name", "order", "delay", "trim", "threshold", "ssr", "f"), FITS)
def test_fit_and_sup_f_match(real, name, order, delay, trim, threshold, ssr, f):
    fit = ThresholdAR(real[name], order, delay, trim=trim).fit()
    test = hansen_test(real[name], order, delay, trim=trim, reps=19, rng=0)
    assert [*fit.thresholds, test.threshold] == pytest.approx([threshold] * 2)
    assert fit.ssr == pytest.approx(ssr, rel=1e-8)
    assert f is None or test.statistic == pytest.approx(f, rel=1e-8)


def test_hansens_bootstrap_equals_the_plain_one():
    x = np.round(paper_process("B").simulate(61, 2), 1)
    y, design, state = plain.lagged(x, 1, 1)
    order = np.argsort(state, kind="stable")
    y, design, state = y[order], design[order], state[order]
    cuts = [cut for cut in np.unique(state) if 9 <= np.sum(state <= cut) <= 51]

    def sup_f(y):
        return 60 * (
            plain.ssr(y, design) / min(plain.split_ssr(y, design, state, [c]) for c in cuts) - 1
        )

    residuals = sm.OLS(y, design).fit().resid
    draws = [sup_f(residuals * e) for e in np.random.default_rng(3).standard_normal((99, 60))]
    assert hansen_test(x, reps=99, rng=3).pvalue == pytest.approx(
        (1 + np.sum(np.array(draws) >= sup_f(y))) / 100
    )


@pytest.mark.parametrize(("n_regimes", "n"), [(2, 200), (3, 90), (4, 41)])
def test_thresholds_are_the_global_minimum(n_regimes, n):
    x = paper_process("D").simulate(n, n)
    y, design, state = plain.lagged(x, 1, 1)
    least = np.ceil(0.15 * y.size)
    best = min(
        (plain.split_ssr(y, design, state, cuts), cuts)
        for cuts in combinations(np.sort(state), n_regimes - 1)
        if np.bincount(np.searchsorted(cuts, state), minlength=n_regimes).min() >= least
    )
    fit = ThresholdAR(x, n_regimes=n_regimes).fit()
    assert (fit.ssr, *fit.thresholds) == pytest.approx((best[0], *best[1]), rel=1e-10)


def test_three_regimes_of_a_long_series():
    fit = ThresholdAR(paper_process("case2").simulate(8000, 0), n_regimes=3, trim=0.05).fit()
    assert fit.thresholds == pytest.approx([-0.3, 0], abs=0.003)


@pytest.mark.parametrize("cov_type", ["HC1", "HC3", "nonrobust"])
def test_coefficients_are_ols_in_each_regime(real, cov_type):
    fit = ThresholdAR(real["sunspots"], 2, 3, thresholds=[70, 31.5]).fit(cov_type)
    y, design, state = plain.lagged(real["sunspots"], 2, 3)
    for j, rows in enumerate([state <= 31.5, (state > 31.5) & (state <= 70), state > 70]):
        ols = sm.OLS(y[rows], design[rows]).fit(cov_type=cov_type)
        np.testing.assert_allclose(fit.params.iloc[3 * j : 3 * j + 3], ols.params, rtol=1e-9)
        np.testing.assert_allclose(fit.bse.iloc[3 * j : 3 * j + 3], ols.bse, rtol=1e-9)
        np.testing.assert_allclose(fit.fittedvalues[fit.regimes == j], ols.fittedvalues, atol=1e-9)
    assert "given, not estimated" in fit.summary().as_text()
    with pytest.raises(ValueError, match="given"):
        fit.threshold_conf_int()


def test_likelihood_ratio_interval(real):
    fit = ThresholdAR(real["tbilrate"]).fit("nonrobust")
    y, design, state = plain.lagged(real["tbilrate"], 1, 1)
    cuts = [cut for cut in np.unique(state) if 31 <= np.sum(state <= cut) <= 171]
    inside = [
        c for c in cuts if 202 * (plain.split_ssr(y, design, state, [c]) / fit.ssr - 1) <= 7.35
    ]
    assert fit.threshold_conf_int()[0] == pytest.approx(
        [inside[0], state[state > inside[-1]].min()]
    )
    # The rate is most volatile where it is high, as the threshold is.
    assert np.ptp(fit.threshold_conf_int(robust=True)) > np.ptp(fit.threshold_conf_int())


def test_select_finds_order_and_delay():
    rng, x = np.random.default_rng(0), np.zeros(1500)
    for t in range(3, x.size):
        x[t] = (0.5 * x[t - 2] if x[t - 3] > 0 else 1 - 0.5 * x[t - 1]) + rng.standard_normal()
    model = ThresholdAR.select(x, 4)
    assert (model.order, model.delay) == (2, 3) == model.criteria["bic"].idxmin()
    assert model.criteria.loc[(2, 3), "aic"] == pytest.approx(ThresholdAR(x[1:], 2, 3).fit().aic)


def test_outside_state_and_regressors():
    rng = np.random.default_rng(0)
    state, z, e = rng.standard_normal((3, 900))
    y = np.where(np.roll(state, 1) > 0.5, 3 + z, -z) + 0.1 * e
    fit = ThresholdAR(y, 0, 1, state=state, exog=z).fit()
    assert fit.thresholds == pytest.approx([0.5], abs=0.02)
    assert fit.params.to_numpy() == pytest.approx([0, -1, 3, 1], abs=0.03)
    ahead = fit.forecast(3, state=[1, -1], exog=[0, 2, 2], rng=0)
    assert ahead["mean"].iloc[1:].to_numpy() == pytest.approx([5, -2], abs=0.05)
    with pytest.raises(ValueError, match="`state` needs 2"):
        fit.forecast(3, state=[1], exog=[0, 2, 2])
    with pytest.raises(ValueError, match="`exog`"):
        fit.forecast(1)


def test_forecasts_follow_the_process():
    process = paper_process("table5")
    x = process.simulate(20_000, 0)
    ahead = ThresholdAR(x).fit().forecast(4, alpha=0.2, reps=50_000, rng=0)
    paths, rng = np.full(50_000, x[-1]), np.random.default_rng(1)
    for _, row in ahead.iterrows():
        paths = np.vectorize(process.mu)(paths) + 0.75 * rng.standard_normal(paths.size)
        expected = [paths.mean(), *np.quantile(paths, [0.5, 0.1, 0.9])]
        assert row.to_numpy() == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize(
    "index",
    [
        pd.period_range("1950Q1", periods=203, freq="Q"),
        pd.date_range("2000-01-01", periods=203, freq="MS", tz="Europe/Berlin"),
        pd.DatetimeIndex(pd.bdate_range("2020-01-01", periods=203).to_numpy()),
        pd.Index(np.arange(1700.0, 1903)),
        pd.RangeIndex(203),
    ],
)
def test_forecast_dates(tar, index):
    ahead = ThresholdAR(pd.Series(tar[:200], index[:200])).fit().forecast(3, rng=0)
    assert list(ahead.index) == list(index[200:])


def test_forecast_without_regular_dates_or_last_value(dated):
    with pytest.warns(DataWarning, match="gap"):
        fit = ThresholdAR(dated.drop(dated.index[5])).fit()
    assert fit.forecast(2, rng=0).index.equals(ThresholdAR(dated).fit().forecast(2, rng=0).index)
    irregular = dated.set_axis(pd.to_datetime(np.arange(len(dated)) ** 1.5, unit="D"))
    with pytest.warns(DataWarning, match="no regular step"):
        ThresholdAR(irregular, time=irregular.index).fit().forecast(2, rng=0)
    with pytest.raises(ValueError, match="last 1 values"):
        ThresholdAR(dated.shift(-1), missing="drop").fit().forecast()


@pytest.mark.parametrize("test", [tsay_test, lambda x: hansen_test(x, reps=99, rng=0)])
def test_linear_series_give_uniform_pvalues(test):
    pvalues = [test(Process(lambda x: 0.4 * x).simulate(200, seed)).pvalue for seed in range(200)]
    assert stats.kstest(pvalues, "uniform").pvalue > 0.005


def test_comparison_table(tar):
    fit = ChangePointModel(tar).fit(rng=0)
    table, hansen = fit.compare_threshold(rng=1), hansen_test(tar, rng=1)
    assert table["null"].tolist() == ["continuity", "linearity", "linearity"]
    assert table["pvalue"].tolist() == pytest.approx(
        [fit.pvalue, tsay_test(tar).pvalue, hansen.pvalue], rel=1e-9, abs=0
    )
    np.testing.assert_allclose(
        table["threshold"].to_numpy(), [*fit.change_points, np.nan, hansen.threshold]
    )
    pd.testing.assert_frame_equal(fit.compare_threshold(), fit.compare_threshold())


def test_change_points_become_a_threshold_autoregression(dated, noise):
    fit = ChangePointModel(dated, lags=2).fit(rng=0)
    parametric = fit.to_threshold_ar()
    assert parametric.model.order == 2
    pd.testing.assert_series_equal(parametric.regimes, fit.regimes)
    state = np.round(noise * 4)
    on_a_state = ChangePointModel(noise[::-1] + 5 * (state >= 0), state=state).fit(grid=[0], rng=0)
    pd.testing.assert_series_equal(on_a_state.to_threshold_ar().regimes, on_a_state.regimes)
    with pytest.raises(ValueError, match="no change point"):
        ChangePointModel(noise).fit(rng=0).to_threshold_ar()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"thresholds": [50]}, "Regime 1 has 0 rows"),
        ({"thresholds": [0, 0]}, "distinct"),
        ({"n_regimes": 7}, "Lower `trim`"),
        ({"trim": 0.6}, "`trim`"),
        ({"delay": 0}, "`delay`"),
    ],
)
def test_bad_threshold_options(tar, options, message):
    with pytest.raises(ValueError, match=message):
        ThresholdAR(tar, **options).fit()


def test_errors_of_a_regime_far_from_the_others(tar):
    x = np.concatenate([1e17 * (5 + np.abs(tar[:50])), tar])
    fit = ThresholdAR(x, thresholds=100).fit("nonrobust")
    y, design, state = plain.lagged(x, 1, 1)
    expected = sm.OLS(y[state <= 100], design[state <= 100]).fit().bse
    np.testing.assert_allclose(fit.bse.iloc[:2], expected, rtol=1e-5)
