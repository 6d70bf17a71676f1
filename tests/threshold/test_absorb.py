"""Absorbed fixed effects, against dummies and against pyfixest."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from sdcp_sm import DataWarning, ThresholdRegression
from sdcp_sm.shared import absorption
from sdcp_sm.threshold.design import effects
from tests.threshold import plain
from tests.threshold.panels import dummies, firms, model, split

SETS = ["firm", "cell", "market"]
D = firms()


@pytest.fixture(params=["exact", "bounded", "iterative"])
def route(request, monkeypatch):
    """Take the routes of a large sample on a small one."""
    if request.param != "exact":
        monkeypatch.setattr(effects, "KNOT_WORK", 0)
    if request.param == "iterative":
        monkeypatch.setattr(absorption, "DIRECT_LEVELS", 0)


def concentrated(d, design, weights=1.0):
    """Return the sum of squares as a function of the thresholds."""
    roots = np.sqrt(weights / np.mean(weights) * np.ones(len(d)))[:, None]
    m = plain.annihilator(roots * np.column_stack([d.z, dummies(d, SETS)])) * roots.T
    y = m @ d.y.to_numpy()
    return lambda *at: plain.ssr(y, m @ design(*at))


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("shift", [False, True])
def test_the_search_finds_the_least_squares_jump(route, shift, seed):
    d = D.assign(y=D.e) if seed else D
    x, q = d[["x"]].assign(**{"const": 1.0} if shift else {}).to_numpy(), d.q.to_numpy()
    ssr = concentrated(d, lambda c: plain.jump(x, q, c), d.w.to_numpy())
    best, at = min((ssr(c), c) for c in plain.allowed(q, 1, np.ceil(0.15 * len(d))))
    fit = model(d, absorb=SETS, weights="w", regime_intercept=shift).fit()
    assert_allclose([fit.ssr, *fit.thresholds], [best, *at], rtol=1e-8)


@pytest.mark.parametrize("shift", [False, True])
def test_the_search_finds_two_jumps(route, shift):
    d = D.assign(q=D.q.round(2))
    x, q = d[["x"]].assign(**{"const": 1.0} if shift else {}).to_numpy(), d.q.to_numpy()
    ssr = concentrated(d, lambda c: plain.jump(x, q, c))
    best, at = min((ssr(c), c) for c in plain.allowed(q, 2, np.ceil(0.2 * len(d))))
    fit = model(d, absorb=SETS, n_regimes=3, trim=0.2, regime_intercept=shift).fit()
    assert_allclose([fit.ssr, *fit.thresholds], [best, *at], rtol=1e-8)


def test_the_search_finds_the_kink_and_the_logistic(route):
    d = D.assign(y=D.y + 4 * np.abs(D.q - 0.5))
    x, q = d[["x"]].to_numpy(), d.q.to_numpy()
    grid = np.linspace(*np.quantile(q, [0.16, 0.84]), 150)
    ssr = concentrated(d, lambda c: np.hstack([x, plain.kink(q, [c])]))
    fit = model(d, absorb=SETS, shape="kink").fit()
    assert fit.ssr == pytest.approx(ssr(*fit.thresholds))
    near = fit.thresholds[0] + np.array([-1e-4, 1e-4])
    assert fit.ssr <= min(map(ssr, np.append(grid, near.clip(*grid[[0, -1]])))) * (1 + 1e-10)
    ssr = concentrated(d, lambda c, speed: plain.logistic(x, q, c, speed))
    fit = model(d, absorb=SETS, shape="logistic").fit()
    assert fit.ssr == pytest.approx(ssr(*fit.thresholds, *fit.speeds))
    assert fit.ssr <= min(ssr(c, speed) for c in grid[::5] for speed in (3, 10, 30, 100))


@pytest.mark.parametrize("shape", ["jump", "kink", "logistic"])
def test_tests_and_intervals_are_those_with_dummies(route, shape):
    options = {"entity": "firm", "entity_effects": True, "shape": shape}
    ours = model(D, absorb="year", **options).fit("HC1")
    theirs = model(D, common="z + C(year)", **options).fit("HC1")
    assert_allclose(ours.params, theirs.params[ours.params.index], rtol=1e-5)
    assert_allclose(ours.bse, theirs.bse[ours.params.index], rtol=1e-4)
    assert ours.aic == pytest.approx(theirs.aic)
    plainly = (each.threshold_conf_int(robust=False) for each in (ours, theirs))
    assert_allclose(*plainly, atol=0.01)
    for statistic in ("F", "LM"):
        a, b = (each.test_regimes(99, 0, statistic=statistic) for each in (ours, theirs))
        assert a.statistic == pytest.approx(b.statistic, rel=1e-6)
        assert a.pvalue == pytest.approx(b.pvalue, abs=0.06)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("sets", "groups", "weights"),
    [
        (["firm"], ["firm"], None),
        (["firm", "year"], ["firm"], "w"),
        (["firm", "cell"], ["firm"], None),
        (["firm", "cell", "market"], ["market"], None),
        (["firm", "year"], ["firm", "year"], None),
        (["year"], ["firm"], None),
    ],
)
def test_the_default_fit_equals_pyfixest(sets, groups, weights):
    pf = pytest.importorskip("pyfixest")
    d = split(D.iloc[:150])
    formula, vcov = f"y ~ lo + hi + z | {' + '.join(sets)}", {"CRV1": "+".join(groups)}
    theirs = pf.feols(formula, d, vcov=vcov, weights=weights, fixef_tol=1e-11)
    fit = model(d, absorb=sets, groups=groups, weights=weights, thresholds=0.4).fit()
    assert fit.nobs == theirs._N
    assert_allclose([fit.params, fit.bse], [theirs.coef(), theirs.se()], rtol=1e-6)
    assert fit.rsquared == pytest.approx(theirs._r2)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1", "HC3"])
def test_errors_and_predictions_are_those_of_wls(cov_type):
    d = split(D)
    x = np.column_stack([d[["lo", "hi", "z"]], dummies(d, SETS)])
    x = x[:, np.abs(np.diag(np.linalg.qr(x, mode="r"))) > 1e-8]
    theirs = sm.WLS(d.y.to_numpy(), x, d.w).fit(cov_type=cov_type)
    fit = model(d, absorb=SETS, weights="w", thresholds=0.4).fit(cov_type)
    assert_allclose([fit.params, fit.bse], [theirs.params[:3], theirs.bse[:3]], rtol=1e-8)
    assert_allclose([fit.df_resid, fit.rsquared], [theirs.df_resid, theirs.rsquared])
    if cov_type == "nonrobust":
        assert_allclose(fit.get_prediction().se_obs, theirs.get_prediction().se_obs)
        assert_allclose(fit.get_prediction(d).se_mean, theirs.get_prediction().se_mean)


@pytest.mark.filterwarnings("ignore:There are only")
@pytest.mark.parametrize("groups", ["firm", "market"])
def test_the_jackknife_refits_every_set(groups):
    d = split(D)
    x, y = np.column_stack([d[["lo", "hi", "z"]], dummies(d, ["firm", "year"])]), d.y.to_numpy()
    fit = model(d, absorb=["firm", "year"], groups=groups, thresholds=0.4).fit("cluster-crv3")
    refits = [np.linalg.lstsq(x[d[groups] != g], y[d[groups] != g], 1e-10) for g in set(d[groups])]
    changes = np.array([each[0][:3] for each in refits]) - fit.params.to_numpy()
    assert_allclose(fit.bse, np.sqrt((changes**2).mean(axis=0) * (len(changes) - 1)), rtol=1e-7)


def test_effects_add_up_to_the_fit_and_predict_it():
    fit = model(D, absorb=["ind:year", "market"], entity="firm", entity_effects=True).fit()
    found, d = fit.effects, split(D, fit.thresholds[0])
    assert list(found) == ["firm", "ind:year", "market"]
    cells = [found["ind:year"][pair] for pair in zip(d.ind, d.year, strict=True)]
    level = d.firm.map(found["firm"]) + d.market.map(found["market"]) + cells
    assert_allclose(level + d[["lo", "hi", "z"]] @ fit.params.to_numpy(), fit.fittedvalues)
    assert_allclose(pickle.loads(pickle.dumps(fit)).predict(D), fit.fittedvalues)
    with pytest.raises(ValueError, match="9 of market was not in the sample"):
        fit.predict(D.assign(market=9))
    with pytest.warns(DataWarning, match="no rows of the sample connect"):
        assert fit.predict(D.assign(ind=(D.ind + 1) % 3)).isna().all()


def test_arrays_need_their_labels_to_predict():
    labels = [D.firm.to_numpy(), D.year.to_numpy()]
    fit = ThresholdRegression(D.y, D.x, state=D.q, absorb=labels).fit()
    assert_allclose(fit.predict(D.x, state=D.q, absorb=labels), fit.fittedvalues)
    with pytest.raises(ValueError, match="new rows need it"):
        fit.predict(D.x, state=D.q)
    with pytest.raises(ValueError, match="new rows need it"):
        model(D, absorb=D.firm % 7).fit().predict(D)


def test_the_entities_may_be_absorbed_too():
    once = model(D, absorb="firm + year", entity="firm").fit()
    twice = model(D, absorb="year + firm", entity="firm", entity_effects=True).fit()
    assert_allclose([twice.bse, twice.params], [once.bse, once.params])
    assert_allclose(twice.predict(D), once.fittedvalues)


def test_singletons_are_dropped_in_turn_and_counted():
    more = D.iloc[:3].assign(firm=[90, 90, 91], year=[2000, 1990, 1990])
    both = pd.concat([D, more], ignore_index=True)
    fit, without = (model(d, absorb=["firm", "year"]).fit() for d in (both, D))
    assert_allclose(fit.bse, without.bse)
    assert "(singletons): 3" in fit.summary().extra_txt
    with pytest.warns(DataWarning, match="had one row"):
        assert fit.predict(both).isna().sum() == 3


def test_absorbed_terms_are_dropped_and_named():
    d = D.assign(size=np.sin(D.firm), age=D.year - D.firm)
    with pytest.warns(DataWarning, match="dropped: size, age"):
        fit = model(d, absorb=["firm", "year"], common="size + z + age").fit()
    assert_allclose(fit.params, model(d, absorb=["firm", "year"]).fit().params)
    assert_allclose(fit.predict(d), fit.fittedvalues)
    with pytest.warns(DataWarning, match=r"dropped: size\[0\]"):
        fit = model(d, "y ~ size + x", absorb="firm", thresholds=0.4).fit()
    d = split(d).assign(upper=d["size"] * (d.q > 0.4))
    x = np.column_stack([d[["lo", "upper", "hi", "z"]], dummies(d, ["firm"])])
    assert_allclose(fit.params, sm.OLS(d.y.to_numpy(), x).fit().params[:4])
    with pytest.warns(DataWarning, match="dropped: const, size"):
        fit = model(d, "y ~ size + x", state="firm", absorb="firm", regime_intercept=True).fit()
    assert fit.model.exog_names == ["x[0]", "x[1]", "z"]


def test_interacted_dummies_beside_entity_effects():
    with pytest.warns(DataWarning, match="Absorbed"):
        fit = model(D, common="C(ind):C(year)", entity="firm", entity_effects=True).fit()
    assert fit.ssr == pytest.approx(model(D, common=None, absorb="firm + ind:year").fit().ssr)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "y ~ ind"}, r"absorb every switching regressor \(ind\)"),
        ({"formula": "y ~ 1"}, "`exog` is needed"),
        ({"shape": "kink", "state": "year"}, "absorb the slopes of the kink"),
        ({"shape": "kink", "state": "I(year - firm)"}, "flat=0"),
        ({"shape": "kink", "regime_intercept": True}, "continuous"),
        ({"absorb": np.arange(len(D))}, "too short"),
        ({"absorb": "nation"}, "nation"),
        ({"common": "I(2 * x)"}, "linear function of the others"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        model(D, **{"absorb": ["firm", "year"]} | options).fit()
