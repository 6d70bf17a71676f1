"""Shifts of level, Driscoll-Kraay errors and Nickell's bias."""

import warnings

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from sdcp_sm import DataWarning
from tests.threshold import plain
from tests.threshold.panels import dummies, firms, model, split

D, WITHIN = firms(), {"entity": "firm", "entity_effects": True}


@pytest.mark.parametrize("shape", ["jump", "logistic"])
def test_a_shift_of_level_has_its_term_or_a_warning(shape):
    d = D.assign(y=D.x + D.z + 50 + (D.q > 0.4) + 0.2 * D.e, z=D.z + 7)
    fit = model(d, shape=shape, regime_intercept=True, **WITHIN).fit()
    assert list(fit.params.index) == ["x[0]", "const[1]", "x[1]", "z"]
    assert_allclose(fit.params, 1, atol=0.1)
    assert_allclose(fit.predict(d), fit.fittedvalues)
    assert fit.test_regimes(99, 0).pvalue <= 0.01
    assert "regime_intercept" not in fit.summary().extra_txt
    assert "regime_intercept=True" in model(d, shape=shape, **WITHIN).fit().summary().extra_txt
    assert "regime_intercept" not in model(D, shape=shape, **WITHIN).fit().summary().extra_txt


def test_a_shift_of_level_is_a_dummy():
    x = np.column_stack([split(D).lo, D.q > 0.4, split(D).hi, D.z, dummies(D, ["firm"])])
    theirs = sm.OLS(D.y.to_numpy(), x).fit(cov_type="HC1")
    fit = model(D, thresholds=0.4, regime_intercept=True, **WITHIN).fit("HC1")
    assert_allclose([fit.params, fit.bse], [theirs.params[:4], theirs.bse[:4]])


def test_the_level_alone_may_shift():
    d = D.assign(y=D.firm + (D.q > 0.4) + 0.1 * D.e)
    fit = model(d, "y ~ 1", common=None, regime_intercept=True, absorb="firm").fit()
    assert_allclose([*fit.thresholds, *fit.params], [0.4, 1], atol=0.03)
    assert fit.test_regimes(99, 0).pvalue <= 0.01


@pytest.mark.parametrize("formula", ["y ~ x + C(k)", "y ~ x * k", "y ~ x + k:C(z > 0)"])
def test_a_switching_category_has_no_special_level(formula):
    d = D.assign(k=np.array(list("abc"))[D.market % 3])
    d["y"] = d.x + 2.0 * (d.k == "a") * (d.q > 0.5) + 0.3 * d.e
    a, b = (model(each, formula, **WITHIN).fit() for each in (d, d.replace({"k": {"a": "z"}})))
    assert_allclose(a.fittedvalues, b.fittedvalues)
    assert_allclose(a.bse["z"], b.bse["z"])
    assert a.thresholds[0] == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize("lags", [0, 3, None])
@pytest.mark.parametrize("sets", [[], ["firm"], ["firm", "year"]])
def test_driscoll_kraay_errors_equal_linearmodels(sets, lags):
    panel = pytest.importorskip("linearmodels.panel")
    d = split(firms(10, 40)).set_index(["firm", "year"])
    x = d[["lo", "hi", "z"]]
    x = x if sets else x.assign(below=1.0 * (d.q <= 0.4), above=1.0 * (d.q > 0.4))
    effects = {"entity_effects": "firm" in sets, "time_effects": "year" in sets}
    theirs = panel.PanelOLS(d.y, x, weights=d.w, **effects).fit(cov_type="kernel", bandwidth=lags)
    ours = model(d, thresholds=0.4, weights="w", entity_effects=bool(sets), absorb=sets[1:] or None)
    fit = ours.fit("driscoll-kraay", cov_kwds=None if lags is None else {"maxlags": lags})
    assert_allclose(fit.bse[["x[0]", "x[1]", "z"]], theirs.std_errors.iloc[:3], rtol=1e-6)


def test_driscoll_kraay_pairs_rows_by_their_distance_in_time():
    d = split(firms(6, 40)).query("year != 2010")
    fit = model(d, thresholds=0.4, absorb="firm", time="year", entity="firm")
    fit = fit.fit("driscoll-kraay", cov_kwds={"maxlags": 2})
    x = np.column_stack([d[["lo", "hi", "z"]], dummies(d, ["firm"])])
    pairs = plain.bartlett(d.year.to_numpy(), np.zeros(len(d)), 2)
    expected = plain.sandwich(x, fit.resid[d.index].to_numpy(), pairs) * len(d) / fit.df_resid
    assert_allclose(fit.cov_params(), expected[:3, :3])
    lm = plain.lm(d.y.to_numpy(), np.column_stack([d.x, x[:, 2:]]), x[:, :1], pairs)
    assert fit.test_regimes(99, 0, statistic="LM").statistic == pytest.approx(lm)
    draws = fit._record.errors.multipliers(np.random.default_rng(0), 4000)
    years = fit._record.sample.period[fit._record.design.data.order]
    assert_allclose(draws.T @ draws / 4000, plain.bartlett(years, 0 * years, 2), atol=0.1)


def test_driscoll_kraay_needs_periods():
    with pytest.raises(ValueError, match="pass `time`"):
        model(D[["y", "x", "z", "q"]]).fit("driscoll-kraay")
    with pytest.raises(ValueError, match="too few periods"):
        model(D, time="year", **WITHIN).fit("driscoll-kraay", cov_kwds={"maxlags": 8})
    with pytest.warns(DataWarning, match="only 8 periods"):
        fit = model(D, time="year", **WITHIN).fit("driscoll-kraay")
        unnamed = model(D, time="year", absorb="firm").fit("driscoll-kraay")
    assert_allclose(unnamed.bse, fit.bse)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ y.shift(1)", WITHIN),
        ("y ~ x", WITHIN | {"common": "before"}),
        ("y ~ before", {"absorb": ["year", "firm"]}),
        ("y ~ x", WITHIN | {"state": "before"}),
        ("y ~ I(before - before.mean())", WITHIN),
        ("y ~ x", {"absorb": "firm", "time": "year", "state": "np.exp(before).round(2)"}),
    ],
)
def test_a_lagged_response_brings_a_warning(formula, options):
    before = D.set_index(["firm", D.year + 1]).y
    d = D.assign(before=before.reindex(list(zip(D.firm, D.year, strict=True))).to_numpy())
    with pytest.warns(DataWarning, match="Nickell.*DynamicPanelThreshold"):
        fit = model(d, formula, missing="drop", **options).fit()
    assert "Nickell" in fit.summary().extra_txt


def test_other_regressors_bring_none():
    d = D.assign(y=1.0 * (D.e > 1), x=1.0 * (D.z > 1))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model(d, **WITHIN).fit()
        model(D, "y ~ y.shift(1)", entity="firm", time="year", absorb="year", missing="drop").fit()
