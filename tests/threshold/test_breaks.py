"""Breaks in time: dates as the state, against strucchange and against known truths."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from sdcp_sm import DataWarning, Multipliers, ThresholdRegression
from sdcp_sm.threshold.inference.sieve import Sieve, long_run_ratio
from tests.benchmarks.breaks import DESIGNS, trial
from tests.benchmarks.threshold import share_of
from tests.threshold import studies

YEARS = pd.period_range("1871", periods=100, freq="Y", name="year")
NILE = pd.Series(sm.datasets.nile.load_pandas().data["volume"].to_numpy(), YEARS, name="flow")


def serial(size, rho=0.5, seed=0):
    return lfilter([1], [1, -rho], np.random.default_rng(seed).standard_normal(size))


def test_the_nile_as_in_strucchange():
    """strucchange 1.5-4: a break at row 28, SSR 1597457.194, and the interval 25 to 32."""
    best = ThresholdRegression.select(NILE, state=YEARS)
    fit = best.fit()
    assert list(fit.thresholds) == [YEARS[27]]
    assert fit.ssr == pytest.approx(1597457.194)
    lower, upper = fit.threshold_conf_int()[0]
    assert YEARS[20] <= lower <= YEARS[27] < upper <= YEARS[35]
    assert best.summary_frame()["selected"].to_dict() == {1: False, 2: True, 3: False}
    assert "Model Selection" in str(best)
    test = fit.test_regimes(199, 0)
    assert test.pvalue < 0.02 and test.threshold == YEARS[27] and "1898" in str(test)


def test_the_real_rate_as_in_strucchange():
    """strucchange 1.5-4: BIC chooses breaks at rows 47 and 79, with SSR 455.950179."""
    rate = studies.read("real_interest.csv")["y"]
    quarters = pd.period_range("1961Q1", periods=len(rate), freq="Q")
    fit = ThresholdRegression.select(rate, state=quarters, max_regimes=5).fit()
    assert list(map(str, fit.thresholds)) == ["1972Q3", "1980Q3"]
    assert fit.ssr == pytest.approx(455.950179)


def test_tables_and_plots_come_as_dates():
    fit = ThresholdRegression(NILE, state=YEARS).fit()
    text = str(fit.summary())
    assert fit.cov_type == "HAC" and "year <= 1898 (28 observations)" in text
    assert "the last date of its regime" in fit.summary().as_latex() and "time=" not in text
    assert fit.default_model_infos["Thresholds"](fit) == "1898"
    profile, path = fit.plot().axes
    actual, early, late = path.lines[:3]
    assert profile.lines[0].get_xdata().dtype.kind == actual.get_xdata().dtype.kind == "M"
    assert_allclose(actual.get_ydata(), NILE)
    assert_allclose(np.append(early.get_ydata(), late.get_ydata()), fit.fittedvalues)


def test_every_argument_takes_dates():
    known = ThresholdRegression(NILE, state=YEARS, thresholds="1898").fit()
    searched = ThresholdRegression(NILE, state=YEARS, grid=["1890", "1898", "1930"]).fit()
    assert list(known.thresholds) == list(searched.thresholds) == [YEARS[27]]
    assert_allclose(known.predict(state=["1898", "1899"]), known.params)
    with pytest.raises(TypeError, match="must hold dates too"):
        ThresholdRegression(NILE, state=YEARS, thresholds=27)


def test_the_linear_rival_may_have_nothing_but_effects():
    options = {"state": YEARS, "absorb": np.arange(100) % 4, "regime_intercept": True}
    best = ThresholdRegression.select(NILE, **options)
    ols = sm.OLS(NILE.to_numpy(), np.eye(4)[options["absorb"]]).fit()
    assert best.n_regimes == 2
    assert best.criteria.loc[1, "aic"] == pytest.approx(ols.aic + 2)


def test_rows_that_share_a_date_share_its_shock():
    days = pd.date_range("2020", periods=60).repeat(5)
    y = serial(60).repeat(5) + serial(300, 0, 1) + 4 * (days > "2020-01-25")
    fit = ThresholdRegression(y, state=days).fit()
    periods = np.arange(300) // 5
    numbered = ThresholdRegression(y, state=periods, time=periods).fit("driscoll-kraay")
    assert fit.cov_type == "driscoll-kraay" and str(fit.thresholds[0].date()) == "2020-01-25"
    assert_allclose(fit.bse, numbered.bse)
    assert fit.plot().axes[1].lines[0].get_xdata().size == 60


def test_serial_errors_with_another_persistent_state_bring_a_warning():
    for state in (np.arange(200), serial(200, 0.9, 1)):
        with pytest.warns(DataWarning, match='state is persistent.*cov_type="HAC"'):
            ThresholdRegression(serial(200), state=state).fit()
        ThresholdRegression(serial(200), state=state).fit("HAC")
        ThresholdRegression(serial(200, 0), state=state).fit()
    ThresholdRegression(serial(200), state=serial(200, 0, 1)).fit()


def test_rows_sorted_by_the_response_are_no_series():
    state = np.repeat(np.arange(20.0), 20)
    y = serial(400, 0)
    fit = ThresholdRegression(y[np.lexsort((y, state))], state=state).fit()
    assert "autocorrelated" not in str(fit.summary())


def test_the_sieve_finds_an_autoregression():
    errors = lfilter([1], [1, -0.5, 0.3], serial(20_000, 0))
    sieve = Sieve.of(errors, 1)
    assert_allclose(sieve.polynomial[:3], [1, -0.5, 0.3], atol=0.03)
    assert_allclose(sieve.errors(sieve.innovations(errors)), errors, atol=1e-9)
    assert long_run_ratio(serial(20_000), 1) == pytest.approx(3, rel=0.1)


def test_multipliers_go_on_the_innovations():
    sizes = []
    part = Multipliers("spy", lambda rng, size: sizes.append(size) or rng.standard_normal(size))
    ThresholdRegression(NILE, state=YEARS).fit().test_regimes(99, 0, bootstrap=part)
    assert sum(sizes[1:]) == 99 * 100


def test_a_break_without_noise_is_found():
    fit = ThresholdRegression(1.0 * (np.arange(100) > 40), state=YEARS).fit()
    assert fit.test_regimes(99, 0).pvalue == 0.01
    assert list(fit.threshold_conf_int()[0]) == list(YEARS[40:42])


@pytest.mark.slow
def test_size_and_coverage_under_serial_errors():
    assert share_of(trial(DESIGNS["AR(0.5)"], 0), 1500, 1)[0] <= 0.08
    assert share_of(trial(DESIGNS["AR(0.5)"], 1), 500, 2)[1] >= 0.90
