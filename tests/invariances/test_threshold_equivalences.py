"""Two ways to ask for the same threshold model give the same numbers, and the same warnings."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from sdcp_sm import ThresholdAR, ThresholdRegression, ThresholdVAR, hansen_test, tsay_test
from sdcp_sm.exceptions import held_warnings

N = 240
E, X, Z, S, W = np.random.default_rng(3).standard_normal((5, N))
DATES = pd.period_range("2000-01", periods=N, freq="M")
DRAWS = {"reps": 200, "rng": 0}


def series(values, name):
    return pd.Series(values, DATES, name=name)


def simulated():
    y = np.zeros(N)
    for t in range(1, N):
        y[t] = (0.6 * y[t - 1] + 0.5 if y[t - 1] <= 0 else -0.3 * y[t - 1]) + 0.4 * X[t] + E[t]
    return series(y, "y")


Y = simulated()
SLOW = series(lfilter([1], [1, -0.9], S), "s")
CONTROLS = {"exog": series(X, "x"), "common": series(Z, "z")}
#: The series, the options of an autoregression, and the start of the warning that is due.
CASES = {
    "own state": (Y, {"order": 2}, None),
    "window": (Y, {"window": 3}, None),
    "controls": (Y, CONTROLS, None),
    "three regimes, controls": (Y, CONTROLS | {"n_regimes": 3, "trim": 0.25}, None),
    "outside window": (Y, {"state": series(S, "s"), "window": 2, "delay": 2}, None),
    "trailing average": (Y, {"state": Y.rolling(4).mean().rename("s")}, None),
    "centred average": (
        Y,
        {"state": Y.rolling(5, center=True).mean().rename("s")},
        "The state is close to a linear function",
    ),
    "simultaneous": (Y, {"state": series(E + S, "s"), "delay": 0}, "With delay 0"),
    "serial errors": (
        series(lfilter([1, 0.9], [1, -0.7], E), "y"),
        {"state": SLOW},
        "The residuals are autocorrelated",
    ),
    "thin regime": (Y, {"order": 5, "thresholds": Y.quantile(0.035)}, "Regime 0 has"),
    "floor": (Y.clip(lower=-0.5), {"thresholds": -0.5}, "Not determined: y.L1[0]"),
}


def heard(call):
    """Return a call's result, and the first sentence of each of its warnings."""
    with held_warnings() as notices:
        result = call()
    return result, [text.split(". ")[0] for text, _ in notices]


def on_the_lags(y, order=1, delay=1, window=1, state=None, exog=None, **options):
    lags = [y.shift(lag).rename(f"y.L{lag}") for lag in range(1, order + 1)]
    state = (y if state is None else state).rolling(window).mean() if window > 1 else state
    state = (y if state is None else state).shift(delay)
    exog = pd.concat(lags if exog is None else [*lags, exog], axis=1)
    return ThresholdRegression(y, exog, state=state, **options)


@pytest.mark.parametrize("name", CASES)
def test_an_autoregression_is_a_system_of_one_and_a_regression_on_its_lags(name):
    y, options, due = CASES[name]
    makers = (ThresholdAR, ThresholdVAR, on_the_lags)
    found = [heard(make(y, missing="drop", **options).fit) for make in makers]
    (fit, warnings), *others = found
    assert [text[: len(due or "")] for text in warnings] == ([due] if due else [])
    for other, its_warnings in others:
        assert its_warnings == warnings
        assert_allclose(other.thresholds, fit.thresholds)
        for member in ("params", "bse", "pvalues", "resid", "bic", "rsquared_adj"):
            assert_allclose(np.squeeze(getattr(other, member)), getattr(fit, member), atol=1e-9)
        for test in ("test_serial_correlation", "test_heteroskedasticity", "test_normality"):
            assert_allclose(np.squeeze(getattr(other, test)()), getattr(fit, test)(), atol=1e-9)
        for test in ("t_test", "wald_test", "f_test"):
            pair = (getattr(each, test)("const[0] = const[1]").pvalue for each in (other, fit))
            assert_allclose(*pair)
        if "thresholds" not in options:
            assert_allclose(other.threshold_conf_int(), fit.threshold_conf_int())
    system = others[0][0].test_regimes(recursive=False, **DRAWS)
    assert system.pvalue == pytest.approx(fit.test_regimes(**DRAWS).pvalue)


