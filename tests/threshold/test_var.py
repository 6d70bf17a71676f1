"""The threshold VAR against statsmodels, tsDyn, ThresholdAR and the plain formulas."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col
from statsmodels.tsa.api import VAR

from sdcp_sm import DataWarning, ThresholdAR, ThresholdVAR
from sdcp_sm.threshold.var import regime_test
from tests.benchmarks.var import System
from tests.threshold import studies


def macro():
    raw = sm.datasets.macrodata.load_pandas().data
    raw.index = pd.period_range("1959Q1", periods=len(raw), freq="Q")
    raw["growth"] = 400 * np.log(raw["realgdp"]).diff()
    return raw[1:]


MACRO = macro()
Y = MACRO[["growth", "infl", "tbilrate"]]


def lagged(y, order):
    y = np.asarray(y)
    lags = [y[order - lag : -lag] for lag in range(1, order + 1)]
    return y[order:], sm.add_constant(np.hstack(lags))


def log_det(y, x, state, thresholds):
    regimes = np.searchsorted(thresholds, state)
    parts = [(y[regimes == j], x[regimes == j]) for j in range(len(thresholds) + 1)]
    e = np.vstack([a - b @ np.linalg.lstsq(b, a, rcond=None)[0] for a, b in parts])
    return np.linalg.slogdet(e.T @ e / len(e))[1]


def test_one_regime_is_the_var_of_statsmodels():
    ours = ThresholdVAR(Y, 2, n_regimes=1).fit()
    theirs = VAR(Y).fit(2)
    for name in ("params", "bse", "pvalues", "resid", "fittedvalues", "sigma_u", "llf"):
        assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-7, err_msg=name)
    assert_allclose(
        ours.cov_params(),
        np.kron(theirs.sigma_u, np.linalg.inv(theirs.endog_lagged.T @ theirs.endog_lagged)),
        atol=1e-10,
    )
    assert_allclose(ours.forecast(6, reps=9)["mean"], theirs.forecast(Y.to_numpy()[-2:], 6))
    found = ours.impulse_response(6, reps=40)["response"].to_numpy().reshape(3, 3, 7)
    assert_allclose(found.T, theirs.irf(6).orth_irfs, atol=1e-10)
    found = ours.impulse_response(6, reps=40, cumulative=True)["response"].to_numpy()
    assert_allclose(found.reshape(3, 3, 7).T, theirs.irf(6).orth_cum_effects, atol=1e-10)


@pytest.mark.parametrize(
    "options", [{}, {"n_regimes": 3}, {"state": MACRO["unemp"], "exog": MACRO["pop"]}]
)
def test_one_series_is_the_threshold_autoregression(options):
    ours, theirs = (make(Y["infl"], 2, 2, **options).fit() for make in (ThresholdVAR, ThresholdAR))
    for name in ("thresholds", "params", "bse", "ssr", "resid", "llf", "bic", "df_resid"):
        assert_allclose(np.squeeze(getattr(ours, name)), getattr(theirs, name), err_msg=name)
    assert_allclose(ours.threshold_conf_int(), theirs.threshold_conf_int())
    a, b = ours.test_regimes(99, 0, recursive=False), theirs.test_regimes(99, 0)
    assert_allclose([a.statistic, a.pvalue, a.threshold], [b.statistic, b.pvalue, b.threshold])
    ahead = {"state": [5.0, 9.0], "exog": [309.0] * 4} if "state" in options else {}
    assert_allclose(*(fit.forecast(4, reps=200, rng=0, **ahead) for fit in (ours, theirs)))


def test_selection_with_one_series_is_that_of_the_autoregression():
    ours, theirs = (
        make.select(Y["infl"], 2, max_regimes=2) for make in (ThresholdVAR, ThresholdAR)
    )
    pd.testing.assert_frame_equal(ours.summary_frame(), theirs.summary_frame())


@pytest.mark.parametrize("make", [ThresholdVAR, ThresholdAR])
def test_a_linear_model_is_selected_with_the_shortest_delay(make):
    for y in np.random.default_rng(0).standard_normal((8, 100)):
        best = make.select(y, 1, 4, max_regimes=1)
        assert best.delay == 1
        assert "least AIC, BIC, HQIC" in " ".join(str(best).split())


def test_a_dummy_in_one_regime_is_common_or_needs_known_thresholds():
    crisis = 1.0 * (Y.index == "2009Q1")
    with pytest.raises(ValueError, match="Pass it in `common`"):
        ThresholdVAR(Y, exog=crisis).fit()
    with pytest.warns(DataWarning, match=r"Not determined: x1\[1\]"):
        ThresholdVAR(Y, exog=crisis, thresholds=1).fit()


def test_selection_finds_the_order_and_the_delay():
    y = np.random.default_rng(0).standard_normal((400, 2))
    for t in range(3, 400):
        y[t] += (0.6 if y[t - 3, 1] > 0 else -0.5) * y[t - 2, ::-1]
    best = ThresholdVAR.select(y, 3, state=1)
    assert (best.order, best.delay) == (2, 3)


def test_the_yields_of_tsdyn():
    yields = studies.read("zeroyld.csv")[:100]
    fit = ThresholdVAR(yields, 2, thresholds=[3.091, 3.405]).fit()
    assert np.bincount(fit.regimes).tolist() == [70, 10, 18]
    assert fit.ssr == pytest.approx(5.359576, abs=1e-6)
    published = [0.2588048, 1.0010115, -0.03033653, -0.1216495, 0.07488954]
    assert_allclose(fit.params["short.run"][:5], published, atol=1e-7)


@pytest.mark.parametrize("count", [1, 2])
def test_the_search_finds_the_least_determinant(count):
    series = Y[:70].round(1)
    (y, x), state = lagged(series, 1), series["infl"].to_numpy()[:-1]
    fit = ThresholdVAR(series, state="infl", n_regimes=count + 1, trim=0.2).fit()
    feasible = [
        each
        for each in combinations(np.unique(state), count)
        if np.bincount(np.searchsorted(each, state), minlength=count + 1).min() >= 14
    ]
    assert_allclose(fit.thresholds, min(feasible, key=lambda each: log_det(y, x, state, each)))


def test_the_statistic_and_the_interval_by_their_formulas():
    (y, x), state = lagged(Y, 1), Y["growth"].to_numpy()[:-1]
    fit, values = ThresholdVAR(Y).fit(), np.sort(state)
    least = log_det(y, x, state, fit.thresholds)

    def f(thresholds):
        return y.size * np.expm1((log_det(y, x, state, thresholds) - least) / 3)

    assert fit.test_regimes(9, 0).statistic == pytest.approx(f([]))
    inside = [j for j in range(30, 170) if f([values[j]]) <= -2 * np.log(1 - 0.95**0.5)]
    assert_allclose(fit.threshold_conf_int(robust=False)[0], values[[inside[0], inside[-1] + 1]])


@pytest.mark.parametrize("cov_type", ["HC1", "HC3", "nonrobust"])
def test_each_regime_is_least_squares_on_its_rows(cov_type):
    fit, (y, x) = ThresholdVAR(Y, 2).fit(cov_type), lagged(Y, 2)
    rows = fit.regimes.to_numpy() == 1
    parts = [sm.OLS(each, x[rows]).fit(cov_type=cov_type) for each in y[rows].T]
    assert_allclose(fit.params[7:].T, [part.params for part in parts])
    assert_allclose(fit.bse[7:].T, [part.bse for part in parts])
    e = np.array([part.resid for part in parts])
    assert_allclose(fit.sigma_u.loc[1], e @ e.T / (rows.sum() - 7))
    if cov_type == "HC1":
        loadings = np.linalg.pinv(x[rows])
        between = (loadings * e[0] * e[2]) @ loadings.T * rows.sum() / (rows.sum() - 7)
        assert_allclose(fit.cov_params().loc["growth", "tbilrate"].iloc[7:, 7:], between)


def test_a_moving_average_by_window_or_by_value():
    named = ThresholdVAR(Y, 2, state="growth", window=3).fit()
    valued = ThresholdVAR(Y, 2, state=Y["growth"].rolling(3).mean()).fit()
    assert "0.3333 growth + 0.3333 growth.L1" in " ".join(str(valued.summary()).split())
    assert_allclose(named.params, valued.params)
    assert_allclose(*(fit.forecast(5, reps=99, rng=0) for fit in (named, valued)))
    options = {"impulse": "infl", "regime": 0, "reps": 40, "rng": 0}
    assert_allclose(*(fit.impulse_response(3, **options) for fit in (named, valued)), atol=1e-9)


@pytest.mark.parametrize("name", ["growth", "infl"])
def test_a_series_as_the_state_by_name_or_by_value(name):
    named, valued = (ThresholdVAR(Y, state=state).fit() for state in (name, Y[name]))
    assert_allclose(valued.predict(Y, state=Y[name]), named.predict(Y))
    assert_allclose(*(fit.forecast(3, reps=99, rng=0) for fit in (named, valued)))


def test_no_lag_bridges_a_hole():
    holed, blank = Y.drop(Y.index[50]), Y.copy()
    blank.iloc[50, 1] = np.nan
    with pytest.raises(ValueError, match=r"`endog` \(infl\) has 1 missing"):
        ThresholdVAR(blank, 2)
    a, b = (
        ThresholdVAR(holed, 2, time=holed.index).fit(),
        ThresholdVAR(blank, 2, missing="drop").fit(),
    )
    assert a.nobs == len(Y) - 5
    assert_allclose(a.params, b.params)
    assert a.test_regimes(19, 0).pvalue == pytest.approx(b.test_regimes(19, 0).pvalue)


@pytest.mark.parametrize(
    ("endog", "options", "message"),
    [
        (Y[:30], {"order": 4}, "Too many coefficients.*at least 16 rows"),
        (Y, {"order": 4, "thresholds": -5}, "Too many coefficients.*regime 0 has"),
        (Y.assign(sum=Y["infl"] + Y["growth"]), {}, "collinear: 'sum'"),
        (Y.assign(one=1.0), {}, "collinear: 'one' is constant"),
        (Y.assign(past=Y["infl"].shift(fill_value=0)), {}, "collinear: 'past' is an exact"),
        (Y, {"exog": np.ones(len(Y))}, "regressors are collinear: 'x1'"),
        (Y, {"state": "gdp"}, "`state` must name one of"),
        (Y, {"delay": 0}, "`delay` must be at least 1"),
        (Y, {"delay": 0, "state": Y["tbilrate"] - Y["infl"]}, "`delay` must be at least 1"),
        (Y, {"state": MACRO["unemp"].shift()}, r"`state` \(unemp\) has 1 missing"),
        (Y, {"n_regimes": 4}, "at most 3"),
        (Y[["infl", "infl"]], {}, "named 'infl'"),
    ],
)
def test_bad_input_is_named(endog, options, message):
    with pytest.raises(ValueError, match=message):
        ThresholdVAR(endog, **options)


def test_a_thin_regime_warns():
    with pytest.warns(DataWarning, match="rows for 13 coefficients"):
        ThresholdVAR(Y[:50], 4).fit()


@pytest.mark.filterwarnings("ignore:With delay 0")
def test_a_rate_at_its_floor_has_no_shock_there():
    floored = Y.assign(tbilrate=Y["tbilrate"].where(MACRO["unemp"] <= 7, 0.25))
    with pytest.warns(DataWarning, match="regime 1 is singular: there tbilrate"):
        fit = ThresholdVAR(floored, 1, 0, state=MACRO["unemp"], thresholds=7).fit()
    with pytest.raises(ValueError, match="tbilrate has no shock of its own in regime 1"):
        fit.impulse_response(2, reps=40)
    assert np.isfinite(fit.impulse_response(2, impulse="infl", reps=40)).all(axis=None)


def test_tables():
    fit = ThresholdVAR(Y.rename(columns={"infl": "<b>_1"})).fit()
    frame = fit.summary_frame()
    assert list(frame) == ["coef", "std err", "z", "P>|z|", "[0.025", "0.975]"]
    assert_allclose(frame.loc["tbilrate", "coef"], fit.params["tbilrate"])
    assert_allclose(fit.equations["tbilrate"].conf_int(0.1), fit.conf_int(0.1).loc["tbilrate"])
    table = summary_col(list(fit.equations.values())).tables[0]
    assert table.loc["const[1]", "tbilrate"] == f"{fit.params.loc['const[1]', 'tbilrate']:.4f}"
    assert "<b>" not in fit.summary().as_html() and "&lt;b&gt;" in fit._repr_html_()


def test_the_bartlett_factor_rises_with_persistence(monkeypatch):
    found, factor = [], regime_test.bartlett_factor
    monkeypatch.setattr(regime_test, "bartlett_factor", lambda *a: found.append(factor(*a)) or 1)
    rng = np.random.default_rng(0)
    for root in (0.3, 1.0):
        for fit in System(root=root).fits(4, rng):
            fit.test_regimes(200, rng)
    assert np.mean(found[:4]) < 1.05
    assert np.mean(found[4:]) > 1.1


@pytest.mark.slow
def test_the_size_with_random_walks():
    rng = np.random.default_rng(0)
    pvalues = [fit.test_regimes(19, rng).pvalue for fit in System(100, root=1.0).fits(200, rng)]
    assert 0.01 <= np.mean(np.array(pvalues) <= 0.05) <= 0.09