@pytest.mark.parametrize("name", ["own state", "window", "controls", "trailing average"])
def test_they_have_the_same_dynamics(name):
    y, options, _ = CASES[name]
    single, system = (make(y, **options).fit() for make in (ThresholdAR, ThresholdVAR))
    known = {key: options[key] for key in CONTROLS if key in options}
    ahead = {key: [0.5, -0.5] for key in known}
    assert_allclose(system.forecast(2, **ahead, **DRAWS), single.forecast(2, **ahead, **DRAWS))
    for fit in (single, system):
        assert_allclose(fit.predict(y, **known).dropna(), fit.fittedvalues)
    for scale in ("sd", "unit"):
        asked = {"steps": 3, "scale": scale, "cumulative": True, "difference": True}
        pair = (fit.impulse_response(**asked, reps=4000, rng=0) for fit in (single, system))
        assert_allclose(*(table["response"] for table in pair), atol=0.06)


@pytest.mark.parametrize("name", ["own state", "window", "controls", "centred average"])
def test_they_select_the_same_model(name):
    y, options, _ = CASES[name]
    options = {key: value for key, value in options.items() if key != "order"}
    single, system = (
        make.select(y, 2, 3, max_regimes=2, missing="drop", **options)
        for make in (ThresholdAR, ThresholdVAR)
    )
    pd.testing.assert_frame_equal(single.summary_frame(), system.summary_frame())
    assert len(single.criteria.xs(1, level="n_regimes")) == 2


def test_they_warn_alike_of_explosive_paths():
    y = series(lfilter([1], [1, -1.03], E), "y")
    single, system = (make(y).fit() for make in (ThresholdAR, ThresholdVAR))
    warnings = heard(lambda: single.forecast(**DRAWS))[1]
    assert warnings[0].startswith("The fitted model is explosive")
    assert warnings == heard(lambda: system.forecast(**DRAWS))[1]
    assert str(single.summary().extra_txt).startswith("The fitted model is explosive")


@pytest.mark.parametrize("test", [hansen_test, tsay_test])
def test_the_tests_of_linearity_warn_of_a_state_that_looks_ahead(test):
    y, options, due = CASES["centred average"]
    assert heard(lambda: test(y, missing="drop", **options))[1][0].startswith(due)


BROKEN = lfilter([1], [1, -0.5], E) + X * (1 + (np.arange(N) > 150))
DAYS = pd.date_range("2020-01-01", periods=N)
CROSSED = {
    "plain": ({}, "HAC"),
    "controls": ({"common": Z, "n_regimes": 3}, "HAC"),
    "weights": ({"weights": np.exp(W / 2)}, "HAC"),
    "clusters": ({"groups": np.arange(N) // 6}, "cluster"),
    "effects": ({"absorb": np.arange(N) % 7, "regime_intercept": True}, "HAC"),
    "kink": ({"shape": "kink"}, "HAC"),
}


def dated_numbers(fit):
    return np.r_[fit.params, fit.bse, fit.test_regimes(**DRAWS).pvalue]


@pytest.mark.parametrize("name", CROSSED)
def test_dates_are_their_day_numbers(name):
    options, cov_type = CROSSED[name]
    dated, numbered = (
        ThresholdRegression(BROKEN, X, state=state, **options).fit(cov_type)
        for state in (DAYS, np.arange(N))
    )
    assert_allclose(dated_numbers(dated), dated_numbers(numbered), rtol=1e-6)
    places = np.append(dated.thresholds.astype(object), dated.threshold_conf_int())
    days = [(place - DAYS[0]) / pd.Timedelta("1D") for place in places]
    assert_allclose(days, np.append(numbered.thresholds, numbered.threshold_conf_int()))


@pytest.mark.parametrize("form", ["shuffled", "formula", "periods", "dates", "units"])
def test_the_form_of_dated_rows_moves_nothing(form):
    frame = pd.DataFrame({"y": BROKEN, "x": X, "day": DAYS, "unused": DAYS[::-1]})
    expected = ThresholdRegression.select(frame.y, frame.x, state=frame.day).fit()
    frame = frame.sample(frac=1, random_state=0)
    states = {"periods": frame.day.dt.to_period("D"), "dates": frame.day.dt.date}
    state = states.get(form, frame.day)
    unit = 1e6 if form == "units" else 1
    if form == "formula":
        fit = ThresholdRegression.from_formula(
            "y ~ x", frame, state="day", n_regimes=expected.model.n_regimes
        ).fit()
        predicted = fit.predict(frame[:20])
    else:
        fit = ThresholdRegression.select(unit * frame.y, frame.x, state=state).fit()
        predicted = fit.predict(frame.x[:20], state=state[:20])
    assert str(fit.thresholds[0])[:10] == str(expected.thresholds[0])[:10]
    assert_allclose(fit.tvalues, expected.tvalues)
    assert fit.test_regimes(**DRAWS).pvalue == expected.test_regimes(**DRAWS).pvalue
    assert_allclose(fit.test_serial_correlation(), expected.test_serial_correlation())
    assert_allclose(predicted / unit, expected.fittedvalues[frame.index[:20]])
